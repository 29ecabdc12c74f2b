"""What a sweep keeps of each design: its verdicts and a few statistics, for each controller."""

from __future__ import annotations

import functools
import json
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxacs.studies.bounds import Tally
from jaxacs.studies.compliance import reached_by
from jaxacs.studies.step_check.changes import Columns
from jaxacs.studies.sweep.flying import DesignFlights, Impossible, Trade
from jaxacs.studies.sweep.grid import Grid
from jaxacs.studies.verdicts import VERDICTS, Claim


class DesignScores(NamedTuple):
    """`figures` has a row for each controller under the `headings`, with a verdict as its place in `VERDICTS`.

    A design that cannot be flown has none, and a `refusal` that says why. Any `gains` that were tuned are JSON.
    """

    headings: Sequence[str]
    figures: np.ndarray
    gains: str
    warnings: Sequence[str]
    refusal: str
    runs: int


def score_design(trade: Trade, grid: Grid, number: int) -> DesignScores:
    cases = np.arange(grid.study.monte_carlo.cases)
    runs = len(cases) * len(trade.controllers)
    try:
        design = trade.design(grid.study, grid.levels(number))
        flights = trade.flights(design.study)
    except Impossible as refusal:
        return DesignScores((), np.zeros((0, 0)), "{}", (), str(refusal), runs)
    gains = {heading: value for path, gain in design.gains.items() for heading, value in _elements(path, gain)}
    rows, warnings = [], list(design.warnings)
    for name in trade.controllers:
        columns = flights.columns(name, cases)
        rows.append(_judged(flights, name, columns) | _statistics(flights, columns) | gains)
        _, uncovered = flights.campaign.coverage(name, {**flights.draws, **columns}.__getitem__)
        warnings += [f"{name}: {text}" for text in uncovered]
    if number == 0:  # what is never used is the same in all, and takes a while to find
        warnings += flights.campaign.warnings()
    figures = np.array([list(row.values()) for row in rows], float)
    tuned = json.dumps({path: np.asarray(gain).tolist() for path, gain in design.gains.items()})
    return DesignScores(list(rows[0]), figures, tuned, warnings, "", runs)


def _judged(flights: DesignFlights, controller: str, columns: Columns) -> dict[str, float]:
    """`passed` and `share` speak for the requirements that bind the controller; if none does, for them all."""
    study, figures, binding = flights.campaign.study, dict[str, float](), dict[str, np.ndarray]()
    counted = [name for name in flights.requirements if study.binds(name, controller)] or flights.requirements
    for name in flights.requirements:
        terms, shortfalls = study.requirements[name].terms, flights.shortfalls(name, columns)
        tested = ~np.isnan(shortfalls)
        verdict = Claim.of(terms).verdict(Tally.of(shortfalls[tested]))
        figures |= {
            f"{name}.verdict": VERDICTS.index(verdict.verdict),
            f"{name}.reached": reached_by(name, terms, columns.__getitem__, tested),
            f"{name}.share": 1 - shortfalls[tested].mean() if tested.any() else math.nan,
            f"{name}.lower_bound": verdict.lower_bound,
        }
        if name in counted:
            binding[name] = np.nan_to_num(shortfalls)
    passed = all(VERDICTS[int(figures[f"{name}.verdict"])] == "pass" for name in binding)
    share = 1 - functools.reduce(np.maximum, binding.values()).mean() if binding else math.nan
    return {"passed": passed, "share": share, "not_ok": int(np.count_nonzero(~columns["ok"])), **figures}


def _statistics(flights: DesignFlights, columns: Columns) -> dict[str, float]:
    """A case that is not ok, or has no value, counts as infinitely bad. So no design looks better for losing cases."""
    figures, ok = {}, columns["ok"]
    for name, accumulator in flights.campaign.metrics.items():
        if "." in name:  # it only serves another
            continue
        sign, has_value = -1 if accumulator.low_is_bad else 1, ~np.isnan(columns[name])
        values = np.where(ok & has_value, columns[name], sign * np.inf)[flights.tested(name, columns)]
        if not len(values) or (ok.all() and not has_value.any()):
            values = np.array([math.nan])
        with np.errstate(invalid="ignore"):  # a margin may be infinite either way
            figures[f"{name}.mean"] = values.mean()
        figures[f"{name}.median"] = np.quantile(values, 0.5, method="nearest")
        figures[f"{name}.worst"] = sign * (sign * values).max()
    return figures


def _elements(path: str, value: np.ndarray) -> Iterator[tuple[str, float]]:
    if np.ndim(value):
        yield from ((f"{path}[{place}]", element) for place, element in enumerate(np.ravel(value)))
    else:
        yield path, float(value)
