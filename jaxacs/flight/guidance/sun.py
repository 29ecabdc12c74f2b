"""Pointing at the Sun."""

from typing import Any

from jaxacs.core.errors import InputError
from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.modelling.fields import number
from jaxacs.core.modelling.forms import DIRECTION
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.timing.clock import Clock
from jaxacs.flight.guidance import Navigation, Reference
from jaxacs.flight.guidance.aligned import triad

_LEAST_SINE = 0.01


class SunPointing(Reference):
    """`axis` at the Sun, in eclipse too, and `north_axis` as near to the inertial z as that allows."""

    type = "sun"
    aims_at_the_sun = True
    axis: Vec3 = number("The body axis to point, such as a panel's normal.", "", DIRECTION, default=(0, 0, 1))
    north_axis: Vec3 = number("Fixes the roll about the line to the Sun.", "", DIRECTION, default=(0, 1, 0))

    def check(self, scenario: AnyScenario) -> None:
        if not self.is_admissible(scenario):
            found = f"found {self.north_axis.to_array().round(6).tolist()}, which lies along axis"
            raise InputError(f"{found}; give a body direction across it", "north_axis")

    def is_admissible(self, scenario: AnyScenario) -> Any:
        return self.axis.cross(self.north_axis).norm() > _LEAST_SINE

    def attitude_at(self, clock: Clock, navigate: Navigation) -> Quaternion:
        # The Sun never comes within 66° of the pole, so the roll is always defined.
        inertial = triad(navigate(clock).sun_direction, Vec3(0.0, 0.0, 1.0))
        return Quaternion.from_matrix(inertial.T @ triad(self.axis, self.north_axis))
