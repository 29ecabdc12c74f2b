"""Where a campaign's cases lie on the Nichols chart, for its report."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxacs.engine.task import joined
from jaxacs.simulation.flight import Flight, draws_for
from jaxacs.simulation.scoring.margins import MARGINS
from jaxacs.simulation.scoring.metrics import is_margin
from jaxacs.studies.campaign import Campaign, split
from jaxacs.studies.results import Results
from jaxacs.synthesis.linear.cases import CaseMargins
from jaxacs.synthesis.linear.margins import sensitivity_of
from jaxacs.synthesis.stability.sweep import sine_sweep

# The chart spans a turn of phase, from −360°, and this many decibels to either side of 0.
DECIBELS = 40
CELLS = (160, 180)
"""By gain, and by phase."""
# The bands take as many cases as have this many frequencies in all.
_MOST_POINTS = 8_000_000
_POINTS_AT_ONCE = 200_000
# For each sample of the sensors' cycle: so many frequencies, and so many more for each state.
_POINTS = (64, 12)


def nichols_bands(campaign: Campaign, results: Results, controller: str) -> dict[str, Any] | None:
    """For each loop that counts and each axis: how many cases pass through each cell, and the worst cases' curves."""
    study, flight = campaign.study, campaign.flights[controller]
    if not isinstance(analysis := flight.margins, CaseMargins) or not analysis.modes:
        return None
    faults = [None] if analysis.faults(flight) is None else [None, *study.faults]
    loops = [{"mode": mode, "fault": fault} for mode in analysis.modes for fault in faults]
    order = max(sensitivity_of(study, controller, mode).order for mode in analysis.modes)
    points = analysis.timing.samples * (_POINTS[0] + _POINTS[1] * order)
    count = min(results.summary["cases"], max(_MOST_POINTS // (points * len(loops)), 1))
    batch, engine = max(_POINTS_AT_ONCE // (points * len(loops)), 1), campaign.engine.aside()

    def swept(*parts: range) -> np.ndarray:
        """S by case, loop, axis and frequency."""
        rows = (draws_for(joined(list(map(campaign.draw, parts))), controller), np.concatenate(parts).astype(np.uint32))
        found = engine.map(_sweep_case, (flight, np.uint32(study.monte_carlo.seed)), rows, batch, points=points)
        return (found.real + 1j * found.imag).swapaxes(2, 3)

    counts = sum(_cells_met(swept(cases)).sum(axis=0) for cases in split([range(count)], batch))
    worst: dict[int, list[str]] = {}
    for metric in (name for name in MARGINS if is_margin(study, name)):
        worst.setdefault(int(np.nan_to_num(results.column(metric, controller), nan=-1).argmin()), []).append(metric)
    curves = swept(*(range(case, case + 1) for case in worst))

    def of_axis(loop: int, axis: int) -> dict[str, Any]:
        [cells] = np.nonzero(own := np.asarray(counts)[loop, axis])
        return {"cells": cells, "counts": own[cells], "worst": [_curve(one) for one in curves[:, loop, axis]]}

    return {
        "cases": count,
        "worst": [{"case": case, "metrics": metrics} for case, metrics in worst.items()],
        "loops": [loop | {"axes": [of_axis(number, axis) for axis in range(3)]} for number, loop in enumerate(loops)],
    }


def on_the_chart(loop_gain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its gain in decibels, and its phase from −360° to 0."""
    with np.errstate(divide="ignore"):
        return 20 * np.log10(abs(loop_gain)), np.degrees(np.angle(-loop_gain)) - 180


def _sweep_case(flight: Flight, seed: Any, draws: Mapping[str, Any], case: jax.Array, *, points: int) -> Any:
    analysis: Any = flight.margins
    return analysis.of_each_loop(flight.drawn(draws, seed, case), lambda system, _: sine_sweep(system, points))


def _loop_on_the_chart(sensitivity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """L = 1/S − 1, which is infinite at an integrator's zero frequency."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return on_the_chart(1 / sensitivity - 1)


def _places(sensitivity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In cells. What lies above or below the chart is put just beyond its edge."""
    gains, phases = _loop_on_the_chart(sensitivity)
    rows = np.clip(np.nan_to_num((gains / DECIBELS + 1) / 2 * CELLS[0], nan=-1), -1, CELLS[0])
    return rows, np.nan_to_num(phases / 360 + 1) * CELLS[1]


def _filled_in(curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points along each row of S, about a cell apart on the chart, and the row of each. S is nearly straight between
    two frequencies, even where L is far from it."""
    rises, turns = (abs(np.diff(places)) for places in _places(curves))
    pieces = np.ceil(np.maximum(rises, np.minimum(turns, CELLS[1] - turns)) * 1.5).astype(int).ravel()
    segments = np.repeat(np.arange(len(pieces)), pieces)
    shares = (np.arange(len(segments)) - (np.cumsum(pieces) - pieces)[segments]) / pieces[segments]
    points = curves[:, :-1].ravel()[segments] + np.diff(curves).ravel()[segments] * shares
    return points, segments // (curves.shape[1] - 1)


def _cells_met(curves: np.ndarray) -> np.ndarray:
    """Whether each curve passes through each cell. The cells take the place of the frequencies, on the last axis."""
    values, owners = _filled_in(curves.reshape(-1, curves.shape[-1]))
    rows, columns = (np.floor(places).astype(int) for places in _places(values))
    inside, met = (rows >= 0) & (rows < CELLS[0]), np.zeros((curves[..., 0].size, np.prod(CELLS)), bool)
    met[owners[inside], (rows * CELLS[1] + columns % CELLS[1])[inside]] = True
    return met.reshape(*curves.shape[:-1], -1)


def _curve(sensitivity: np.ndarray) -> dict[str, np.ndarray]:
    gains, phases = _loop_on_the_chart(_filled_in(sensitivity[None])[0])
    return {"gains": gains.round(2), "phases": phases.round(1)}
