"""The saturated variable-structure law."""

from collections.abc import Iterator, Mapping

import jax.numpy as jnp
import numpy as np

from jaxacs.core.geometry.vectors import Mat3, Vec3
from jaxacs.core.modelling.columns import Column
from jaxacs.core.modelling.fields import number, setting
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.modelling.model import require_order
from jaxacs.core.numerics import Scalar
from jaxacs.core.records import Demand, Observation, TrackingError, Vehicle
from jaxacs.flight.controllers import Controller


class SaturatedVSC(Controller):
    """Bustan, Hosseini Sani and Pariz's fault-tolerant tracking law, which never exceeds its torque limit.

    p = slope + k²;  s = ω_e + p·e;  τ_i = −max_torque·s_i / (|s_i| + p·δ);  k̇ = −r·k, with r from their eq. 18.
    """

    type = "vsc"
    max_torque: Scalar = number("The bound u_max on each axis.", "N*m", above=0, role="limit")
    delta: Scalar = number("Boundary layer δ; the small-signal gain is u_max/δ.", default=0.02, above=0)
    gamma: Scalar = number("Adaptation weight γ.", default=0.002, above=0)
    initial_gain: Scalar = number("k at t = 0.", default=2.5, min=0)
    slope: Scalar = number("The slope of the surface once k has decayed.", "1/s", default=1, above=0)
    min_effectiveness: Scalar = number("The least that the adaptation assumes.", default=0.1, min=0, max=1)
    max_effectiveness: Scalar = number("The most that the adaptation assumes.", default=1, min=0)
    adaptive: bool = setting("Let k decay; if false it keeps its initial value.", default=True)
    shortest_path: bool = setting("Turn the shorter way. The paper's law does not.", default=True)

    def check(self, scenario: AnyScenario) -> None:
        require_order(self, "min_effectiveness", "max_effectiveness")

    def cautions(self, scenario: AnyScenario) -> Iterator[str]:
        least_moment = np.linalg.eigvalsh(scenario.spacecraft.inertia.to_array())[0]
        least = scenario.simulation.control_period * self.max_torque / (2 * least_moment * self.slope)
        if self.delta <= least:
            yield f"delta = {self.delta:g} will chatter at this control period; keep it above {least:.3g}"

    def init(self, vehicle: Vehicle) -> Scalar:
        return self.initial_gain

    def step(self, state: Scalar, observation: Observation) -> tuple[Scalar, Demand]:
        error = observation.error
        if self.shortest_path:
            error = error._replace(attitude=error.attitude.shortest())
        torque, decay = self.law(state, error, observation.vehicle.inertia)
        # The rate reaches hundreds per second, where an Euler step would flip the sign of k.
        return state * jnp.exp(-observation.clock.period * decay) if self.adaptive else state, Demand(torque)

    def law(self, gain: Scalar, error: TrackingError, inertia: Mat3) -> tuple[Vec3, Scalar]:
        """The torque, and the decay rate r of the gain k."""
        e, rate, speed = error.attitude.vector, error.rate, abs(error.rate)
        p = self.slope + gain * gain
        surface = rate + e * p
        softness = 1 / (abs(surface) + p * self.delta)
        b = p * (1 + self.delta)
        least = speed / (speed + b) * (self.min_effectiveness * b)
        most = speed * abs(e) * softness * (self.max_effectiveness * p)
        push = self.max_torque * (least + most).sum() + self.gamma / 2 * e.dot(surface)
        # 1 − w, in a form that rounding cannot make negative. The energy vanishes at perfect tracking.
        energy = rate.dot(inertia @ rate) + self.gamma * (e.dot(e) + (1 - error.attitude.w) ** 2)
        return surface * softness * -self.max_torque, push / (energy + 1e-9)

    def describe_columns(self, scenario: AnyScenario) -> Mapping[str, Column]:
        return {"k": Column("The adaptive gain.")}

    def columns(self, state: Scalar, observation: Observation) -> Mapping[str, Scalar]:
        return {"k": state}
