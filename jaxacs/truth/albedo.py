"""The sunlight that the Earth sends back, as a matt sphere, summed over the disc that the vehicle sees."""

import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxacs.core.extremes import maximum
from jaxacs.core.geometry.geodesy import EARTH_RADIUS
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.numerics import Scalar
from jaxacs.truth.surroundings import Surroundings

# The points of the quadrature: Gauss–Legendre rings, with evenly spaced spokes in each.
_RINGS = 3
_SPOKES = 12


def earthshine(surroundings: Surroundings, normals: Sequence[Vec3]) -> list[Scalar]:
    """The light on a plate with each of these inertial normals, in shares of full sunlight."""
    frame, limb_sine = surroundings.orbit_frame.attitude, EARTH_RADIUS * surroundings.nearness
    depth, weight, across, along = (jnp.asarray(row, jnp.result_type(limb_sine)) for row in _patches())
    # Gauss's rule in the cosine of the angle from nadir, which is even in solid angle.
    breadth = 1 - jnp.sqrt(1 - limb_sine * limb_sine)
    cosine = 1 - breadth * depth
    sine = jnp.sqrt(breadth * depth * (1 + cosine))
    sight = Vec3(sine * along, sine * across, cosine)
    reach = cosine - jnp.sqrt((limb_sine - sine) * (limb_sine + sine))
    vertical = (sight * reach - Vec3(0.0, 0.0, 1.0)) / limb_sine
    daylight = maximum(vertical.dot(frame.to_body(surroundings.sun_direction)), 0)
    light, scale = sight * (daylight * weight), surroundings.environment.albedo * breadth
    # max(x, 0) is (x + |x|)/2, and the first half is summed once for all plates. At night the kernel skips it all.
    whole, is_day = light.map(jnp.sum), jnp.any(daylight > 0)
    doubled = (plate.dot(whole) + jnp.sum(abs(plate.dot(light))) for plate in map(frame.to_body, normals))
    return [jnp.where(is_day, scale / 2 * abs(each), 0) for each in doubled]


def _patches() -> list[Any]:
    """For each: its ring from 0 at nadir to 1 at the limb, its weight, and the sine and cosine of its bearing."""
    nodes, weights = np.polynomial.legendre.leggauss(_RINGS)
    ring, spoke = np.divmod(np.arange(_RINGS * _SPOKES), _SPOKES)
    bearing = math.tau * (spoke + ring / 2) / _SPOKES
    return [(1 + nodes[ring]) / 2, weights[ring] / _SPOKES, np.sin(bearing), np.cos(bearing)]
