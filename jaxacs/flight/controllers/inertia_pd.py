"""Quaternion feedback whose gains are accelerations."""

from collections.abc import Iterator
from typing import Any

from jaxacs.core.geometry.vectors import PerAxis, Vec3
from jaxacs.core.modelling.fields import number
from jaxacs.core.modelling.forms import PER_AXIS
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.records import Demand, Observation
from jaxacs.flight.controllers import Controller
from jaxacs.flight.controllers.pid import period_warnings


class InertiaPD(Controller):
    """τ = −J(kp·sign(q_e.w)·q_e.vector + kd·ω_e), with the nominal J: every axis responds alike, on any vehicle."""

    type = "inertia_pd"
    kp: PerAxis = number("Twice the square of the natural frequency.", "1/s**2", PER_AXIS, min=0)
    kd: PerAxis = number("Twice the damping ratio times the natural frequency.", "1/s", PER_AXIS, min=0)

    def cautions(self, scenario: AnyScenario) -> Iterator[str]:
        kp, kd = (Vec3.of(gain).to_array() for gain in (self.kp, self.kd))
        return period_warnings(scenario, kp, kd, scenario.spacecraft.inertia.to_array())

    def step(self, state: Any, observation: Observation) -> tuple[Any, Demand]:
        attitude, rate = observation.error
        return state, Demand(-(observation.vehicle.inertia @ (attitude.shortest().vector * self.kp + rate * self.kd)))
