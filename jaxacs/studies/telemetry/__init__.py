"""The `[telemetry]` table: the files of a real flight, and the quantities that they hold together."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from jaxacs.core.errors import InputError, located, unknown
from jaxacs.core.modelling.fields import Glossary, Stored, setting
from jaxacs.core.modelling.metric import SPIN_RATE
from jaxacs.core.modelling.model import Model
from jaxacs.core.timing.dates import LONGER_THAN_ANY_FLIGHT
from jaxacs.simulation.scenario import Scenario
from jaxacs.studies.telemetry.series import Series

RATE = ("wx", "wy", "wz")
ATTITUDE = ("qw", "qx", "qy", "qz")
TORQUE = ("torque_x", "torque_y", "torque_z")
REFERENCE, REFERENCE_RATE = (tuple(f"reference_{name}" for name in names) for names in (ATTITUDE, RATE))
FEWEST_ROWS = 5
# Two flights that are sorted into one jump to and fro this many times as far as they do in the file's own order.
_INTERLEAVED = 3
_SEVERAL_FLIGHTS = "its column `run` or `controller` tells several flights apart; keep the rows of one"

Recorded = Mapping[str, Series]


class Log(Protocol):
    """A file that has been found, and is read only when a command needs it."""

    def runs(self, settings: Telemetry, units: Mapping[str, str], epoch: float | None) -> list[dict[str, Series]]:
        """For each flight in it, those of the quantities in `units` that it holds, row by row.

        Dates count from the POSIX date `epoch`, or else from the earliest row's.
        """
        ...

    def cautions(self, settings: Telemetry, units: Mapping[str, str]) -> list[str]:
        """Warnings about its headings."""
        ...


class Telemetry(Model):
    """One CSV file of a real flight, with a column of times. See [identification](identification.md#telemetry)."""

    file: Any = Stored(doc="The CSV file.", reader="telemetry").declare(static=True)
    columns: Any = Glossary(doc='Our name = its heading, where they differ, as in { wx = "X" }.').declare(
        {}, static=True
    )
    unit: str | None = setting("Of those `columns` that name none; SI, if not given.", default=None)
    time_unit: str | None = setting('Of times that are numbers, such as "ns"; the heading\'s, or else s.', default=None)
    time_scale: str | None = setting(
        'Of its dates, such as "GPS", "UTC+9" or "Europe/Berlin"; the heading\'s, or else UTC.', default=None
    )

    def check(self, scenario: Scenario) -> None:
        known, headings = quantities(scenario), dict[str, str]()
        for name, heading in self.columns:
            if name not in (*known, "t", "time"):
                error = unknown("quantity", name, ["t", *known])
                raise InputError(f'{error.message}. Ours comes first, as in wx = "X"', "columns")
            if (other := headings.setdefault(heading, name)) != name:
                raise InputError(f"found {heading!r} for both {other} and {name}; give each its own", "columns")

    def cautions(self, scenario: Scenario) -> Iterator[str]:
        yield from self.file.cautions(self, quantities(scenario))


def quantities(scenario: Scenario) -> dict[str, str]:
    """All that telemetry of this vehicle can hold, with its units."""
    units: dict[str, str] = {}
    units |= dict.fromkeys(RATE, "rad/s") | dict.fromkeys(ATTITUDE, "") | dict.fromkeys(TORQUE, "N*m")
    for name, actuator in scenario.actuators.items():
        if state := actuator.state_column:
            units[f"{name}.{state}"] = actuator.describe_columns(scenario)[state].unit.replace(SPIN_RATE, "rad/s")
        if state == "speed":
            units[f"{name}.measured_speed"] = units[f"{name}.speed"]
        units[f"{name}.command"] = actuator.unit
    return units | dict.fromkeys(REFERENCE, "") | dict.fromkeys(REFERENCE_RATE, "rad/s")


def is_measured(name: str) -> bool:
    """Whether the quantity moves smoothly, as a command need not, nor a quaternion, whose sign may flip."""
    return name in RATE or name.endswith((".speed", ".measured_speed", ".angle"))


def recorded(study: Any) -> dict[str, Series]:
    """Each quantity of the one flight in the study's `[telemetry]`, in order of time, without repeats and spikes."""
    first, *others = flights(study, study.telemetry, study.simulation.epoch)
    if others:
        raise InputError(_SEVERAL_FLIGHTS, f"telemetry.{first[RATE[0]].source}")
    return first


def flights(scenario: Scenario, files: Mapping[str, Telemetry], epoch: Any) -> list[dict[str, Series]]:
    """As `recorded`, for each flight. Several files make one flight, but a single file may hold several."""
    if not files:
        example = '[telemetry.rates] with file = "rates.csv" and columns = { wx = "X", wy = "Y", wz = "Z" }'
        raise InputError(f"found none; add a table for each file, such as {example}", "telemetry")
    # Several files need one origin, even where the scenario has none to give.
    origin = float(epoch) if epoch is not None else 0.0 if len(files) > 1 else None
    runs = {}
    for source, settings in files.items():
        with located(f"telemetry.{source}"):
            read = settings.file.runs(settings, quantities(scenario), origin)
            if len(read) > 1 and len(files) > 1:
                raise InputError(_SEVERAL_FLIGHTS)
            # A run that was cut off at its start holds nothing to fit, and is no reason to refuse the others.
            long_enough = [run for run in read if min(map(len, run.values())) >= FEWEST_ROWS]
            runs[source] = [_cleaned(run) for run in long_enough or read]
    with located("telemetry"):
        together = zip(*runs.values(), strict=True)
        return [_joined(dict(zip(runs, parts, strict=True)), epoch is not None) for parts in together]


def _joined(files: Mapping[str, Recorded], has_epoch: bool) -> dict[str, Series]:
    pieces = defaultdict(list)
    for source, read in files.items():
        for name, series in read.items():
            pieces[name].append(replace(series, source=source))
    found = {name: _in_sequence(name, parts) for name, parts in pieces.items()}
    _require_whole_vectors(found)
    _require_overlap(found)
    first = min(series.time[0] for series in found.values())
    origin = first if not has_epoch and first > LONGER_THAN_ANY_FLIGHT else 0
    return {name: replace(series, time=series.time - origin) for name, series in found.items()}


def _cleaned(read: Recorded) -> dict[str, Series]:
    """One file's quantities. Of rows with the same time, the first is kept."""
    _require_one_flight(read)
    ordered = {name: series.only(np.unique(series.time, return_index=True)[1]) for name, series in read.items()}
    for name, series in ordered.items():
        if len(series) < FEWEST_ROWS:
            remedy = "export a longer stretch" if len(series) else "its column is empty, so name another"
            raise InputError(f"found {name} at only {len(series)} different times; {remedy}")
    measured = {name: series for name, series in ordered.items() if is_measured(name)}
    stale = _stale_times(list(measured.values()))
    return ordered | {name: one.only(~np.isin(one.time, stale)).without_spikes() for name, one in measured.items()}


def _require_one_flight(read: Recorded) -> None:
    """Rows may be in any order, but flights that each start their clock anew must not be sorted into one."""
    for name, series in read.items():
        in_order = series.values[np.argsort(series.time, kind="stable")]
        if is_measured(name) and abs(np.diff(in_order)).sum() > _INTERLEAVED * abs(np.diff(series.values)).sum():
            row = int(np.argmax(np.diff(series.time) < 0))
            found = f"its times go back from {series.time[row]:.15g} s to {series.time[row + 1]:.15g} s"
            remedy = "keep one flight, or tell them apart in a column named `run`"
            raise InputError(f"{found}, and {name} then takes another course; {remedy}")


def _stale_times(columns: list[Series]) -> np.ndarray:
    """Those of rows that only repeat the last one amid changing values, as when a dashboard fills in a lost packet."""
    if len(columns) < 2 or not all(np.array_equal(series.time, columns[0].time) for series in columns):
        return np.empty(0)
    changes = np.sum([np.diff(series.values) != 0 for series in columns], axis=0)
    return columns[0].time[2:-1][(changes[1:-1] == 0) & (changes[:-2] > 1) & (changes[2:] > 1)]


def _in_sequence(name: str, parts: list[Series]) -> Series:
    """One quantity from the files of several passes."""
    parts = sorted(parts, key=lambda series: series.time[0])
    for earlier, later in itertools.pairwise(parts):
        if later.time[0] <= earlier.time[-1]:
            raise InputError(f"{earlier.source} and {later.source} both give {name} at the same times; keep one")
    time, values = (np.concatenate([getattr(part, key) for part in parts]) for key in ("time", "values"))
    return Series(time, values, parts[0].source, sum(part.spikes for part in parts))


def _require_whole_vectors(found: Recorded) -> None:
    for names in (RATE, ATTITUDE, TORQUE, REFERENCE, REFERENCE_RATE):
        missing = [name for name in names if name not in found]
        if missing and (names is RATE or len(missing) < len(names)):
            remedy = f'head the columns so, or map them in [telemetry] by `columns`, as in {missing[0]} = "X"'
            raise InputError(f"no file gives {', '.join(missing)}; {remedy}. Found: {', '.join(found)}")


def _require_overlap(found: Recorded) -> None:
    rate = found[RATE[0]]
    for series in found.values():
        if series.covers(rate.time).sum() < FEWEST_ROWS:
            apart = series.time[0] - rate.time[0]
            raise InputError(
                f"{series.source} and {rate.source} do not overlap in time: {series.source} begins {abs(apart):,.0f} s "
                f"{'later' if apart > 0 else 'earlier'} and lasts {np.ptp(series.time):,.0f} s, and {rate.source} "
                f"lasts {np.ptp(rate.time):,.0f} s. Export both for the same stretch, in the same time zone"
            )
