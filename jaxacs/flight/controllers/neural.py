"""Any control law, plus a small recurrent network that corrects it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.modelling.columns import Column
from jaxacs.core.modelling.fields import number, setting
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.numerics import Scalar
from jaxacs.core.records import Delivery, Demand, Observation, Vehicle
from jaxacs.flight.controllers.wrapper import Wrapper
from jaxacs.flight.freshness import ReadingAge
from jaxacs.flight.networks import Learner

_INPUTS = 12
# The cells' time constants start evenly spread in the logarithm over this range of control periods.
_SHORTEST = 2
_LONGEST = 100


class TorqueBalance(NamedTuple):
    """The gyro's last `rate`, the mean torque `explained` since, and the torque that its change left `unexplained`."""

    rate: Vec3
    explained: Vec3
    unexplained: Vec3
    age: ReadingAge

    def after(self, observation: Observation, sent: Vec3) -> "TorqueBalance":
        """One period later, in which this torque was `sent`."""
        age, interval = self.age.step(observation.is_fresh("rate"), observation.clock)
        inertia, rate = observation.vehicle.inertia, observation.estimate.rate
        explained = interval.mean(self.explained, sent - self.rate.cross(inertia @ self.rate))
        unexplained = (inertia @ (rate - self.rate) / interval.duration - explained) * interval.valid
        rate, unexplained = interval.updated((rate, unexplained), (self.rate, self.unexplained))
        return TorqueBalance(rate, explained, unexplained, age)


class NeuralState(NamedTuple):
    """The base law's state, the cells and the balance; then, of the sample before, the torque sent and the residual."""

    base: Any
    cells: jax.Array
    balance: TorqueBalance
    sent: Vec3
    residual: Vec3


class Neural(Wrapper, Learner):
    """τ = the base law's torque + max_torque·tanh(V·[x, m, z]). V starts at zero, so untrained it is the base law.

    The inputs x are q_e.vector, ω_e, the torque last sent, and the torque that the last change of rate leaves
    unexplained on the nominal body, which is what reveals a fault. Each cell of the memory m relaxes towards
    tanh(W·[x, m]) with a time constant of its own, and z = tanh(A·[x, m]). There are no biases, so the
    residual vanishes at rest on target.
    """

    type = "neural"
    layout = ("memory", "hidden")
    has_memory = True

    max_torque: Scalar = number("The most that the network adds about each axis.", "N*m", above=0, role="limit")
    error_scale: Scalar = number("The error that the network sees as 1.", "rad", default=math.radians(5), above=0)
    memory: int = setting("Recurrent cells.", default=12, min=0, max=256)
    hidden: int = setting("Hidden units.", default=16, min=0, max=256)

    def initial_weights(self) -> Mapping[str, Any]:
        generator, seen = np.random.RandomState(0), _INPUTS + self.memory  # a stream that NumPy never changes
        return {
            "cells": generator.standard_normal((self.memory, seen)) / math.sqrt(seen),
            "log_periods": np.linspace(math.log(_SHORTEST), math.log(_LONGEST), self.memory),
            "hidden": generator.standard_normal((self.hidden, seen)) / math.sqrt(seen),
            "output": np.zeros((3, seen + self.hidden)),
        }

    def check(self, scenario: AnyScenario) -> None:
        if isinstance(self.base, Neural):
            raise InputError('found "neural" inside "neural"; give the one network more units instead', "base.type")
        super().check(scenario)

    def init(self, vehicle: Vehicle) -> NeuralState:
        zero = Vec3.zero()
        balance = TorqueBalance(zero, zero, zero, ReadingAge.none())
        return NeuralState(self.base.init(vehicle), jnp.zeros(self.memory), balance, zero, zero)

    def step(self, state: NeuralState, observation: Observation) -> tuple[NeuralState, Demand]:
        base, demand = self.base.step(state.base, observation)
        state = self._recall(state, observation)._replace(base=base)
        return state, replace(demand, torque=demand.torque + state.residual)

    def adapt(self, state: NeuralState, observation: Observation, demand: Demand, delivery: Delivery) -> NeuralState:
        return state._replace(base=self.base.adapt(state.base, observation, demand, delivery), sent=delivery.torque)

    def predict(self, state: NeuralState, observation: Observation, torque: Vec3) -> tuple[NeuralState, Vec3]:
        """The residual is taken to be the opposite of the unmodelled torque, so a good fit cancels that torque."""
        state = self._recall(state, observation)._replace(sent=torque)
        inertia, rate = observation.vehicle.inertia, observation.estimate.rate
        return state, inertia.inverse() @ (torque - state.residual - rate.cross(inertia @ rate))

    def describe_columns(self, scenario: AnyScenario) -> Mapping[str, Column]:
        return {**self.base.describe_columns(scenario), "residual": Column("The torque that the network adds.", "N*m")}

    def columns(self, state: NeuralState, observation: Observation) -> Mapping[str, Scalar]:
        residual = self._recall(state, observation).residual
        own = {f"residual_{axis}": torque for axis, torque in zip("xyz", residual, strict=True)}
        return {**self.base.columns(state.base, observation), **own}

    def _recall(self, state: NeuralState, observation: Observation) -> NeuralState:
        """The state with this sample in its memory, and with this sample's residual."""
        state = state._replace(balance=state.balance.after(observation, state.sent))
        weights, inputs = self.weights, self._inputs(state, observation)
        pull = jnp.tanh(weights["cells"] @ jnp.concatenate([inputs, state.cells]))
        cells = state.cells + (pull - state.cells) * jax.nn.sigmoid(-weights["log_periods"])
        seen = jnp.concatenate([inputs, cells])
        output = weights["output"] @ jnp.concatenate([seen, jnp.tanh(weights["hidden"] @ seen)])
        residual = Vec3.from_array(jnp.tanh(output)) * self.max_torque
        return state._replace(cells=cells, residual=residual)

    def _inputs(self, state: NeuralState, observation: Observation) -> jax.Array:
        # The rate that the network's whole torque builds up over its unit of angle.
        rate_scale = jnp.sqrt(self.max_torque * self.error_scale * 3 / observation.vehicle.inertia.trace())
        error = observation.error.attitude.shortest().vector * (2 / self.error_scale)
        vectors = (
            error,
            observation.error.rate / rate_scale,
            state.sent / self.max_torque,
            state.balance.unexplained / self.max_torque,
        )
        # Softly limited, so that a half turn does not drown what matters near the target.
        return jnp.stack([part / jnp.sqrt(1 + part * part / 16) for vector in vectors for part in vector])
