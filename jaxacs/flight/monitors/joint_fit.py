"""Fitting what all the thrusters and torquers give, at once: a Kalman filter on the vehicle's momentum.

It also carries the disturbance and the inertia's error, so it knows what those leave in doubt.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxacs.core.extremes import maximum
from jaxacs.core.geometry.symmetric import definite_inverse
from jaxacs.core.geometry.vectors import Mat3, Vec3
from jaxacs.core.numerics import Scalar, safe_sqrt

# The state: the momentum less its last reading (3), the disturbance (3), the inertia's relative error (9), and then
# the effectiveness of each unit, and the offset of each.
_COMMON = 15
_EFFECTIVENESS_VARIANCE = 0.25
# The standard deviation of an effectiveness's change in one window, as a share of itself.
_RELATIVE_WANDER = 0.1
# The least that this standard deviation can be.
_LEAST_WANDER = 0.01
# Until a fault is found, this share of the asked torque may pass for a disturbance, lest a healthy unit be blamed.
_UNEXPLAINED_SHARE = 0.5
_SURPRISE = 4

_product = functools.partial(jnp.matmul, precision="highest")


class ImpulseRecord(NamedTuple):
    """One period: the change of momentum `seen`, which the units should account for, and the `impulses` asked of them.

    `asked` is the sum of the torques' impulses that were asked of all actuators. `has_fault` tells whether a unit
    is isolated. The last two are variances on each axis: of what else may have changed the momentum, and of its
    reading.
    """

    seen: Vec3
    impulses: jax.Array
    asked: Vec3
    has_fault: Any
    uncertainty: Scalar
    noise: Scalar


class FitModel(NamedTuple):
    """`arms` has a column for each unit. `disturbance` and `inertia_error` are standard deviations."""

    arms: jax.Array
    period: Scalar
    window: Scalar
    disturbance: Scalar
    inertia_error: Scalar


class Fitted(NamedTuple):
    """What one unit gives: effectiveness × command + offset, with the standard deviation of each."""

    effectiveness: Scalar
    offset: Scalar
    effectiveness_sigma: Scalar
    offset_sigma: Scalar


class JointFit(NamedTuple):
    values: jax.Array
    covariance: jax.Array

    @staticmethod
    def start(plant: FitModel, noise: Scalar, offsets: jax.Array) -> JointFit:
        """All healthy, but in doubt. `offsets` are standard deviations, which are zero where none is looked for."""
        units = len(offsets)
        common = jnp.stack([*[noise] * 3, *[plant.disturbance**2] * 3, *[plant.inertia_error**2] * 9])
        variances = jnp.concatenate([common, jnp.full(units, _EFFECTIVENESS_VARIANCE), offsets**2])
        return JointFit(jnp.zeros_like(variances).at[_COMMON : _COMMON + units].set(1), jnp.diag(variances))

    def resuming(self, other: JointFit, kept: jax.Array) -> JointFit:
        """With the `other`'s values for the units that are `kept`."""
        kept = jnp.concatenate([jnp.zeros(_COMMON, bool), kept, kept])
        return self._replace(values=jnp.where(kept, other.values, self.values))

    def unit(self, number: int) -> Fitted:
        places = (_COMMON + number, (len(self.values) + _COMMON) // 2 + number)
        return Fitted(*(self.values[at] for at in places), *(safe_sqrt(self.covariance[at, at]) for at in places))

    def updated(self, plant: FitModel, evidence: ImpulseRecord) -> JointFit:
        axes = jnp.eye(3, dtype=self.values.dtype)
        causes = (jnp.kron(axes, evidence.asked.to_array()[None]), plant.arms * evidence.impulses[None])
        slopes = jnp.concatenate([axes, axes * plant.period, *causes, plant.arms * plant.period], axis=1)
        shared = _product(self.covariance, slopes.T)
        own = _product(slopes, shared) + axes * evidence.uncertainty
        miss = evidence.seen.to_array() - _product(slopes, self.values)
        # A reading far from the forecast is put down to a passing torque, so that it teaches little about the units.
        squares = jnp.sum(miss * _product(_inverse(own + axes * evidence.noise), miss))
        passing = jnp.outer(miss, miss) * maximum(1 / _SURPRISE**2 - 1 / maximum(squares, 1), 0)
        shared = jnp.concatenate([own + passing, shared[3:]])
        gain = _product(shared, _inverse(shared[:3] + axes * evidence.noise))

        values = jnp.concatenate([-miss, self.values[3:]]) + _product(gain, miss)
        before = jnp.concatenate([shared.T, jnp.concatenate([shared[3:], self.covariance[3:, 3:]], axis=1)])
        after = before - _product(gain, shared.T)
        return JointFit(values, (after + after.T) / 2)._aged(plant, evidence)

    def _aged(self, plant: FitModel, evidence: ImpulseRecord) -> JointFit:
        units = len(evidence.impulses)
        unexplained = evidence.asked.dot(evidence.asked) * (_UNEXPLAINED_SHARE / plant.period) ** 2
        torque = plant.disturbance**2 + jnp.where(evidence.has_fault, 0, unexplained)
        change = (_RELATIVE_WANDER * self.values[_COMMON : _COMMON + units]) ** 2 + _LEAST_WANDER**2
        drift = jnp.concatenate([jnp.zeros(3), jnp.full(3, torque), jnp.zeros(9), change, jnp.zeros(units)])
        wander = (drift * (plant.period / plant.window)).astype(self.values.dtype)
        return self._replace(covariance=self.covariance + jnp.diag(wander))


def _inverse(matrix: jax.Array) -> jax.Array:
    return definite_inverse(Mat3.from_array(matrix)).to_array()
