"""An index for keep-out cones, and for the Sun on the arrays."""

from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.modelling.fields import number, part
from jaxacs.core.modelling.forms import DIRECTION
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.numerics import Scalar
from jaxacs.flight.guidance.directions import Direction, angle_between
from jaxacs.simulation.sample import Sample
from jaxacs.simulation.scoring.indices import IntervalIndex


class Angle(IntervalIndex):
    """The true angle from a body axis to a direction in the sky or on the ground."""

    type = "angle"
    boresight: Vec3 = number("The body axis, such as a camera's or an array's normal.", "", DIRECTION)
    target: Direction = part("What the angle is measured to.", Direction)

    def subject(self, scenario: AnyScenario) -> tuple[str, str]:
        return f"Angle to the {self.target.type.replace('_', ' ')}", "rad"

    def value(self, sample: Sample) -> Scalar:
        direction = self.target.seen_from(sample.surroundings_at(sample.clock))
        return angle_between(sample.motion.attitude.to_reference(self.boresight), direction)
