"""A solar array on its drive."""

import functools
import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from jaxacs.core.errors import InputError, unknown
from jaxacs.core.geometry.gimbal import Gimbal, rotation
from jaxacs.core.geometry.symmetric import mirrored
from jaxacs.core.geometry.trigonometry import cos_sin
from jaxacs.core.geometry.vectors import Mat3, Vec3
from jaxacs.core.modelling.fields import number, setting
from jaxacs.core.modelling.forms import DIRECTION, INERTIA, VECTOR
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.modelling.metric import Metric
from jaxacs.core.modelling.model import walk
from jaxacs.core.numerics import Scalar
from jaxacs.core.timing.clock import Clock
from jaxacs.truth.actuators.servo import Joint, Servo, across, require_across
from jaxacs.truth.body import hub_inertia
from jaxacs.truth.motion import Acceleration, Attachment, Coupling, Drive

_CHECKED_ANGLES = np.linspace(0, math.tau, 12, endpoint=False).tolist()
_OFF_CENTRE = 0.05  # m


class ArrayDrive(Servo):
    """An array whose mass centre lies on the drive axis g, turned about it by θ. Its inertia is I(θ) = R I Rᵀ.

    It adds (I(θ) − I) ω + I(θ) g θ̇ to the vehicle's momentum, so `spacecraft.inertia` is that at θ = 0, array
    included. The command and the output are θ̇. A drive that has failed or is stuck keeps its angle.
    """

    type = "array_drive"
    counts_as_effort: ClassVar[bool] = False

    axis: Vec3 = number("g, in body axes; normalised. The array turns right-handed about it.", "", DIRECTION)
    normal: Vec3 = number("Where the cells face at θ = 0; made square to g, and normalised.", "", DIRECTION)
    inertia: Mat3 = number("I, of all that turns, about any point of the axis, at θ = 0.", "kg*m**2", INERTIA)
    position: Vec3 = number("Any point of the axis, from the mass centre.", "m", VECTOR, default=(0, 0, 0))
    appendage: str | None = setting("The appendage whose modes, given at θ = 0, turn with it.", default=None)
    max_rate: Scalar | None = number("Either way; none if not given.", "rad/s", default=None, above=0, role="limit")
    max_acceleration: Scalar | None = number("None if not given.", "rad/s**2", default=None, above=0)
    max_angle: Scalar | None = number(
        "A stop either side of θ = 0, if any.", "rad", default=None, above=0, role="limit"
    )

    def for_linear_model(self) -> "ArrayDrive":
        """It is held still there, so its lag says nothing."""
        return self.replaced("time_constant", None)

    @property
    def gimbal(self) -> Gimbal:
        limits = math.inf if self.max_rate is None else self.max_rate, self.max_acceleration, self.max_angle
        return Gimbal(self.axis, across(self.axis, self.normal), self.initial_angle, *limits, self.inertia)

    @property
    def carries(self) -> str | None:
        return self.appendage

    def metrics(self) -> Mapping[str, Metric]:
        return {"peak_array_angle": Metric("Largest angle of any array's drive.", "rad", "angle", "peak")}

    def check(self, scenario: AnyScenario) -> None:
        super().check(scenario)
        require_across(self, "axis", "normal")
        if not self.inertia.is_positive_definite():
            raise InputError("the matrix must be positive definite: all principal moments above 0", "inertia")
        if self.appendage is not None:
            self._check_appendage(self.appendage, scenario)
        if hub_inertia(scenario.spacecraft, scenario.attachments).is_positive_definite() and not self._fits(scenario):
            raise InputError(
                "at some angles it leaves the hub no inertia about one axis. Give the whole vehicle's as "
                "spacecraft.inertia, with the array at an angle of zero",
                "inertia",
            )

    def cautions(self, scenario: AnyScenario) -> Iterator[str]:
        if self.appendage is not None and (offset := self.axis.cross(self.position).norm()) > _OFF_CENTRE:
            yield (
                f"its axis passes {offset:.3g} m from the mass centre, but the coupling of {self.appendage!r} turns "
                "as a whole, as if it passed through it; the modes are right only near an angle of zero"
            )
        if not any(model.type == "sun_tracking" for _, model in walk(scenario)):
            yield 'it follows the Sun only if told to; add an auxiliary of type "sun_tracking"'

    def is_admissible(self, scenario: AnyScenario) -> Any:
        return super().is_admissible(scenario) & self.inertia.is_positive_definite() & self._fits(scenario)

    def turn(self, own: Joint) -> Mat3:
        """R, from the array's axes to the body's."""
        return rotation(self.axis, *cos_sin(own.angle))

    def couple(self, own: Joint, rate: Vec3, drives: Sequence[Drive], clock: Clock) -> Coupling:
        change, inertia = self.change(drives), self._inertia_at(own.angle)
        momentum, reshaping = inertia @ (rate + self.axis * own.rate), mirrored(inertia - self.inertia)
        return Coupling(
            momentum=momentum - self.inertia @ rate,
            torque=momentum.cross(self.axis) * change.angle - inertia @ self._sweep(rate, change),
            derivative=lambda _: change,
            inertia=reshaping,
            reshaping=reshaping,
        )

    def carry(
        self, own: Joint, rate: Vec3, drives: Sequence[Drive], part: Attachment, couple: Callable[[Vec3], Coupling]
    ) -> Coupling:
        change, turn, free = self.change(drives), self.turn(own), part.free_inertia()
        inner, sweep = couple(turn.T @ (rate + self.axis * own.rate)), self._sweep(rate, change)
        inertia = _turned(free * -1 if inner.inertia is None else inner.inertia - free, turn)
        momentum = turn @ inner.momentum
        return Coupling(
            momentum=momentum,
            torque=turn @ inner.torque + momentum.cross(self.axis) * change.angle - inertia @ sweep,
            derivative=lambda hub: inner.derivative(Acceleration(turn.T @ (hub.angular + sweep))),
            inertia=inertia + free,
        )

    def _inertia_at(self, angle: Scalar) -> Mat3:
        """R I Rᵀ, as a polynomial in the cosine and sine, whose matrices are worked out once for the flight."""
        (cosine, sine), along = cos_sin(angle), self.axis.outer(self.axis)
        level, skew = Mat3.diagonal(1.0) - along, Mat3.skew(self.axis)

        def pair(first: Mat3, second: Mat3) -> Mat3:
            product = first @ self.inertia @ second.T
            return product + product.T

        steady, squared = (pair(along, along) + pair(skew, skew)) * 0.5, (pair(level, level) - pair(skew, skew)) * 0.5
        twice = squared * (cosine * cosine) + pair(level, skew) * (cosine * sine)
        return mirrored(steady + pair(along, level) * cosine + pair(along, skew) * sine + twice)

    def _sweep(self, rate: Vec3, change: Joint) -> Vec3:
        """The array's angular acceleration, less the hub's."""
        return self.axis * change.rate + rate.cross(self.axis) * change.angle

    def _check_appendage(self, name: str, scenario: AnyScenario) -> None:
        if name not in scenario.appendages:
            raise unknown("appendage", name, scenario.appendages, "appendage")
        if scenario.appendages[name].free_mass() is not None:
            raise InputError(f"found {name!r}, which moves the mass centre; name one with no translation", "appendage")
        if sum(part.carries == name for part in scenario.attachments.values()) > 1:
            raise InputError(f"found {name!r}, which another drive turns too; give each its own", "appendage")

    def _fits(self, scenario: AnyScenario) -> Any:
        """Whether the hub keeps some inertia about every axis, all the way round."""
        rigid = self.inertia
        if self.appendage is not None:
            rigid -= scenario.appendages[self.appendage].free_inertia()
        rest = hub_inertia(scenario.spacecraft, scenario.attachments) - rigid
        turns = (rotation(self.axis, math.cos(angle), math.sin(angle)) for angle in _CHECKED_ANGLES)
        return functools.reduce(operator.and_, ((rest + _turned(rigid, turn)).is_positive_definite() for turn in turns))


def _turned(tensor: Mat3, turn: Mat3) -> Mat3:
    return mirrored(turn @ tensor @ turn.T)
