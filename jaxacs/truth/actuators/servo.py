"""A joint whose rate is commanded, and whose motor is stiff enough that the loads on it do not matter."""

import abc
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp

from jaxacs.core.errors import InputError
from jaxacs.core.geometry.gimbal import Gimbal
from jaxacs.core.geometry.vectors import Mat3, Vec3
from jaxacs.core.modelling.columns import Column
from jaxacs.core.modelling.fields import number
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.numerics import Scalar, limited
from jaxacs.core.records import Channel
from jaxacs.truth.actuators import Actuator, Mount, Tick
from jaxacs.truth.motion import Attachment, Drive

_MOST_COSINE = 0.1


class Joint(NamedTuple):
    """The angle advances at each step's mean rate. `rate`, which carries momentum, ramps so that it never jumps."""

    angle: Scalar
    rate: Scalar


class ServoState(NamedTuple):
    """The rate that a healthy servo would have, and the joint's real acceleration over the latest step."""

    rate: Scalar = 0.0
    acceleration: Scalar = 0.0


class Servo(Actuator, Attachment):
    """The output is the joint's rate: the command, clipped, then lagged, then changed by faults, then stopped."""

    state_column = "angle"
    exact_telemetry = "the true angle and rate of each gimbal and drive"
    unit: ClassVar[str] = "rad/s"

    time_constant: Scalar | None = number("The lag of its rate; none if not given.", "s", default=None, above=0)
    initial_angle: Scalar = number("At t = 0, when it is at rest.", "rad", default=0)

    @property
    @abc.abstractmethod
    def gimbal(self) -> Gimbal: ...

    @property
    def turns(self) -> bool:
        return True

    def check(self, scenario: AnyScenario) -> None:
        if not Servo.is_admissible(self, scenario):
            found = f"found {self.initial_angle:g} rad, beyond its stop at {self.gimbal.max_angle:g} rad"
            raise InputError(f'{found}; lower it, or give its unit, as in "30 deg"', "initial_angle")

    def is_admissible(self, scenario: AnyScenario) -> Any:
        return True if (stop := self.gimbal.max_angle) is None else abs(self.initial_angle) <= stop

    def channel(self) -> Channel:
        gimbal = self.gimbal
        return Channel(self.type, -gimbal.max_rate, gimbal.max_rate, time_constant=self.time_constant, gimbal=gimbal)

    def init(self) -> ServoState:
        return ServoState()

    def respond(self, state: ServoState, tick: Tick) -> tuple[ServoState, Scalar]:
        gimbal, mount = self.gimbal, tick.mount
        assert mount is not None
        healthy, mean = self._following(state.rate, limited(tick.command, -gimbal.max_rate, gimbal.max_rate), tick)
        # A joint that sticks keeps its angle, not its rate.
        rate, mean = tick.health.output(healthy, 0.0), tick.health.output(mean, 0.0)
        if gimbal.max_angle is not None:
            lowest, highest = ((side * gimbal.max_angle - mount.motion.angle) / mount.step for side in (-1, 1))
            stopped = (mean < lowest) | (mean > highest)
            healthy, rate = jnp.where(stopped, 0, healthy), jnp.where(stopped, 0, rate)
            mean = limited(mean, lowest, highest)
        return ServoState(healthy, (rate - mount.motion.rate) / mount.step), mean

    def describe_columns(self, scenario: AnyScenario) -> Mapping[str, Column]:
        return {"angle": Column("About its axis.", "rad"), "rate": Column("About its axis.", "rad/s")}

    def columns(self, state: Any, mount: Mount | None) -> Mapping[str, Scalar]:
        return mount.motion._asdict() if mount else {}

    def initial_motion(self) -> Joint:
        return Joint(self.initial_angle, 0.0)

    def free_inertia(self) -> Mat3:
        return Mat3.diagonal(0.0)

    def change(self, drives: Sequence[Drive]) -> Joint:
        """The joint's derivative."""
        return Joint(drives[0].output, 0.0 if drives[0].state is None else drives[0].state.acceleration)

    def _following(self, rate: Scalar, command: Scalar, tick: Tick) -> tuple[Scalar, Scalar]:
        """Where τ ẏ = command − y takes the rate y, with ẏ within its limit, and its mean on the way. It is exact."""
        most, lag, left, travel = self.gimbal.max_acceleration, self.time_constant, tick.duration, 0.0
        if most is not None:
            gap = command - rate
            ramp = limited(
                gap if lag is None else gap - limited(gap, -most * lag, most * lag), -most * left, most * left
            )
            ramping = abs(ramp) / most
            rate, left, travel = rate + ramp, left - ramping, (rate + ramp / 2) * ramping
        travel += command * left
        if lag is None:
            return command if most is None else rate, travel / tick.duration
        change = (rate - command) * jnp.expm1(-left / lag)
        return rate + change, (travel - change * lag) / tick.duration


def across(axis: Vec3, direction: Vec3) -> Vec3:
    """The unit vector nearest `direction` at right angles to `axis`."""
    return (direction - axis * axis.dot(direction)).normalised()


def require_across(model: Any, axis: str, direction: str) -> None:
    """Refuse a `direction` that is further from square to the `axis` than rounding or misalignment explains."""
    if abs(getattr(model, axis).dot(getattr(model, direction))) > _MOST_COSINE:
        found = f"found {getattr(model, direction).to_array().round(4).tolist()}"
        raise InputError(f"{found}; give a direction at right angles to {axis}", direction)
