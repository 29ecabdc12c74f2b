"""Two conventional sliding-mode laws, and the terms that they share with the neural one."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp

from jaxacs.core.extremes import maximum
from jaxacs.core.geometry.vectors import PerAxis, Vec3
from jaxacs.core.modelling.columns import Column
from jaxacs.core.modelling.fields import number
from jaxacs.core.modelling.forms import PER_AXIS
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.numerics import Scalar
from jaxacs.core.records import Delivery, Demand, Observation, Vehicle
from jaxacs.flight.controllers import Controller

_GATE_WIDTH = 0.05
_SOFTENING = 1e-8
_LEAST_SCALAR_PART = 0.1


def error_and_slope(observation: Observation) -> tuple[Vec3, Vec3]:
    """e, the vector part of the error quaternion the shorter way round, and ė = ½(e₀I + [e×]) ω_e."""
    attitude = observation.error.attitude.shortest()
    return attitude.vector, attitude.derivative(observation.error.rate).vector


def unsaturated(delivery: Delivery) -> Scalar:
    """The gate χ against windup, which falls smoothly from 1 to 0 as the busiest actuator saturates."""
    return jax.nn.sigmoid((1 - delivery.load) / _GATE_WIDTH)


class AdaptiveSMC(Controller):
    """s = ω_e + λe;  τ = τ_ff − J(λė + k·s) − κ·tanh(s/φ);  κ̇ = γ(χ|s| − σκ), from κ = 0.

    τ_ff is the nominal gyroscopic and reference torque. χ shuts while an actuator saturates.
    """

    type = "asmc"
    slope: PerAxis = number("λ, the slope of the surface.", "1/s", PER_AXIS, above=0)
    gain: PerAxis = number("k, the rate of reaching it.", "1/s", PER_AXIS, min=0)
    boundary: PerAxis = number("φ, the boundary layer.", "rad/s", PER_AXIS, above=0)
    gamma: PerAxis = number("γ, how fast the switching torque κ grows.", "N*m/rad", PER_AXIS, min=0)
    leakage: PerAxis = number("σ, which bounds κ at |s|/σ.", "rad/(N*m*s)", PER_AXIS, above=0)

    def init(self, vehicle: Vehicle) -> Vec3:
        return Vec3.zero()

    def step(self, state: Vec3, observation: Observation) -> tuple[Vec3, Demand]:
        surface, (_, change) = self.surface(observation), error_and_slope(observation)
        linear = observation.vehicle.inertia @ (change * self.slope + surface * self.gain)
        return state, Demand(observation.feedforward - linear - state * (surface / self.boundary).map(jnp.tanh))

    def adapt(self, state: Vec3, observation: Observation, demand: Demand, delivery: Delivery) -> Vec3:
        steady = abs(self.surface(observation)) * unsaturated(delivery) / self.leakage
        decay = Vec3.of(self.gamma) * self.leakage * -observation.clock.period
        return state + (state - steady) * decay.map(jnp.expm1)

    def surface(self, observation: Observation) -> Vec3:
        return observation.error.rate + error_and_slope(observation)[0] * self.slope

    def describe_columns(self, scenario: AnyScenario) -> Mapping[str, Column]:
        return {"kappa": Column("κ, the switching torque.", "N*m")}

    def columns(self, state: Vec3, observation: Observation) -> Mapping[str, Scalar]:
        return {f"kappa_{axis}": torque for axis, torque in zip("xyz", state, strict=True)}


class NonsingularFastTerminalSMC(Controller):
    """s = e + a·e|e| + b·sig(ė, p), with sig(x, p) = sign(x)|x|^p.

    The torque gives the nominal body ë = −sig(ė, 2 − p)(1 + 2a|e|)/(b·p) − k·s − η·tanh(s/φ).
    """

    type = "nftsmc"
    error_weight: PerAxis = number("a, which speeds the approach from afar.", "", PER_AXIS, min=0)
    rate_weight: PerAxis = number("b, the weight of the rate, in seconds to the power p.", "", PER_AXIS, above=0)
    exponent: Scalar = number("p, the power of the rate.", default=5 / 3, above=1, below=2)
    gain: PerAxis = number("k, the linear reaching gain.", "1/s**2", PER_AXIS, min=0)
    switching_gain: PerAxis = number("η, the switching gain.", "1/s**2", PER_AXIS, min=0)
    boundary: PerAxis = number("φ, the boundary layer.", "", PER_AXIS, above=0)

    def step(self, state: Any, observation: Observation) -> tuple[Any, Demand]:
        (e, change), rate = error_and_slope(observation), observation.error.rate
        # |ė|^(p − 1), rounded off at zero, serves both powers: a power costs more than the rest of the law.
        stretch = change.map(lambda x: (x * x + _SOFTENING) ** ((self.exponent - 1) / 2))
        surface = e + e * abs(e) * self.error_weight + change * stretch * self.rate_weight
        sliding = change / stretch * (1 + abs(e) * self.error_weight * 2) / self.rate_weight / self.exponent
        reaching = surface * self.gain + (surface / self.boundary).map(jnp.tanh) * self.switching_gain
        wanted = e * (rate.dot(rate) / 4) - sliding - reaching
        # The inverse of ė's matrix, kept finite near half a turn.
        scalar = abs(observation.error.attitude.w)
        along = e * (e.dot(wanted) / maximum(scalar, _LEAST_SCALAR_PART))
        acceleration = (wanted * scalar - e.cross(wanted) + along) * 2
        return state, Demand(observation.feedforward + observation.vehicle.inertia @ acceleration)
