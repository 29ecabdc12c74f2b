"""Quaternion feedback, with and without an integral."""

from collections.abc import Iterator, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxacs.core.extremes import clip
from jaxacs.core.geometry.vectors import PerAxis, Vec3
from jaxacs.core.modelling.columns import Column
from jaxacs.core.modelling.fields import number, setting
from jaxacs.core.modelling.forms import PER_AXIS
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.numerics import Scalar
from jaxacs.core.records import Delivery, Demand, Observation, Vehicle
from jaxacs.flight.controllers import Controller


def period_warnings(scenario: AnyScenario, kp: Any, kd: Any, scale: Any) -> Iterator[str]:
    """For a held torque −scale·(kp·θ/2 + kd·ω), which is stable only while T < 2J/kd and T < 4kd/kp."""
    mobility = np.linalg.solve(scenario.actual().sampled_inertia.to_array(), scale)
    paces = {"kd": abs(np.linalg.eigvals(mobility @ np.diag(kd))).max() / 2}
    paces["kp"] = (kp[kd > 0] / (4 * kd[kd > 0])).max(initial=0)
    period, vehicle = scenario.simulation.control_period, scenario.vehicle
    slack = min((_slack(vehicle.actuators[name].time_constant, period) for name in vehicle.torquers), default=1)
    if paces["kd"] * period <= slack:
        del paces["kd"]
    gain, pace = max(paces.items(), key=lambda item: item[1])
    if pace * period > 1:
        yield f"the control period is too long for {gain}, so the loop is unstable; keep it under {1 / pace:.3g} s"


def _slack(lag: Any, period: float) -> float:
    """How far past T = 2J/kd an actuator's lag keeps the loop on the rate stable, by Jury's test."""
    if lag is None:
        return 1.0
    left = np.exp(-period / lag)
    late = (1 - left) * lag / period
    return min((1 + left) / (1 + left - 2 * late), (1 - left) / (2 * (late - left)))


class PD(Controller):
    """τ = −kp·sign(q_e.w)·q_e.vector − kd·ω_e."""

    type = "pd"
    kp: PerAxis = number("Gain on the error quaternion's vector part.", "N*m", PER_AXIS, min=0)
    kd: PerAxis = number("Gain on the rate error.", "N*m*s/rad", PER_AXIS, min=0)
    shortest_path: bool = setting("Turn the shorter way; if false, drop the sign(q_e.w).", default=True)
    feedforward: bool = setting("Add the nominal gyroscopic and reference torques.", default=False)

    def cautions(self, scenario: AnyScenario) -> Iterator[str]:
        kp, kd = (Vec3.of(gain).to_array() for gain in (self.kp, self.kd))
        return period_warnings(scenario, kp, kd, np.eye(3))

    def step(self, state: Any, observation: Observation) -> tuple[Any, Demand]:
        torque = -self.error(observation) * self.kp - observation.error.rate * self.kd
        return state, Demand(torque + observation.feedforward if self.feedforward else torque)

    def error(self, observation: Observation) -> Vec3:
        error = observation.error.attitude
        return (error.shortest() if self.shortest_path else error).vector


class PID(PD):
    """PD plus a torque I with İ = −ki·sign(q_e.w)·q_e.vector.

    Against windup, an axis stops integrating while an actuator saturates and integrating would add to the
    torque that is already going undelivered about that axis.
    """

    type = "pid"
    ki: PerAxis = number("Gain on the integral of the error.", "N*m/s", PER_AXIS, min=0)
    anti_windup: bool = setting("Stop integrating into saturation.", default=True)
    max_integral: PerAxis | None = number("Limit on the torque I.", "N*m", PER_AXIS, default=None, min=0)

    def init(self, vehicle: Vehicle) -> Vec3:
        return Vec3.zero()

    def step(self, state: Vec3, observation: Observation) -> tuple[Vec3, Demand]:
        _, demand = super().step(None, observation)
        return state, Demand(demand.torque + state)

    def adapt(self, state: Vec3, observation: Observation, demand: Demand, delivery: Delivery) -> Vec3:
        change = -self.error(observation) * self.ki * observation.clock.period
        if self.anti_windup:

            def unless_winding(step: Scalar, asked: Scalar, given: Scalar) -> Scalar:
                # The margin keeps rounding in the allocation from counting as a shortfall.
                short = (asked - given) * jnp.sign(step) > 1e-5 * abs(asked)
                return jnp.where((delivery.load > 1) & short, 0, step)

            change = change.map(unless_winding, demand.torque, delivery.torque)
        if self.max_integral is None:
            return state + change
        return (state + change).map(clip, -self.max_integral, self.max_integral)

    def describe_columns(self, scenario: AnyScenario) -> Mapping[str, Column]:
        return {"integral": Column("The integral term.", "N*m")}

    def columns(self, state: Vec3, observation: Observation) -> Mapping[str, Scalar]:
        return {f"integral_{axis}": torque for axis, torque in zip("xyz", state, strict=True)}
