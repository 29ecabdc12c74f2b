"""A single-gimbal control moment gyro."""

import math
from collections.abc import Mapping, Sequence
from typing import ClassVar

from jaxacs.core.geometry.gimbal import Gimbal
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.modelling.fields import number
from jaxacs.core.modelling.forms import DIRECTION
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.modelling.metric import Metric
from jaxacs.core.numerics import Scalar
from jaxacs.core.timing.clock import Clock
from jaxacs.truth.actuators.servo import Joint, Servo, across, require_across
from jaxacs.truth.motion import Coupling, Drive


class ControlMomentGyro(Servo):
    """A rotor of constant speed, turned about g by the gimbal angle γ. It holds the momentum h s(γ) + J_g γ̇ g.

    The command and the output are γ̇, and the body gets −h γ̇ g × s − J_g γ̈ g. A gimbal that has failed or is stuck
    keeps its angle, and its rotor spins on. The vehicle's inertia does not change with γ.
    """

    type = "cmg"
    nonlinearities: ClassVar = {"gimbal_inertia": "gimbal inertia"}
    holds_momentum = is_steered = True
    gimbal_axis: Vec3 = number("g, in body axes; normalised. The rotor turns right-handed about it.", "", DIRECTION)
    spin_axis: Vec3 = number("s at γ = 0; made square to g, and normalised.", "", DIRECTION)
    momentum: Scalar = number("h, of the rotor.", "N*m*s", above=0)
    max_gimbal_rate: Scalar | None = number(
        "Either way; none if not given.", "rad/s", default=None, above=0, role="limit"
    )
    max_gimbal_acceleration: Scalar | None = number("None if not given.", "rad/s**2", default=None, above=0)
    max_gimbal_angle: Scalar | None = number(
        "A stop either side of γ = 0, if any.", "rad", default=None, above=0, role="limit"
    )
    gimbal_inertia: Scalar | None = number(
        "J_g, of gimbal and rotor about g; neglected if not given.", "kg*m**2", default=None, min=0
    )

    @property
    def gimbal(self) -> Gimbal:
        return Gimbal(
            self.gimbal_axis,
            across(self.gimbal_axis, self.spin_axis) * self.momentum,
            self.initial_angle,
            math.inf if self.max_gimbal_rate is None else self.max_gimbal_rate,
            self.max_gimbal_acceleration,
            self.max_gimbal_angle,
            None if self.gimbal_inertia is None else self.gimbal_axis.outer(self.gimbal_axis) * self.gimbal_inertia,
        )

    def check(self, scenario: AnyScenario) -> None:
        super().check(scenario)
        require_across(self, "gimbal_axis", "spin_axis")

    def metrics(self) -> Mapping[str, Metric]:
        return {
            "peak_gimbal_rate": Metric("Highest rate of any CMG's gimbal.", "rad/s", "output", "peak"),
            "peak_gimbal_angle": Metric("Largest angle of any CMG's gimbal.", "rad", "angle", "peak"),
        }

    def stored_momentum(self, own: Joint) -> Vec3:
        return self.gimbal.at(own.angle)[0]

    def couple(self, own: Joint, rate: Vec3, drives: Sequence[Drive], clock: Clock) -> Coupling:
        change, (momentum, slope) = self.change(drives), self.gimbal.at(own.angle)
        torque = slope * -change.angle
        if self.gimbal_inertia is not None:
            swung = self.gimbal_axis * self.gimbal_inertia
            momentum, torque = momentum + swung * own.rate, torque - swung * change.rate
        return Coupling(momentum, torque, lambda _: change)
