"""Fitting what a faulty wheel still gives: a Kalman filter on its speed, its effectiveness and its offset."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp

from jaxacs.core.extremes import minimum
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.numerics import Scalar, limited

_EFFECTIVENESS_VARIANCE = 0.5
# For each window: how far the effectiveness may wander, as a variance.
_WANDER = 1e-3
_SURPRISE = 3


class Period(NamedTuple):
    """Changes of the speed over one period: by a healthy motor, by friction, and the `uncertainty` in their sum.

    `grip` is what dry friction can hold back, if the wheel may have been at rest, and otherwise zero.
    """

    drive: Scalar
    uncertainty: Scalar
    friction: Scalar
    grip: Scalar


class OutputFit(NamedTuple):
    """The `offset` is a change of speed for each period. The covariance is by `variances` and the pairs `crossed`."""

    speed: Scalar
    effectiveness: Scalar
    offset: Scalar
    variances: Vec3
    crossed: Vec3

    @staticmethod
    def start(speed: Scalar, variance: Scalar, anomaly: Scalar) -> OutputFit:
        """Healthy, but able to explain an `anomaly` in the speed either way."""
        return OutputFit(speed, 1.0, 0.0, Vec3(variance, _EFFECTIVENESS_VARIANCE, anomaly**2), Vec3.zero())

    def reported(self, least_effectiveness: Scalar, period: Period) -> tuple[Scalar, Scalar]:
        """The effectiveness, unless it is too little to use, and the offset, if it stands clear of the doubt."""
        effectiveness = jnp.where(self.effectiveness < least_effectiveness, 0, minimum(self.effectiveness, 1))
        return effectiveness, jnp.where(abs(self.offset) > period.uncertainty, self.offset, 0)

    def updated(self, speed: Scalar, variance: Scalar, period: Period, share_of_window: Scalar) -> OutputFit:
        """One period later, with a reading of the speed that has this `variance`."""
        (ss, ee, oo), (se, so, eo) = self.variances, self.crossed
        push = self.effectiveness * period.drive + self.offset
        # A wheel that friction holds at rest says nothing of its motor.
        turns = jnp.where(abs(push) >= period.grip, 1, 0)
        drive = period.drive * turns
        predicted = self.speed + push - limited(push, -period.grip, period.grip) - period.friction
        with_effectiveness, with_offset = se + drive * ee + turns * eo, so + drive * eo + turns * oo
        ss += drive * (se + with_effectiveness) + turns * (so + with_offset) + period.uncertainty**2

        column, spread = Vec3(ss, with_effectiveness, with_offset), ss + variance
        gain, bound = column * (1 / spread), _SURPRISE * jnp.sqrt(spread)
        # A spike moves it little. A lasting change widens the covariance until it is followed.
        surprise = jnp.where(abs(speed - predicted) > bound, spread, 0)
        step = gain * limited(speed - predicted, -bound, bound)
        wander = Vec3(0.0, _WANDER, period.uncertainty**2) * share_of_window
        wander = Vec3(wander.x, jnp.where(ee < _EFFECTIVENESS_VARIANCE, wander.y, 0), wander.z)
        variances = Vec3(ss + _SURPRISE**2 * surprise, ee, oo + surprise) - gain * column + wander
        crossed = Vec3(gain.y * variance, gain.z * variance, eo - gain.y * column.z)
        return OutputFit(predicted + step.x, self.effectiveness + step.y, self.offset + step.z, variances, crossed)
