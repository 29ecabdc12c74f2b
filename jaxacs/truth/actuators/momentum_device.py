"""The base of a plugin's actuator that trades momentum with the body."""

import abc
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax

from jaxacs.core.geometry.vectors import Mat3, Vec3
from jaxacs.core.numerics import Scalar, cast
from jaxacs.core.records import Channel
from jaxacs.core.timing.clock import Clock
from jaxacs.truth.actuators import Actuator, Mount
from jaxacs.truth.motion import Attachment, Coupling, Drive

State = Mapping[str, Scalar]


class MomentumDevice(Actuator, Attachment):
    """It holds the momentum h relative to the body, which gets −ḣ − ω × h. So the whole is conserved, whatever it does.

    Its motion is a dict of numbers, which are integrated with the attitude, and reported to the software as telemetry.
    """

    holds_momentum = True
    exact_telemetry = "the true motion of each device that stores momentum"

    @abc.abstractmethod
    def initial_motion(self) -> State: ...

    @abc.abstractmethod
    def derivative(self, motion: State, output: Scalar) -> State:
        """How fast each number of its motion changes."""

    @abc.abstractmethod
    def stored_momentum(self, own: State) -> Vec3:
        """h, in body axes."""

    def onboard_channel(self) -> Channel:
        def momentum(reported: State) -> Vec3:
            return self.stored_momentum({name: reported[name] for name in self.initial_motion()})

        return replace(self.channel(), momentum=momentum)

    def columns(self, state: Any, mount: Mount | None) -> Mapping[str, Scalar]:
        return {**self.telemetry(state), **(mount.motion if mount else {})}

    def free_inertia(self) -> Mat3:
        return Mat3.diagonal(0.0)

    def couple(self, own: State, rate: Vec3, drives: Sequence[Drive], clock: Clock) -> Coupling:
        own, change = cast((own, self.derivative(own, drives[0].output)), clock.noise.dtype)
        momentum, gain = jax.jvp(lambda at: cast(self.stored_momentum(at), clock.noise.dtype), (own,), (change,))
        return Coupling(momentum, -gain, lambda _: change)
