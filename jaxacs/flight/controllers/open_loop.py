"""Controllers that look at nothing."""

from typing import Any

from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.modelling.fields import number
from jaxacs.core.modelling.forms import VECTOR
from jaxacs.core.records import Demand, Observation
from jaxacs.flight.controllers import Controller


class NoControl(Controller):
    """Demands no torque."""

    type = "none"
    reads_the_estimate = demands_torque = False

    def step(self, state: Any, observation: Observation) -> tuple[Any, Demand]:
        return state, Demand(Vec3.zero())


class ConstantDemand(Controller):
    """Demands a fixed torque."""

    type = "constant"
    reads_the_estimate = False
    torque: Vec3 = number("The demanded body torque.", "N*m", VECTOR)

    def step(self, state: Any, observation: Observation) -> tuple[Any, Demand]:
        return state, Demand(self.torque)
