"""How the Earth lies in GCRF, after chapter 5 of Petit and Luzum, "IERS Conventions (2010)", without polar motion."""

import math

import numpy as np

from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.trigonometry import cos_sin
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.numerics import Scalar, namespace
from jaxacs.core.timing.dates import DAY
from jaxacs.truth.sky import J2000, centuries

MEAN_SUN_RATE = math.tau * 0.00273781191135448 / DAY
"""By how much the Earth turns faster than once a day, in rad/s."""

EARTH_RATE = math.tau / DAY + MEAN_SUN_RATE

_ARCSECOND = math.radians(1 / 3600)
_NORTH = Vec3(0.0, 0.0, 1.0)
# The largest terms of nutation. The argument at J2000 and its rate, in degrees and centuries; then the amplitudes
# of its sine in X and of its cosine in Y, in arcseconds.
_NUTATION = np.array(
    [
        [125.04456, -1934.13626, -6.8443, 9.2052],
        [200.93290, 72001.53966, -0.5239, 0.5730],
        [76.63329, 962535.76240, -0.0906, 0.0978],
        [250.08911, -3868.27252, 0.0822, -0.0896],
        [357.52911, 35999.05029, 0.0587, 0.0074],
        [134.96340, 477198.86756, 0.0283, -0.0007],
        [198.46201, 108000.58995, -0.0206, 0.0224],
        [311.58874, 964469.89866, -0.0154, 0.0201],
        [211.59669, 1439734.62996, -0.0120, 0.0129],
    ]
)


def earth_frame(date: Scalar, ut1_offset: Scalar) -> Quaternion:
    """From axes fixed to the Earth, with x through Greenwich. Its sign never jumps."""
    angle = mean_midnight(date + ut1_offset) + (date + ut1_offset - (J2000 - DAY / 2)) * (math.tau / DAY)
    return _tilt(date) @ Quaternion.from_axis_angle(_NORTH, angle)


def teme_frame(date: Scalar) -> Quaternion:
    """From SGP4's axes, whose x lags Greenwich by the sidereal time of 1982."""
    t = centuries(date)
    sidereal_lead = t * (4612.43235 + t * 1.39656) * _ARCSECOND
    return _tilt(date) @ Quaternion.from_axis_angle(_NORTH, -sidereal_lead)


def mean_midnight(date: Scalar) -> Scalar:
    """The right ascension at which the mean local time is zero."""
    return math.tau * 0.2790572732640 + MEAN_SUN_RATE * (date - J2000)


def _tilt(date: Scalar) -> Quaternion:
    """The shortest turn from GCRF's z to the Earth's axis, which precesses and nods."""
    xp, t = namespace(date), centuries(date)
    x = -0.0166 + t * (2004.1919 - t * (0.4298 + t * 0.1986))
    y = -0.0070 - t * (0.0259 + t * 22.4073)
    for number, (phase, rate, in_x, in_y) in enumerate(_NUTATION.tolist()):
        argument = math.radians(phase) + math.radians(rate) * t
        cosine, sine = (np.cos(argument), np.sin(argument)) if xp is np else cos_sin(argument)  # which compiles sooner
        x, y = x + in_x * sine, y + in_y * cosine
        if not number:  # the one term that precession turns noticeably
            x, y = x + 0.2058 * t * cosine, y + 0.1530 * t * sine
    x, y = x * _ARCSECOND, y * _ARCSECOND
    return Quaternion(1 + xp.sqrt(1 - x * x - y * y), Vec3(-y, x, 0.0)).normalised()
