"""STK's ephemeris file, `.e`, in its Cartesian formats."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import make_interp_spline

from jaxacs.core.errors import InputError, shown
from jaxacs.files.ephemerides import Entry, at_line, date_at, numbers_of
from jaxacs.files.ephemerides.arcs import SPLINE_DEGREE, StateSegment
from jaxacs.files.ephemerides.frames import Frame
from jaxacs.files.ephemerides.stk import StkFile, parse_stk
from jaxacs.files.input_warnings import add_warning
from jaxacs.files.units import factor

# How many values follow the time. The last two are old, and name their own frame.
_FORMATS = {
    "EphemerisTimePosVel": 6,
    "EphemerisTimePosVelAcc": 9,
    "EphemerisTimePos": 3,
    "EphemerisEciTimePosVel": 6,
    "EphemerisEcfTimePosVel": 6,
}
_KEYWORDS = (
    "coordinatesystem(epoch)?|distanceunit|timescale|computevelocity|smoothdata"
    "|numberofcovariancepoints|covariance.*|stateerrortransition.+"
)
_MOST_SLOPE_METRES = 10


def read_stk_orbit(text: str) -> list[StateSegment]:
    file = parse_stk(text, "Ephemeris", _FORMATS, _KEYWORDS)
    line, body = file.keywords.get("centralbody", Entry(0, "Earth"))
    if body.lower() != "earth":
        raise at_line(line, f"CentralBody {shown(body)} is not supported; export it about the Earth")
    if file.start is None:
        raise InputError("it has no ScenarioEpoch, so its times have no date; add one")
    frame, dates = _frame(file), date_at(file.start) + file.times(None)
    values = numbers_of(file.rows, _FORMATS[file.format], file.format)[:, :6] * _metres(file)
    segments, lines = [], file.lines
    for rows in file.segments():
        states = values[rows] if values.shape[1] == 6 else _with_velocities(dates[rows], values[rows], lines[rows])
        segments.append(StateSegment(dates[rows], states, lines[rows], frame))
    return segments


def _frame(file: StkFile) -> Frame:
    name = file.keywords.get("coordinatesystem", Entry(0, "J2000" if "Eci" in file.format else "Fixed"))
    if "coordinatesystem" not in file.keywords and file.format.startswith("EphemerisTime"):
        add_warning("it has no CoordinateSystem, so it is taken to be Fixed, turning with the Earth; add one")
    # STK keeps that keyword beside any system, but heeds it only for those of an epoch.
    epoch = file.keywords.get("coordinatesystemepoch") if name.value.lower().endswith("epoch") else None
    return Frame.named("CoordinateSystem", name, None if epoch is None else date_at(epoch))


def _metres(file: StkFile) -> float:
    line, unit = file.keywords.get("distanceunit", Entry(0, "Meters"))
    try:
        return factor(unit.lower(), "m")
    except InputError:
        raise at_line(line, f"DistanceUnit {shown(unit)} is not supported; export it in Meters or Kilometers") from None


def _with_velocities(dates: np.ndarray, positions: np.ndarray, lines: Sequence[int]) -> np.ndarray:
    """The slopes of a spline. One of a lower degree shows whether they can be trusted."""
    intervals = np.diff(dates)
    if len(dates) > SPLINE_DEGREE and (intervals > 0).all():
        times = dates - dates[0]
        fine, rough = (make_interp_spline(times, positions, k)(times, 1) for k in (SPLINE_DEGREE, SPLINE_DEGREE - 2))
        if (np.linalg.norm(fine - rough, axis=1) * np.gradient(times)).max() / 4 < _MOST_SLOPE_METRES:
            return np.hstack([positions, fine])
    found = "the positions from here on are too few, too far apart or too uneven to give velocities"
    raise at_line(lines[0], f"{found}; export it as EphemerisTimePosVel")
