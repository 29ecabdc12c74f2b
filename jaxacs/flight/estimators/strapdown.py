"""Turns worked out from a gyro's readings."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxacs.core.extremes import maximum
from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.turns import small_turn
from jaxacs.core.geometry.vectors import Mat3, Vec3
from jaxacs.core.numerics import Scalar, positive_part
from jaxacs.core.records import Datasheet
from jaxacs.core.timing.clock import Clock
from jaxacs.core.timing.delay import shift


def turn_between(before: Vec3, after: Vec3, period: float) -> Quaternion:
    """The turn while the rate goes linearly from one reading to the next, with its coning term."""
    return small_turn((before + after) * (period / 2) + before.cross(after) * (period**2 / 12))


def tumbling_drift(before: Vec3, after: Vec3, inertia: Mat3, period: float) -> Vec3:
    """How fast `turn_between` gains on a rigid body, whose rate does not go linearly even under a steady torque.

    By the Euler–Maclaurin formula, it is a twelfth of the period times the change in the acceleration.
    """
    torque = (inertia @ after).cross(after) - (inertia @ before).cross(before)
    return inertia.inverse() @ torque * (period / 12)


def reading_period(gyro: Datasheet, period: float) -> Scalar:
    """The time between its readings, at this control `period`."""
    return period if gyro.period is None else maximum(gyro.period, period)


class HeldReading(NamedTuple):
    """For how many `samples` a gyro's reading has been held, which is negative until the first can have come."""

    samples: Any

    def after(self, fresh: Any) -> HeldReading:
        return HeldReading(jnp.where(fresh, 0, self.samples + 1))

    def overdue(self, gyro: Datasheet, clock: Clock) -> Scalar:
        """For how long the next reading has been."""
        return positive_part(self.samples.astype(clock.noise.dtype) * clock.period - reading_period(gyro, clock.period))

    def catch_up(self, change: Vec3, gyro: Datasheet, clock: Clock) -> Vec3:
        """The rate that makes up, in one period, for having held a reading while it made this `change`.

        That completes the trapezoid rule between the two readings. Nothing is known of the rate in a dropout.
        """
        is_regular = self.overdue(gyro, clock) < reading_period(gyro, clock.period)
        return change * (jnp.where(is_regular, positive_part(self.samples), 0).astype(clock.noise.dtype) / 2)


class DelayCompensation(NamedTuple):
    """An attitude by the raw gyro alone, from an arbitrary origin, with a delay line of its earlier values.

    Its two ends give the turn over the whole line, at a cost that does not grow with the line's length.
    """

    attitude: Quaternion
    rate: Vec3
    earlier: Quaternion

    @staticmethod
    def steady(rate: Vec3, periods: int, period: float) -> DelayCompensation:
        """As if the gyro had read `rate` for the last `periods`."""
        times = jnp.arange(-periods, 1, dtype=jnp.result_type(rate.x)) * period
        return DelayCompensation(Quaternion.identity(), rate, Quaternion.from_rotation_vector(rate * times))

    def advanced(self, rate: Vec3, bias: Vec3, clock: Clock) -> tuple[DelayCompensation, Quaternion]:
        """One reading later, and the turn over the length of the line with `bias` taken out."""
        attitude = (self.attitude @ turn_between(self.rate, rate, clock.period)).renormalised()
        earlier, oldest = shift(self.earlier, attitude, clock.index)
        # Half before and half after, which is right to second order although rotations do not commute.
        unbias = small_turn(bias * ((1 - jnp.size(earlier.w)) * clock.period / 2))
        return DelayCompensation(attitude, rate, earlier), unbias @ oldest.conjugate() @ attitude @ unbias
