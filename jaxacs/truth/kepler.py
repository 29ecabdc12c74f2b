"""Kepler's equation, solved in a fixed number of operations that all vectorise, and the conic through a state."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxacs.core.geometry.trigonometry import cos_sin, wrapped
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.numerics import Scalar, namespace

EARTH_MU = 3.986004418e14


class Conic(NamedTuple):
    """The osculating orbit, which may be open. Then it has no mean motion, and `angular_rate` is its radius's."""

    eccentricity: Scalar
    inclination: Scalar
    angular_rate: Scalar

    @staticmethod
    def through(state: Any) -> Conic:
        xp, position, velocity = namespace(state), Vec3.from_array(state[:3]), Vec3.from_array(state[3:])
        momentum = position.cross(velocity)
        inverse_size = 2 / position.norm() - velocity.dot(velocity) / EARTH_MU
        mean_motion = xp.sqrt(EARTH_MU * abs(inverse_size) ** 3)
        return Conic(
            (velocity.cross(momentum) / EARTH_MU - position.normalised()).norm(),
            xp.arctan2(xp.sqrt(momentum.x**2 + momentum.y**2), momentum.z),
            xp.where(inverse_size > 0, mean_motion, momentum.norm() / position.dot(position)),
        )


@jax.jit  # so that it is traced once
def eccentric_anomaly(mean_anomaly: Scalar, e: Scalar) -> Scalar:
    """E such that E − e sin E = M, for 0 ≤ e < 1, with M's whole turns kept.

    Markley's method: a starter good to 5e-4 rad, and one correction of the fifth order. The correction alone
    carries the derivatives.
    """
    mean = wrapped(mean_anomaly)
    # Terms in e alone would be hoisted out of the loop once for each call, after which the compiler cannot see that
    # two calls at one instant are the same. Tying e to the time lets it solve once.
    e = e + 0 * mean
    guess = _starter(*jax.lax.stop_gradient((mean, e)))
    cosine, sine = cos_sin(guess)
    shortfall, slope = mean - guess + e * sine, 1 - e * cosine
    step = shortfall * slope / (slope * slope + shortfall * e * sine * 0.5)
    for _ in range(2):
        step = shortfall / (slope + step * e * (sine * 0.5 + step * (cosine * (1 / 6) - step * sine * (1 / 24))))
    return guess + step + (mean_anomaly - mean)


def _starter(mean: Scalar, e: Scalar) -> Scalar:
    """The root of the cubic that a Padé approximation of sin E makes of the equation."""
    alpha = (3 * math.pi + 1.6 * (math.pi - abs(mean)) / (1 + e)) * (math.pi / (math.pi**2 - 6))
    d = 3 * (1 - e) + alpha * e
    q = 2 * alpha * d * (1 - e) - mean * mean
    r = (3 * alpha * d * (d - 1 + e) + mean * mean) * mean
    base = abs(r) + jnp.sqrt(q * q * q + r * r)
    # float32 is ample for a starter, and its logarithm vectorises.
    w = jnp.exp(jnp.log(base.astype(jnp.float32)) * (2 / 3)).astype(base.dtype)
    return (2 * r * w / (w * w + w * q + q * q) + mean) / d
