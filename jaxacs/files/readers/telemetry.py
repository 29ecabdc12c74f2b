"""A CSV file of telemetry, as a dashboard exports it."""

import itertools
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from jaxacs.core.errors import InputError, located
from jaxacs.files.csv.header import lines_of, without_trailing_unit
from jaxacs.files.csv.numbers import pc
from jaxacs.files.csv.reading import MAX_MEGABYTES, MAX_ROWS, CsvColumn, CsvTable, fitted, parse_csv
from jaxacs.files.csv.time_headings import TimeFormat
from jaxacs.files.csv.times import TIME_HEADINGS, seconds_in, time_column
from jaxacs.files.input_warnings import collected
from jaxacs.files.text import read_text
from jaxacs.files.time.scales import required_scale
from jaxacs.files.units import factor
from jaxacs.files.units.labels import may_be_a_unit
from jaxacs.studies.telemetry import FEWEST_ROWS, Telemetry
from jaxacs.studies.telemetry.series import Series

# A dashboard that joins streams on their times leaves such cells where one of them has no sample.
_NO_SAMPLE = r"^(|--?|–|[-+]?nan(\(ind\))?|#?n/?a|null|none|undefined|no data)$"
_TIMES = ("t", "time")
# Almost always enough to hold any titles, the header and some rows.
_OPENING_LINES = 300


@dataclass(frozen=True)
class CsvLog:
    path: Path

    def runs(self, settings: Telemetry, units: Mapping[str, str], epoch: float | None) -> list[dict[str, Series]]:
        given = _time_format(settings)
        try:
            table = self._table(settings, units)
            time = _times(table, settings, epoch, given)
            values = {name: _values(column, units[name]) for name, column in _columns(table, settings, units).items()}
            return [{name: _samples(time[rows], own[rows]) for name, own in values.items()} for rows in _runs(table)]
        except InputError as error:
            raise InputError(str(error)) from None

    def cautions(self, settings: Telemetry, units: Mapping[str, str]) -> list[str]:
        """There are none for a file that cannot be read, since the commands that need it say what is wrong."""
        with suppress(InputError):
            table = self._opening(settings, units)
            labelled = list(_labels_passed_over(table, settings, units))
            with collected() as on_times, suppress(InputError):
                _times(table, settings, None, _time_format(settings))
            return labelled + on_times
        return []

    def _opening(self, settings: Telemetry, units: Mapping[str, str]) -> CsvTable:
        try:
            return self._table(settings, units, _OPENING_LINES)
        except InputError:
            return self._table(settings, units)

    def _table(self, settings: Telemetry, units: Mapping[str, str], lines: int | None = None) -> CsvTable:
        text = read_text(self.path, MAX_MEGABYTES)
        text = text if lines is None else "".join(itertools.islice(lines_of(text), lines))
        return parse_csv(text, str(self.path), (*TIME_HEADINGS, *dict(settings.columns).values(), *units), MAX_ROWS)


def read(path: Path) -> CsvLog:
    return CsvLog(path)


def _time_format(settings: Telemetry) -> TimeFormat:
    with located("time_unit"):
        factor(settings.time_unit or "", "s")
    with located("time_scale"):
        scale = required_scale(settings.time_scale.strip()) if settings.time_scale else None
    return TimeFormat(settings.time_unit or "", scale)


def _times(table: CsvTable, settings: Telemetry, epoch: float | None, given: TimeFormat) -> np.ndarray:
    mapped = _mapped(table, settings)
    column = next((mapped[name] for name in _TIMES if name in mapped), None) or time_column(table)
    return seconds_in(table, column, epoch, given)


def _mapped(table: CsvTable, settings: Telemetry) -> dict[str, CsvColumn]:
    columns = {}
    for name, heading in settings.columns:
        if (column := table.find(heading)) is None:
            raise table.error(f"no column is named {heading!r}; correct {name} in `columns`. Found: {table.headings}")
        # A name that is not ours may end in its unit, as gyro.x_dps does. But x_min and x_h are no times.
        unit = without_trailing_unit(column.name)[1]
        if unit and not column.units and (name in _TIMES or unit.lower() not in ("s", "min", "h")):
            column = replace(column, notes=(unit, *column.notes))
        columns[name] = column
    return columns


def _columns(table: CsvTable, settings: Telemetry, units: Mapping[str, str]) -> dict[str, CsvColumn]:
    mapped = _mapped(table, settings)
    taken = {column.heading for column in mapped.values()}
    own = {name: table.find(name) for name in units if name not in mapped}
    columns = {name: column for name, column in own.items() if column and column.heading not in taken}
    columns |= {name: column for name, column in mapped.items() if name not in _TIMES}
    if not columns:
        remedy = 'say what they hold, as in columns = { wx = "X", wy = "Y", wz = "Z" } in [telemetry]'
        raise table.error(f"none of its headings is a name of ours; {remedy}. Found: {table.headings}")
    return {name: _with_unit(column, name, units[name], settings) for name, column in columns.items()}


def _with_unit(column: CsvColumn, name: str, unit: str, settings: Telemetry) -> CsvColumn:
    """The table's `unit` is for the mapped columns, or for all if none is mapped. A plain number takes none."""
    mapped = dict(settings.columns).keys() - set(_TIMES)
    takes_default = name in mapped or not (mapped or column.notes)
    if unit and takes_default and settings.unit and not column.units:
        if fitted(settings.unit, unit) is None:
            remedy = "give the heading its own unit, or map this column in a table of its own"
            raise column.error(f"unit = {settings.unit!r} does not fit {name}, which is in {unit}; {remedy}")
        return column.by_default_in(settings.unit)
    return column.by_default_in("") if name in mapped or not unit else column


def _labels_passed_over(table: CsvTable, settings: Telemetry, units: Mapping[str, str]) -> Iterator[str]:
    """A warning for each bracket that is taken for a label, where that decides the column's unit."""
    for name, column in _mapped(table, settings).items():
        if not units.get(name) or not column.notes or column.units or _has_units_in_cells(column):
            continue
        if settings.unit is None or any(map(may_be_a_unit, column.notes)):
            taken = f"{', '.join(map(repr, column.notes))} is taken for a label"
            remedy = "correct the heading" if settings.unit else "give their `unit`"
            yield (
                f"in {column.heading!r}, {taken}, and the numbers for {settings.unit or units[name]}; "
                f"if they are in another unit, {remedy}"
            )


def _runs(table: CsvTable) -> list[slice]:
    """The rows of each flight. A new one begins wherever the column that names them changes."""
    label = table.find("controller", "run")
    names = np.array(label.texts() if label else [])
    firsts = np.flatnonzero(names[1:] != names[:-1]) + 1
    if label and len(firsts) and len(firsts) * FEWEST_ROWS > len(table):
        raise label.error(
            "it changes every few rows, and each change starts a flight; sort the rows by it, or rename it"
        )
    return [slice(first, end) for first, end in itertools.pairwise([0, *firsts, len(table)])]


def _is_given(column: CsvColumn) -> np.ndarray:
    return ~pc.match_substring_regex(column.cells, _NO_SAMPLE, ignore_case=True).to_numpy(zero_copy_only=False)


def _has_units_in_cells(column: CsvColumn) -> bool:
    cells = column.cells.filter(_is_given(column)).to_pylist()
    return bool(cells) and not any(re.fullmatch(r"[-−+.,\d\seEdD]*", cell) for cell in cells)


def _values(column: CsvColumn, unit: str) -> np.ndarray:
    """With NaN where there is no sample."""
    given, values = _is_given(column), np.full(len(column.lines), np.nan)
    values[given] = replace(column, cells=column.cells.filter(given), lines=column.lines[given]).numbers(unit)
    return values


def _samples(time: np.ndarray, values: np.ndarray) -> Series:
    return Series(time, values).only(~np.isnan(values))
