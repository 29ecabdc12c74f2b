"""Values that are valid but were probably meant otherwise, such as bare numbers that can hardly be SI."""

import math
import re
from typing import Any, NamedTuple

from jaxacs.core.modelling.metric import SPIN_RATE
from jaxacs.files.units import split_quantity


class _Habit(NamedTuple):
    """Values of `unit`, whose path holds the key `name`, are plausible from `least` to `most` in size."""

    unit: str
    name: str
    least: float
    most: float
    customary: str


_HABITS = (
    _Habit("rad", "cross_axis_noise|boresight_noise", 0, 0.1, "arcsec"),
    _Habit("rad", "noise|misalignment", 0, 0.5, "deg"),
    _Habit(
        "rad",
        r"inclination|dipole_tilt|settling_band|threshold|half_angle|\w+_exclusion|expected_error|limits?",
        0,
        math.pi,
        "deg",
    ),
    _Habit("rad", r"[^.]+", 0, 2 * math.pi, "deg"),
    _Habit("rad/s", "max_speed|initial_speed", 0, 2000, "rpm"),
    _Habit(SPIN_RATE, r"[^.]+", 0, 2000, "rpm"),
    _Habit("rad/s", r"initial\.rate", 0, 2 * math.pi, "deg/s"),
    _Habit("rad/s", "mean_motion", 0, 0.002, "rev/day"),
    _Habit("rad/s", "bias|turn_on_bias|initial_bias_error", 0, 0.3, "deg/h"),
    _Habit("rad/s", r"sensors\.[^.]+\.max_rate", 0, 70, "deg/s"),
    _Habit("rad/s**0.5", r"[^.]+", 0, 0.02, "deg/sqrt(h)"),
    _Habit("rad/s**1.5", r"[^.]+", 0, 0.02, "deg/h/sqrt(h)"),
    _Habit("T", r"[^.]+", 0, 0.01, "nT"),
    _Habit("m", r"environment\.(density_altitude|scale_height)|orbit\.altitude", 2000, math.inf, "km"),
)
# The keys by which a dispersion or a signal gives the value, and the metric that one of several limits is on.
_WITHIN = r"(\.(low|high|mean|std|values?|amplitude|magnitude|\w+_error))?"
# So that 3.142 and 6.284 pass for π and 2π.
_ROUNDING = 1.001


def unit_warning(raw: Any, unit: str, path: str) -> str:
    """What to tell the user about the first doubtful value in `raw`; empty if there is none."""
    if isinstance(raw, list):
        return next(filter(None, (unit_warning(item, unit, path) for item in raw)), "")
    if isinstance(raw, str) and unit in ("1/s", "1/s**2") and re.search("hz|hertz", raw, re.I):
        return f"in {raw!r}, a hertz is read as 1/s, with no factor of 2π; if it is a bandwidth, give it in rad/s"
    if isinstance(raw, str) and re.search(rf"\.depth{_WITHIN}$", path) and re.fullmatch(r" *[-−].*dB *", raw):
        return f'a depth is an attenuation, so drop the sign, as in "{raw.strip(" -−")}"'
    if isinstance(raw, str) and (parts := split_quantity(raw)) and not parts[1]:
        raw = float(parts[0])
    if isinstance(raw, bool) or not isinstance(raw, int | float) or not 0 < abs(raw) < 1e300:
        return ""
    for habit in _HABITS:
        applies = habit.unit == unit and re.search(rf"(^|\.)({habit.name}){_WITHIN}$", path)
        if applies and not habit.least <= abs(raw) <= habit.most * _ROUNDING:
            si_unit = "rad/s" if unit == SPIN_RATE else unit
            looks = "degrees" if habit.customary == "deg" else habit.customary
            found = f"a bare number is in {si_unit}, but {raw:.10g} looks like {looks}"
            return f'{found}; give its unit, as in "{raw:.10g} {habit.customary}"'
    return ""
