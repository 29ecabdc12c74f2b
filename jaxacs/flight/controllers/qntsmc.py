"""Azimi and Nemati's terminal sliding-mode law, and the linear surface that they compare it with.

The quantizer in their names is a modulator, which the scenario puts after any controller.
"""

import abc
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp

from jaxacs.core.extremes import maximum
from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.vectors import PerAxis, Vec3
from jaxacs.core.modelling.columns import Column
from jaxacs.core.modelling.fields import number
from jaxacs.core.modelling.forms import PER_AXIS
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.numerics import Scalar
from jaxacs.core.records import Demand, Observation, Vehicle
from jaxacs.flight.controllers import Controller

# P is singular at half a turn. Within 5.7° of it, 1/e₀ gives way to a line through zero.
_LEAST_SCALAR_PART = 0.05
_SOFTENING = 1e-8


class ReachingLaw(Controller):
    """τ = feedforward + J·(the ω̇_e that holds S) − ks·S − d1·S/(|S| + ε), with the nominal rigid body's J."""

    ks: PerAxis = number("K_s, the gain on the surface S.", "N*m*s", PER_AXIS, min=0)
    d1: PerAxis = number("D₁, the switching torque.", "N*m", PER_AXIS, min=0)
    epsilon: Scalar = number("ε, the boundary layer; 0 is the bare sign, which chatters.", "1/s", default=0.01, min=0)

    @abc.abstractmethod
    def surface(self, state: Any, error: Quaternion, rate: Vec3) -> tuple[Vec3, Vec3]:
        """S, and the ω̇_e that keeps it constant, for an error taken the shorter way and its rate ω_e."""

    def step(self, state: Any, observation: Observation) -> tuple[Any, Demand]:
        surface, holding = self._observed(state, observation)
        width = abs(surface) + self.epsilon
        switching = surface / width.map(lambda each: jnp.where(each > 0, each, 1))
        equivalent = observation.feedforward + observation.vehicle.inertia @ holding
        return state, Demand(equivalent - surface * self.ks - switching * self.d1)

    def describe_columns(self, scenario: AnyScenario) -> Mapping[str, Column]:
        return {"surface": Column("The sliding variable.", "1/s")}

    def columns(self, state: Any, observation: Observation) -> Mapping[str, Scalar]:
        surface, _ = self._observed(state, observation)
        return {f"surface_{axis}": each for axis, each in zip("xyz", surface, strict=True)}

    def _observed(self, state: Any, observation: Observation) -> tuple[Vec3, Vec3]:
        return self.surface(state, observation.error.attitude.shortest(), observation.error.rate)


class QNTSMC(ReachingLaw):
    """Azimi and Nemati's nonsingular terminal sliding mode: S = c1·e + c2·sig^α₁(e) + sig^α₂(ė).

    τ = (the torque that holds S on the nominal rigid body) − ks·S − d1·S/(|S| + ε), with e = q_e.vector.
    The surface is terminal only for α₂ > 1.
    """

    type = "qntsmc"
    c1: PerAxis = number("C₁, the weight of the error.", "1/s", PER_AXIS, default=1, min=0)
    c2: PerAxis = number("C₂, the weight of its power.", "1/s", PER_AXIS, default=1, min=0)
    alpha1: Scalar = number("α₁, the power of the error.", default=3, min=1)
    alpha2: Scalar = number("α₂, the power of its rate. Above 1 it needs a larger ks.", default=1, min=1, below=2)

    def surface(self, state: Any, error: Quaternion, rate: Vec3) -> tuple[Vec3, Vec3]:
        e, drift = error.vector, error.derivative(rate).vector
        power, slope = _signed_power(e, self.alpha1)
        drift_power, drift_slope = _signed_power(drift, self.alpha2)
        # ë = ½ P ω̇_e − ¼ |ω_e|² e with P = e₀ I + [e×], so that S stays put when ½ P ω̇_e = −y.
        y = (slope * self.c2 + self.c1) * drift / drift_slope - e * (rate.dot(rate) / 4)
        reciprocal = error.w / maximum(error.w * error.w, _LEAST_SCALAR_PART**2)
        holding = (y * error.w - e.cross(y) + e * (e.dot(y) * reciprocal)) * -2
        return e * self.c1 + power * self.c2 + drift_power, holding


class QSMC(ReachingLaw):
    """Sliding mode on a linear surface with an integral: S = ω_e + kp·e + ki·∫e dt.

    τ = (the torque that holds S on the nominal rigid body) − ks·S − d1·S/(|S| + ε), with e = q_e.vector.
    """

    type = "qsmc"
    kp: PerAxis = number("K_p, the weight of the error.", "1/s", PER_AXIS, min=0)
    ki: PerAxis = number("K_i, the weight of its integral.", "1/s**2", PER_AXIS, default=0, min=0)

    def init(self, vehicle: Vehicle) -> Vec3:
        return Vec3.zero()

    def step(self, state: Vec3, observation: Observation) -> tuple[Vec3, Demand]:
        _, demand = super().step(state, observation)
        return state + observation.error.attitude.shortest().vector * observation.clock.period, demand

    def surface(self, state: Vec3, error: Quaternion, rate: Vec3) -> tuple[Vec3, Vec3]:
        e, drift = error.vector, error.derivative(rate).vector
        return rate + e * self.kp + state * self.ki, -(drift * self.kp + e * self.ki)


def _signed_power(x: Vec3, exponent: Scalar) -> tuple[Vec3, Vec3]:
    """`signed_power` and its slope, which is never zero, for the price of one power on each axis."""
    square = x * x + _SOFTENING
    scale = square.map(lambda each: jnp.exp(jnp.log(each) * ((exponent - 1) / 2)))
    return x * scale, scale * (x * x / square * (exponent - 1) + 1)
