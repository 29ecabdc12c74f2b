"""A table of attitudes against time, from CSV, a CCSDS AEM or an STK attitude file."""

import re
from pathlib import Path

import numpy as np

from jaxacs.core.errors import InputError, located, shown
from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.modelling.attitude import ANGLES
from jaxacs.files.csv.reading import CsvColumn, CsvTable, parse_csv
from jaxacs.files.csv.times import TIME_HEADINGS, seconds_in, time_column
from jaxacs.files.ephemerides import MAX_ROWS, EphemerisSegment
from jaxacs.files.ephemerides.aem_kvn import read_kvn
from jaxacs.files.ephemerides.aem_xml import read_xml
from jaxacs.files.ephemerides.joining import joined
from jaxacs.files.ephemerides.stk import is_stk
from jaxacs.files.ephemerides.stk_attitude import read_stk_attitude
from jaxacs.files.text import read_text
from jaxacs.flight.guidance.tabulated import AttitudeSpline
from jaxacs.simulation.scenario import Scenario

MAX_MEGABYTES = 200

_QUATERNIONS = [[prefix + axis for axis in "wxyz"] for prefix in ("q", "quat", "quaternion", "")]
_NUMBERED = [f"q{number}" for number in range(5)]


def read(path: Path, scenario: Scenario | None = None) -> AttitudeSpline:
    """Its dates count from the scenario's epoch, if there is one."""
    epoch = None if scenario is None else scenario.dated().simulation.epoch
    text = read_text(path, MAX_MEGABYTES)
    with located(file=str(path)):
        return _spline(text, path, None if epoch is None else float(epoch))


def _spline(text: str, path: Path, epoch: float | None) -> AttitudeSpline:
    """A file is known by its version's line, whatever its name and however many comments come first."""
    if not text.strip():
        raise InputError("it is empty; export it again")
    if re.match(r"\s*<[?!a-z]", text):
        return joined(read_xml(text, epoch), fill_in=True)
    if message := re.search(r"^[^\S\n]*+CCSDS_(\w+)_VERS\b", text, re.I | re.M):
        if message[1].upper() != "AEM":
            raise InputError(f"this is a CCSDS {shown(message[1])}; give an AEM, which holds attitudes against time")
        return joined(read_kvn(text, epoch), fill_in=True)
    if is_stk(text):
        return joined(read_stk_attitude(text, epoch), fill_in=True)
    if path.suffix.lower() in (".aem", ".a"):
        remedy = "start it with CCSDS_AEM_VERS = 1.0 or stk.v.11.0, or if it is CSV, name it .csv"
        raise InputError(f"it has no line with its version; {remedy}", "line 1")
    names = [*TIME_HEADINGS, *(name for family in _QUATERNIONS for name in family), *ANGLES, *_NUMBERED]
    table = parse_csv(text, str(path), names, MAX_ROWS)
    return joined([EphemerisSegment(_times(table, epoch), _quaternions(table), table.lines.tolist())], fill_in=False)


def _times(table: CsvTable, epoch: float | None) -> np.ndarray:
    column = time_column(table)
    times = seconds_in(table, column, epoch)
    if (backwards := times[1:] <= times[:-1]).any():
        row = int(backwards.argmax()) + 1
        found = f"found {times[row]:.10g} s after {times[row - 1]:.10g} s"
        raise column.error(f"{found}; sort the rows by time, and give each time once", row)
    return times


def _quaternions(table: CsvTable) -> np.ndarray:
    for names in _QUATERNIONS:
        # By the scalar's name, since x, y and z alone are more often a position.
        if table.find(names[0]):
            return np.column_stack([table.column(name).by_default_in("").numbers() for name in names])
    if any(map(table.find, ANGLES)):
        angles = Vec3(*(_radians(table.column(name)) for name in ANGLES))  # pyright: ignore[reportArgumentType]
        return np.asarray(Quaternion.from_roll_pitch_yaw(angles).to_wxyz())
    if any(map(table.find, _NUMBERED)):
        found = f"found the columns {table.headings}, whose numbers do not say which is the scalar part"
        raise table.error(f"{found}; name that one qw, and the others qx, qy and qz")
    raise table.error(f"found the columns {table.headings}; give qw, qx, qy and qz, or roll, pitch and yaw")


def _radians(column: CsvColumn) -> np.ndarray:
    angles = column.numbers("rad")
    if not column.notes and (large := np.abs(angles) > 2 * np.pi + 0.01).any():
        row = int(large.argmax())
        found = f"found {angles[row]:g}, which is over a turn in radians, under a heading with no unit"
        raise column.error(f"{found}; write '{column.name} (deg)' or '{column.name} (rad)'", row)
    return angles
