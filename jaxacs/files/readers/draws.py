"""The user's own table of draws: a row for each case, and a column for each path."""

import functools
import math
import re
from collections import OrderedDict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxacs.core.errors import InputError, unknown
from jaxacs.core.modelling.fields import Number, Pick, declared
from jaxacs.core.modelling.forms import DIRECTION, INERTIA, QUATERNION, Choice
from jaxacs.core.modelling.model import unit_at, walk
from jaxacs.core.timing.dates import DATE
from jaxacs.files.csv.reading import CsvColumn, CsvTable, read_csv
from jaxacs.files.csv.times import scale_of_dates
from jaxacs.files.input_warnings import add_warning
from jaxacs.files.scenario.epochs import CALENDAR_UNITS, calendar_numbers
from jaxacs.files.units.bare import unit_warning
from jaxacs.files.units.roles import role_at
from jaxacs.studies.sampling import is_admissible
from jaxacs.studies.study import Study

_ELEMENT = re.compile(r"(.*?)(?:\[(\d{1,9})\])?")
# Any other heading may be a mistyped path, whose draws must not be dropped unnoticed.
_NOT_DRAWS = re.compile(r"case|label|description|(note|remark|comment)s?", re.I)


def read(path: Path, study: Study) -> OrderedDict[str, Any]:
    """Draws by path, with a row for each case. An array is a list in one cell, or columns `PATH[0]`, `PATH[1]`, …"""
    paths = list(_variable_paths(study))
    table = read_csv(path, ["case", *paths, *(f"{name}[0]" for name in paths)])
    _check_case_numbers(table)
    draws = OrderedDict(
        (name, _values(table, study, name, columns)) for name, columns in _by_path(table, paths).items()
    )
    if not draws:
        raise table.error("it has no column of draws; name each by its path, as in initial.yaw")
    possible = np.asarray(jax.jit(jax.vmap(functools.partial(is_admissible, study)))(draws))
    if not possible.all():
        cause = "an impossible inertia, or a fault that ends before it starts"
        raise table.error(f"this case cannot exist ({cause}); correct the row", int(possible.argmin()))
    return draws


def _variable_paths(study: Study) -> Iterator[str]:
    for path, model in walk(study):
        if not path.startswith(("dispersions", "truth")):
            yield from (f"{path}.{key}" for key, field in declared(model).items() if isinstance(field, Number | Pick))


def _check_case_numbers(table: CsvTable) -> None:
    """A case's number picks its noise, and is its row's; a column that says otherwise would mislead."""
    if column := table.find("case"):
        wrong = np.flatnonzero(column.numbers() != np.arange(len(table)))
        if wrong.size:
            row = int(wrong[0])
            raise column.error(f"cases go by row from 0, so this is {row}; renumber, or drop the column", row)


def _by_path(table: CsvTable, paths: list[str]) -> dict[str, list[CsvColumn]]:
    spellings = {path.lower(): path for path in paths} | {path: path for path in paths}
    elements: dict[str, dict[int, CsvColumn]] = {}
    for column in table.columns:
        name, index = _ELEMENT.fullmatch(column.name).groups()  # pyright: ignore[reportOptionalMemberAccess]
        if _NOT_DRAWS.fullmatch(name):
            continue
        if not (path := spellings.get(name) or spellings.get(name.lower())):
            found = unknown("path", name, paths).message.partition(" Choose")[0]
            raise column.error(f"{found} Name it by its path, as in initial.yaw, or head it 'notes' to leave it out")
        if elements.setdefault(path, {}).setdefault(int(index or 0), column) is not column:
            raise column.error("it repeats another column; keep one of the two")
    for path, columns in elements.items():
        if sorted(columns) != list(range(len(columns))):
            raise table.error(f"found the elements {sorted(columns)} of {path}; number them from 0, with none missing")
    return {path: [columns[index] for index in sorted(columns)] for path, columns in elements.items()}


def _values(table: CsvTable, study: Study, path: str, columns: list[CsvColumn]) -> Any:
    field, first = study.variable(path).field, columns[0]
    if isinstance(field, Pick):
        return _names(first, list(getattr(study, field.table)))
    assert isinstance(field, Number)
    unit, role = unit_at(study, path), role_at(study, path)
    if unit in CALENDAR_UNITS:
        values = _from_calendar(table, first, unit)
    elif len(columns) == 1:
        values = first.arrays(unit, role)
    else:
        values = np.stack([column.numbers(unit, role) for column in columns], axis=1)
    _remark_on_bare_numbers(columns, values, unit, path)
    shape = (3, 3) if field.form is INERTIA else np.shape(study.subject(path).nominal)
    if values[0].size == math.prod(shape):
        values = values.reshape(len(values), *shape)
    # The first row shows a wrong shape; the first one refused, a wrong value.
    acceptable = field.bounds.admit(values).reshape(len(values), -1).all(axis=1)
    for row in (0, int(acceptable.argmin())):
        _check_row(field, values, row, first)
    _check_row(field, values, int(np.argmin(field.form.admit(values))), first)
    return values / np.linalg.norm(values, axis=1, keepdims=True) if field.form in (DIRECTION, QUATERNION) else values


def _remark_on_bare_numbers(columns: list[CsvColumn], values: np.ndarray, unit: str, path: str) -> None:
    """By the largest value, unless its heading or its cell gives a unit."""
    sizes = abs(values).reshape(len(values), len(columns), -1).max(axis=2, initial=0)
    row, position = divmod(int(sizes.argmax()), len(columns))
    column = columns[position]
    has_unit = column.notes or re.search(r"[^-−+\d\s.,;eE\[\]()]", column.cells[row].as_py())
    if not has_unit and (advice := unit_warning(float(sizes[row, position]), unit, path)):
        add_warning(f"line {column.lines[row]}, column {column.heading!r}: {advice}, or in the heading")


def _from_calendar(table: CsvTable, column: CsvColumn, unit: str) -> np.ndarray:
    is_written = re.search(r"\d[-/:]\d|[a-z]{3}|h$", column.texts()[0], re.I)
    cells = column.texts() if is_written else column.numbers().tolist()
    scale = scale_of_dates(table, column) if is_written and unit == DATE else None
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            values[row] = calendar_numbers(cell, unit, scale)
        except InputError as error:
            raise column.error(error.message, row) from None
    return values


def _check_row(field: Number, values: np.ndarray, row: int, column: CsvColumn) -> None:
    try:
        field.check(values[row])
    except InputError as error:
        raise column.error(error.message, row) from None


def _names(column: CsvColumn, known: list[str]) -> Choice:
    options, index = np.unique(column.texts(), return_inverse=True)
    for position, name in enumerate(options.tolist()):
        if name not in known:
            raise column.error(unknown("name", name, known).message, int(np.argmax(index == position)))
    return Choice(tuple(options.tolist()), index.astype(np.int32))
