"""An ideal torque actuator."""

from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.modelling.fields import number
from jaxacs.core.modelling.forms import DIRECTION
from jaxacs.core.numerics import Scalar
from jaxacs.core.records import Channel
from jaxacs.truth.actuators import Actuator


class IdealTorque(Actuator):
    """τ = axis × output, at once and with nothing stored."""

    type = "torque"
    axis: Vec3 = number("The body axis it turns about; normalised.", "", DIRECTION)
    max_torque: Scalar | None = number(
        "Its limit, either way; none if not given.", "N*m", default=None, above=0, role="limit"
    )

    def channel(self) -> Channel:
        limit = float("inf") if self.max_torque is None else self.max_torque
        return Channel(self.type, -limit, limit, torque=self.axis, axis=self.axis)
