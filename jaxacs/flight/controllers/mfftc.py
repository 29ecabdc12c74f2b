"""The neural sliding-mode law of Foroutan, Ghazal and Momeni, as printed and as repaired.

"Design a robust fault tolerant control based on neural network for spacecraft", 2025, eqs. 45, 62 and 63.
"""

import abc
from collections.abc import Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np

from jaxacs.core.extremes import maximum
from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.vectors import PerAxis, Vec3
from jaxacs.core.modelling.columns import Column
from jaxacs.core.modelling.fields import number, setting
from jaxacs.core.modelling.forms import PER_AXIS
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.numerics import Scalar
from jaxacs.core.records import Delivery, Demand, Observation, Vehicle
from jaxacs.flight.approximator import Approximator, weighted_sum
from jaxacs.flight.controllers.sliding_mode import error_and_slope, unsaturated
from jaxacs.flight.networks import Learner

_INPUTS = 7
_UNTRAINED = {"f": 0.0, "g": 1.0}
_NETWORKS = tuple(f"{function}_{axis}" for function in _UNTRAINED for axis in "xyz")
_LAYERS = ("weight", "bias", "output")

OutputWeights = Mapping[str, list[Scalar]]


class NeuralSlidingMode(Learner):
    """Each axis is taken for ë = g₀(f + gτ) − ½ω̇_d, and one network of [q; ω] stands for each f and each g.

    The state is their output weights. The hidden layers change only by training.
    """

    layout: ClassVar[tuple[str, ...]] = ("hidden",)

    slope: PerAxis = number("λ, the slope of the surface.", "1/s", PER_AXIS, above=0)
    gain: PerAxis = number("k, the switching torque.", "N*m", PER_AXIS, min=0)
    gamma_f: PerAxis = number("γ_f, how fast f̂ adapts.", "", PER_AXIS, min=0)
    gamma_g: PerAxis = number("γ_g, how fast ĝ adapts.", "", PER_AXIS, min=0)
    min_effectiveness: Scalar = number("The floor under ĝ, where it also stops falling.", default=0.1, above=0)
    fixed_gain: bool = setting(
        "Multiply the feedback by ĝ as trained, so that only adaptation changes the loop's gain.", default=False
    )
    hidden: tuple[int, int, int] = setting("Hidden units for x, y and z.", default=(4, 6, 7), min=1, max=32)
    seed: int = setting("Picks the untrained hidden layers.", default=0, min=0, max=2**32 - 1)

    @abc.abstractmethod
    def input_scale(self, vehicle: Vehicle) -> Vec3:
        """g₀."""

    @abc.abstractmethod
    def switch(self, surface: Vec3) -> Vec3: ...

    @abc.abstractmethod
    def gate(self, delivery: Delivery) -> Scalar:
        """χ, the share of the adaptation that goes ahead."""

    def initial_weights(self) -> dict[str, Any]:
        generator = np.random.RandomState(self.seed)  # NumPy promises that this stream will never change
        networks = {
            name: Approximator.random(generator, _INPUTS, units, _UNTRAINED[name[0]])
            for name, units in zip(_NETWORKS, 2 * self.hidden, strict=True)
        }
        return {f"{name}.{layer}": getattr(network, layer) for name, network in networks.items() for layer in _LAYERS}

    @property
    def networks(self) -> dict[str, Approximator]:
        """The six networks, `f_x` to `g_z`, as they are before the flight."""
        weights = self.with_weights().weights
        return {name: Approximator(*(weights[f"{name}.{layer}"] for layer in _LAYERS)) for name in _NETWORKS}

    def estimates(self, attitude: Quaternion, rate: Vec3, state: OutputWeights | None = None) -> tuple[Vec3, Vec3]:
        """f̂ in N·m and ĝ, before its floor: in a `state` of the flight, or else before any adaptation."""
        inputs = [*attitude, *rate]
        values = [
            network(inputs) if state is None else weighted_sum(state[name], network.features(inputs))
            for name, network in self.networks.items()
        ]
        return Vec3(*values[:3]), Vec3(*values[3:])

    def predict(self, state: OutputWeights, observation: Observation, torque: Vec3) -> tuple[OutputWeights, Vec3]:
        f, g = self._estimates(state, observation)
        return state, (f + g * torque) * self.input_scale(observation.vehicle) * 2

    def init(self, vehicle: Vehicle) -> OutputWeights:
        return {name: list(jnp.asarray(network.output)) for name, network in self.networks.items()}

    def step(self, state: OutputWeights, observation: Observation) -> tuple[OutputWeights, Demand]:
        (f, g), (_, change) = self._estimates(state, observation), error_and_slope(observation)
        wanted, switching = -change * self.slope, self.switch(self.surface(observation)) * self.gain
        if self.fixed_gain:
            trained = self._estimates(None, observation)[1].map(maximum, self.min_effectiveness)
            wanted, switching = wanted * trained, switching * trained
        if observation.target.moves:
            wanted += observation.error.attitude.to_body(observation.target.acceleration) * 0.5
        torque = wanted / self.input_scale(observation.vehicle) - f - switching
        return state, Demand(torque / g.map(maximum, self.min_effectiveness))

    def adapt(
        self, state: OutputWeights, observation: Observation, demand: Demand, delivery: Delivery
    ) -> OutputWeights:
        def projected(push: Scalar, g: Scalar) -> Scalar:
            return jnp.where((g <= self.min_effectiveness) & (push < 0), 0, push)

        signal = self.surface(observation) * (self.gate(delivery) * observation.clock.period)
        push = (signal * demand.torque).map(projected, self._estimates(state, observation)[1])
        steps = (*(signal * self.gamma_f), *(push * self.gamma_g))
        inputs = [*observation.estimate.attitude, *observation.estimate.rate]
        return {
            name: [old + step * feature for old, feature in zip(state[name], network.features(inputs), strict=True)]
            for (name, network), step in zip(self.networks.items(), steps, strict=True)
        }

    def surface(self, observation: Observation) -> Vec3:
        error, change = error_and_slope(observation)
        return change + error * self.slope

    def describe_columns(self, scenario: AnyScenario) -> Mapping[str, Column]:
        return {
            "s": Column("The sliding variable.", "1/s"),
            "f": Column("The networks' estimate of f.", "N*m"),
            "g": Column("Their estimate of g."),
        }

    def columns(self, state: OutputWeights, observation: Observation) -> Mapping[str, Scalar]:
        f, g = self._estimates(state, observation)
        surface = {f"s_{axis}": value for axis, value in zip("xyz", self.surface(observation), strict=True)}
        return surface | dict(zip(_NETWORKS, (*f, *g), strict=True))

    def _estimates(self, state: OutputWeights | None, observation: Observation) -> tuple[Vec3, Vec3]:
        return self.estimates(observation.estimate.attitude, observation.estimate.rate, state)


class MFFTC(NeuralSlidingMode):
    """s = ė + λe;  τ = [−f̂ + (½ω̇_d − λė)/g₀ − k·tanh(s/φ)]/ĝ, on each axis, with g₀ = 1/(2J_ii).

    f̂ = w_f·ζ_f and ĝ = w_g·ζ_g are networks of [q; ω] that adapt by ẇ_f = χγ_f·s·ζ_f and ẇ_g = χγ_g·s·τ·ζ_g.
    χ shuts while an actuator saturates. This is Foroutan, Ghazal and Momeni's law, repaired.
    """

    type = "mfftc"
    boundary: PerAxis = number("φ, the boundary layer.", "1/s", PER_AXIS, above=0)

    def input_scale(self, vehicle: Vehicle) -> Vec3:
        return 0.5 / vehicle.inertia.main_diagonal()

    def switch(self, surface: Vec3) -> Vec3:
        return (surface / self.boundary).map(jnp.tanh)

    def gate(self, delivery: Delivery) -> Scalar:
        return unsaturated(delivery)


class PrintedMFFTC(NeuralSlidingMode):
    """`mfftc` with the paper's gains, sign(s) for tanh(s/φ), g₀ = 1 and χ = 1. It is in effect a relay.

    The sign of λė is corrected and ĝ has a floor, without which it crosses zero.
    """

    type = "mfftc_printed"
    slope: PerAxis = number("λ, the slope of the surface.", "1/s", PER_AXIS, default=4, above=0)
    gain: PerAxis = number("k, the switching torque.", "N*m", PER_AXIS, default=9, min=0)
    gamma_f: PerAxis = number("γ_f, how fast f̂ adapts.", "", PER_AXIS, default=0.01, min=0)
    gamma_g: PerAxis = number("γ_g, how fast ĝ adapts.", "", PER_AXIS, default=0.01, min=0)

    def input_scale(self, vehicle: Vehicle) -> Vec3:
        return Vec3.of(1.0)

    def switch(self, surface: Vec3) -> Vec3:
        return surface.map(jnp.sign)

    def gate(self, delivery: Delivery) -> Scalar:
        return 1.0
