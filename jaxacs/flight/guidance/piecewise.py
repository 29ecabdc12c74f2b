"""A reference whose quaternion is given by formulas, one set for each stretch of time."""

import itertools
from collections.abc import Mapping

from jaxacs.core.errors import InputError
from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.modelling.fields import number, table
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.modelling.model import Model
from jaxacs.core.numerics import Scalar, select
from jaxacs.core.timing.clock import Clock
from jaxacs.core.timing.signals import Signal, Varying, signal, value_at
from jaxacs.flight.guidance import Navigation, Reference


class Segment(Model):
    """The four components of a quaternion, as signals of the time since t = 0. They are normalised."""

    start: Scalar = number("When this segment takes over.", "s", default=0)
    w: Varying = signal("The scalar part.", default=0)
    x: Varying = signal("The vector part's x.", default=0)
    y: Varying = signal("The vector part's y.", default=0)
    z: Varying = signal("The vector part's z.", default=0)

    def check(self, scenario: AnyScenario) -> None:
        if not any(isinstance(part, Signal) or part != 0 for part in (self.w, self.x, self.y, self.z)):
            raise InputError("found a zero quaternion; give at least one of w, x, y and z")

    def at(self, clock: Clock) -> Quaternion:
        w, *vector = (value_at(getattr(self, name), clock.stream(name)) for name in "wxyz")
        return Quaternion(w, Vec3(*vector))


class Piecewise(Reference):
    """Analytic segments. Rate and acceleration are those within a segment: a jump is never differentiated."""

    type = "piecewise"
    segments: Mapping[str, Segment] = table("The segments, in order of their start.", Segment)

    def check(self, scenario: AnyScenario) -> None:
        if not self.segments:
            raise InputError("found none; add a table such as [reference.segments.first]", "segments")
        for (_, earlier), (name, later) in itertools.pairwise(self.segments.items()):
            if later.start <= earlier.start:
                found = f"found {later.start:g} s; it must be later than the segment before, at {earlier.start:g} s"
                raise InputError(found, f"segments.{name}.start")

    def attitude_at(self, clock: Clock, navigate: Navigation) -> Quaternion:
        (name, first), *rest = self.segments.items()
        attitude = first.at(clock.stream(name))
        for name, segment in rest:
            attitude = select(clock.has_reached(segment.start), segment.at(clock.stream(name)), attitude)
        return attitude.normalised()
