"""A table of attitudes against time, from CSV."""

from pathlib import Path

import numpy as np

from jaxacs.core.rotations import Quaternion
from jaxacs.core.vectors import Vec3
from jaxacs.files.csv_in import Column, CsvTable, read_csv
from jaxacs.flight.guidance.tabulated import AttitudeSpline

MAX_ROWS = 100_000
MAX_MEGABYTES = 200

_TIME = ("t", "time")
_ANGLES = ("roll", "pitch", "yaw")
_QUATERNIONS = [[prefix + axis for axis in "wxyz"] for prefix in ("q", "quat", "quaternion", "")]
_NUMBERED = [f"q{number}" for number in range(5)]
_LENGTH_TOLERANCE = 0.05


def read(path: Path) -> AttitudeSpline:
    names = [*_TIME, *(name for family in _QUATERNIONS for name in family), *_ANGLES, *_NUMBERED]
    table = read_csv(path, names, max_rows=MAX_ROWS, max_megabytes=MAX_MEGABYTES)
    return AttitudeSpline.through(_times(table), _quaternions(table))


def _times(table: CsvTable) -> np.ndarray:
    column = table.column(*_TIME)
    times = column.numbers("s")
    if len(times) < 2:
        raise table.error('found one row; give at least two, or for a fixed attitude use type = "hold"')
    if (np.diff(times) <= 0).any():
        row = int(np.argmax(np.diff(times) <= 0)) + 1
        found = f"found {times[row]:.10g} s after {times[row - 1]:.10g} s"
        raise column.error(f"{found}; sort the rows by time, and give each time once", row)
    return times


def _quaternions(table: CsvTable) -> np.ndarray:
    for names in _QUATERNIONS:
        # By the scalar's name, since x, y and z alone are more often a position.
        if table.find(names[0]):
            return _unit_length(table, np.column_stack([table.column(name).numbers() for name in names]))
    if any(map(table.find, _ANGLES)):
        angles = Vec3(*(_radians(table.column(name)) for name in _ANGLES))  # pyright: ignore[reportArgumentType]
        return np.asarray(Quaternion.from_roll_pitch_yaw(angles).to_wxyz())
    if any(map(table.find, _NUMBERED)):
        found = f"found the columns {table.headings}, whose numbers do not say which is the scalar part"
        raise table.error(f"{found}; name that one qw, and the others qx, qy and qz")
    raise table.error(f"found the columns {table.headings}; give qw, qx, qy and qz, or roll, pitch and yaw")


def _unit_length(table: CsvTable, quaternions: np.ndarray) -> np.ndarray:
    lengths = np.hypot.reduce(quaternions, axis=1)
    if (wrong := np.abs(lengths - 1) > _LENGTH_TOLERANCE).any():
        row = int(wrong.argmax())
        found = f"found {quaternions[row].tolist()}, of length {lengths[row]:.4g}"
        raise table.error(f"{found}; give a unit quaternion, to within {_LENGTH_TOLERANCE:.0%}", row)
    return quaternions


def _radians(column: Column) -> np.ndarray:
    angles = column.numbers("rad")
    if not column.unit and (large := np.abs(angles) > 2 * np.pi + 0.01).any():
        row = int(large.argmax())
        found = f"found {angles[row]:g}, which is over a turn in radians, under a heading with no unit"
        raise column.error(f"{found}; write '{column.name} (deg)' or '{column.name} (rad)'", row)
    return angles
