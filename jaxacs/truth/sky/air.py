"""The density of the upper atmosphere: a smooth fit to NRLMSISE-00, which `experiments/tools/fit_air.py` makes.

Its logarithm is a sum of `influences`, each times a polynomial in the logarithm of the altitude.
"""

import functools
import math
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxacs.core.extremes import clip, maximum
from jaxacs.core.geometry.geodesy import altitude_of
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.numerics import Scalar, namespace
from jaxacs.core.timing.dates import DAY
from jaxacs.truth.sky import J2000
from jaxacs.truth.sky.air_fit import COEFFICIENTS
from jaxacs.truth.sky.earth import mean_midnight

# The altitudes that the fit covers, in metres.
LOWEST = 100e3
HIGHEST = 2000e3
F107_RANGE = (65, 260)
AP_RANGE = (0, 100)
# Above the fit, about that of hydrogen there.
_LAST_SCALE_HEIGHT = 1000e3


def log_density(position: Vec3, date: Scalar, f107: Scalar, ap: Scalar) -> Scalar:
    """Of kg/m³. Below the fit's lowest altitude it stays as it is there."""
    altitude = altitude_of(position)
    weights = jnp.stack(influences(position.normalised(), date, f107, ap))
    fitted = jnp.sum(weights[:, None] * _coefficients() * jnp.stack(profiles(altitude))[None, :])
    return fitted - maximum(altitude - HIGHEST, 0) / _LAST_SCALE_HEIGHT


def profiles(altitude: Scalar) -> list[Any]:
    """Chebyshev's polynomials, over the fit's altitudes."""
    xp = namespace(altitude)
    u = xp.log(clip(altitude, LOWEST, HIGHEST) / LOWEST) * (2 / math.log(HIGHEST / LOWEST)) - 1
    polynomials = [xp.ones_like(u), u]
    while len(polynomials) < 10:
        polynomials.append(2 * u * polynomials[-1] - polynomials[-2])
    return polynomials


def influences(zenith: Vec3, date: Scalar, f107: Scalar, ap: Scalar) -> list[Any]:
    """Solar and magnetic activity; the time of day and the latitude; the season; and their strongest products."""
    xp, midnight = namespace(zenith, date), mean_midnight(date)
    sun, storm = xp.log(f107 / 150), xp.log1p(ap / 15)
    night = zenith.x * xp.cos(midnight) + zenith.y * xp.sin(midnight)
    dawn, north = zenith.y * xp.cos(midnight) - zenith.x * xp.sin(midnight), zenith.z
    year = (date - J2000) * (math.tau / (365.2422 * DAY))
    january, april = xp.cos(year), xp.sin(year)
    return [
        *(xp.ones_like(night), sun, sun * sun, sun * sun * sun, storm, storm * storm, storm * sun),
        *(night, dawn, night * night - dawn * dawn, night * dawn, north * north),
        *(january, april, january * january - april * april, january * april, north * january, north * april),
        *(sun * night, sun * dawn, storm * north * north, sun * north * january),
    ]


@functools.cache
def _coefficients() -> np.ndarray:
    return np.array([line.split() for line in COEFFICIENTS.strip().splitlines()], float)
