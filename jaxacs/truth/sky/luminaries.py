"""Where the Sun and the Moon are from the Earth's centre, by the leading terms of their series.

The series are those of Meeus, "Astronomical Algorithms", in degrees and Julian centuries, on the ecliptic of date.
"""

import math

import jax.numpy as jnp
import numpy as np

from jaxacs.core.geometry.geodesy import towards
from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.trigonometry import cos_sin
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.numerics import Scalar
from jaxacs.truth.sky import centuries

ASTRONOMICAL_UNIT = 1.495978707e11
_COSINE, _SINE = 0, 1
# Of the Sun's longitude, in degrees.
_ABERRATION = 0.00569
# In longitude, in degrees a century.
_PRECESSION = 1.39697
_FROM_ECLIPTIC = Quaternion.from_axis_angle(Vec3(1.0, 0.0, 0.0), np.radians(23.43928))
# At J2000, and their rates: the Moon's elongation, the Sun's anomaly, the Moon's, and its argument of latitude.
_ARGUMENTS = np.radians(
    [[297.85019, 445267.11140], [357.52911, 35999.05029], [134.96340, 477198.86751], [93.27210, 483202.01752]]
)
# Each term is an amplitude, and the multiples of those arguments.
_SUN_LONGITUDE = ((1.91460, 0, 1, 0, 0), (0.01999, 0, 2, 0, 0), (0.00179, 1, 0, 0, 0))
_SUN_DISTANCE = ((1.00014, 0, 0, 0, 0), (-0.01671, 0, 1, 0, 0), (-0.00014, 0, 2, 0, 0))
_MOON_LONGITUDE = (
    *((6.2888, 0, 0, 1, 0), (1.2740, 2, 0, -1, 0), (0.6583, 2, 0, 0, 0), (0.2136, 0, 0, 2, 0)),
    *((-0.1851, 0, 1, 0, 0), (-0.1143, 0, 0, 0, 2), (0.0588, 2, 0, -2, 0), (0.0571, 2, -1, -1, 0)),
    *((0.0533, 2, 0, 1, 0), (0.0458, 2, -1, 0, 0), (-0.0409, 0, 1, -1, 0), (-0.0347, 1, 0, 0, 0)),
    (-0.0304, 0, 1, 1, 0),
)
_MOON_LATITUDE = (
    *((5.1281, 0, 0, 0, 1), (0.2806, 0, 0, 1, 1), (0.2777, 0, 0, 1, -1), (0.1732, 2, 0, 0, -1)),
    *((0.0554, 2, 0, -1, 1), (0.0463, 2, 0, -1, -1), (0.0326, 2, 0, 0, 1)),
)
_MOON_KILOMETRES = ((385001, 0, 0, 0, 0), (-20905, 0, 0, 1, 0), (-3699, 2, 0, -1, 0), (-2956, 2, 0, 0, 0))


def sun_position(date: Scalar) -> Vec3:
    """Where it is seen, which the Earth's speed moves by 20 arcseconds."""
    t = centuries(date)
    longitude = 280.46646 - _ABERRATION + 36000.76983 * t + _series(_SUN_LONGITUDE, _SINE, t)
    return _direction(0 * t, longitude, t) * (_series(_SUN_DISTANCE, _COSINE, t) * ASTRONOMICAL_UNIT)


def moon_position(date: Scalar) -> Vec3:
    t = centuries(date)
    longitude = 218.31645 + 481267.88123 * t + _series(_MOON_LONGITUDE, _SINE, t)
    return _direction(_series(_MOON_LATITUDE, _SINE, t), longitude, t) * (_series(_MOON_KILOMETRES, _COSINE, t) * 1e3)


def _series(terms: tuple[tuple[float, ...], ...], wave: int, t: Scalar) -> Scalar:
    table = np.array(terms)
    phases, rates = (table[:, 1:] @ _ARGUMENTS).T
    return jnp.sum(table[:, 0] * cos_sin(phases + rates * t)[wave])


def _direction(latitude: Scalar, longitude: Scalar, t: Scalar) -> Vec3:
    degree = math.radians(1)
    return _FROM_ECLIPTIC.to_reference(towards(latitude * degree, (longitude - _PRECESSION * t) * degree))
