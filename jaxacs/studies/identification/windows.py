"""Cutting the telemetry into short windows, over each of which the model flies from a fresh start."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.studies.identification.experiment import Experiment
from jaxacs.studies.identification.table import WINDOW_ROWS
from jaxacs.studies.telemetry import RATE
from jaxacs.studies.telemetry.series import GAP

FEWEST_WINDOWS = 6
FEWEST_ROWS = 5
MAX_STEPS = 2_000_000
BRIDGED_GAP = 3.5
"""In periods. A wheel's momentum is known again after a gap, so a window goes on across a short one."""


class TelemetryWindows(NamedTuple):
    """Each begins with period number `first` and flies `periods`. The rest has a column for each of its samples.

    A sample is of the observed quantity number `quantity`. Short windows are filled out with ones that are not `real`.
    """

    first: np.ndarray
    periods: int
    time: np.ndarray
    value: np.ndarray
    quantity: np.ndarray
    real: np.ndarray


def cut(setting: Experiment, length: float | None) -> TelemetryWindows:
    """Windows of `length` seconds, or else of the usual number of rows, and fewer rows if the pass is short."""
    rate, period = setting.recorded[RATE[0]], setting.vehicle.simulation.control_period
    stretches = _stretches(setting)
    for rows in range(WINDOW_ROWS, FEWEST_ROWS, -1) if length is None else [length / rate.period]:
        spans = [span for stretch in stretches for span in _spans(stretch, rows * rate.period)]
        if len(spans) >= 2 * FEWEST_WINDOWS:
            break
    if len(spans) < FEWEST_WINDOWS:
        found = f"too little data: {sum(map(len, stretches))} rows of rates lie where all else is recorded too"
        needed = f"{FEWEST_WINDOWS} are needed, of {FEWEST_ROWS} rows or more without a long gap"
        remedy = "export a longer stretch"
        if length is not None:
            remedy += ", or change identify.window"
        raise InputError(f"{found}, and make {len(spans)} windows; {needed}, so {remedy}", "telemetry")

    # A row's time ahead of the first sample lets lags settle, and leaves room for streams that are out of step.
    lead = math.ceil(rate.period / period) + 1
    first = np.array([math.floor(start / period + 1e-6) - lead for start, _ in spans], np.int32)
    periods = math.ceil(max(rows * rate.period, *(end - start for start, end in spans)) / period - 0.01) + 2 * lead + 2
    if (steps := len(spans) * periods * setting.vehicle.simulation.substeps) > MAX_STEPS:
        found = f"it takes {steps:,} steps to fly, and the limit is {MAX_STEPS:,}"
        raise InputError(f"{found}; keep the passes that manoeuvre, or lengthen the scenario's step", "telemetry")
    samples = [_samples(setting, *span) for span in spans]
    width = max(own.shape[1] for own in samples)
    time, value, quantity = np.stack([np.pad(own, ((0, 0), (0, width - own.shape[1])), "edge") for own in samples], 1)
    real = np.array([np.arange(width) < own.shape[1] for own in samples])
    return TelemetryWindows(first, periods, time, value, quantity.astype(int), real)


def _stretches(setting: Experiment) -> list[np.ndarray]:
    """The times of the rates, in runs over which all that drives the model is known."""
    rate = setting.recorded[RATE[0]]
    time = rate.time
    breaks = np.diff(time) > 2 * BRIDGED_GAP * rate.period
    for name, drive in setting.drives.items():
        series, gap = setting.recorded[drive], BRIDGED_GAP if name in setting.roles.prescribed else GAP
        known = series.covers(time, gap)
        gaps_before = np.searchsorted(series.time[:-1][np.diff(series.time) > gap * series.period], time)
        breaks |= ~known[1:] | ~known[:-1] | (np.diff(gaps_before) > 0)
    return [run for run in np.split(time, np.flatnonzero(breaks) + 1) if len(run) > 1]


def _spans(time: np.ndarray, length: float) -> list[tuple[float, float]]:
    """The first and last time of each of the fewest equal pieces that are no longer than `length`."""
    edges = np.linspace(time[0], time[-1], math.ceil((time[-1] - time[0]) / length) + 1)[1:-1]
    return [(own[0], own[-1]) for own in np.split(time, np.searchsorted(time, edges)) if len(own) >= FEWEST_ROWS]


def _samples(setting: Experiment, start: float, end: float) -> np.ndarray:
    """Rows of times, values and the quantities' numbers."""
    pieces = []
    for number, name in enumerate(setting.roles.observed):
        series = setting.recorded[name]
        own = series.only(np.arange(np.searchsorted(series.time, start), np.searchsorted(series.time, end, "right")))
        pieces.append([own.time, own.values, np.full(len(own), number)])
    return np.concatenate(pieces, axis=1)
