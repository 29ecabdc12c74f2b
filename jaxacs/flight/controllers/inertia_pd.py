"""Quaternion feedback whose gains are accelerations."""

from typing import Any

from jaxacs.core.fields import number
from jaxacs.core.forms import PER_AXIS
from jaxacs.core.records import Demand, Observation
from jaxacs.core.vectors import PerAxis
from jaxacs.flight.controllers import Controller


class InertiaPD(Controller):
    """τ = −J(kp·sign(q_e.w)·q_e.vector + kd·ω_e), with the nominal J: every axis responds alike, on any vehicle."""

    type = "inertia_pd"
    kp: PerAxis = number("Twice the square of the natural frequency.", "1/s**2", PER_AXIS, min=0)
    kd: PerAxis = number("Twice the damping ratio times the natural frequency.", "1/s", PER_AXIS, min=0)

    def step(self, state: Any, observation: Observation) -> tuple[Any, Demand]:
        attitude, rate = observation.error
        return state, Demand(-(observation.vehicle.inertia @ (attitude.shortest().vector * self.kp + rate * self.kd)))
