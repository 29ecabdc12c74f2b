"""A reaction wheel."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp

from jaxacs.core.clock import Clock
from jaxacs.core.fields import number
from jaxacs.core.forms import DIRECTION
from jaxacs.core.metric import Metric
from jaxacs.core.numerics import Scalar
from jaxacs.core.records import Channel
from jaxacs.core.vectors import Mat3, Vec3
from jaxacs.truth.actuators import Actuator, Mount, Tick
from jaxacs.truth.motion import Attachment, Coupling, Drive


class Wheel(Actuator, Attachment):
    """A balanced rotor: J_w (Ω̇ + a·ω̇) = u. The motor torque u acts on the wheel; the body gets −u a."""

    type = "wheel"
    axis: Vec3 = number("The spin axis a, in body axes; normalised.", "", DIRECTION)
    inertia: Scalar = number("J_w, about the spin axis.", "kg*m**2", above=0)
    max_torque: Scalar | None = number("The motor's limit; none if not given.", "N*m", default=None, above=0)
    max_speed: Scalar | None = number("The motor does not drive it faster.", "rad/s", default=None, above=0)
    initial_speed: Scalar = number("Ω at t = 0, relative to the body.", "rad/s", default=0)

    def metrics(self) -> Mapping[str, Metric]:
        return {"peak_wheel_speed": Metric("Highest speed of any wheel.", "rad/s", "speed", "peak")}

    def channel(self) -> Channel:
        limit = float("inf") if self.max_torque is None else self.max_torque
        return Channel(self.type, -limit, limit, torque=-self.axis, axis=self.axis, inertia=self.inertia)

    def respond(self, state: Any, tick: Tick) -> tuple[Any, Scalar]:
        state, torque = super().respond(state, tick)
        if self.max_speed is None or tick.mount is None:
            return state, torque
        speed, stiffness = tick.mount.motion, self.inertia / tick.duration
        lowest, highest = (-self.max_speed - speed) * stiffness, (self.max_speed - speed) * stiffness
        return state, jnp.clip(torque, jnp.minimum(lowest, 0), jnp.maximum(highest, 0))

    def columns(self, state: Any, mount: Mount | None) -> Mapping[str, Scalar]:
        return {"speed": mount.motion} if mount else {}

    def initial_motion(self) -> Scalar:
        return self.initial_speed

    def free_inertia(self) -> Mat3:
        return self.axis.outer(self.axis) * self.inertia

    def couple(self, own: Scalar, rate: Vec3, drives: Sequence[Drive], clock: Clock) -> Coupling:
        torque = drives[0].output
        return Coupling(
            momentum=self.axis * (self.inertia * own),
            torque=self.axis * -torque,
            derivative=lambda acceleration: torque / self.inertia - self.axis.dot(acceleration),
        )
