"""The tube MPC law. `jaxacs.synthesis.tube` designs it."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.extremes import greatest, maximum
from jaxacs.core.geometry.euler import EulerState
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.modelling.columns import Column
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.modelling.metric import Metric
from jaxacs.core.numerics import Scalar
from jaxacs.core.records import Demand, Observation, Vehicle
from jaxacs.flight.controllers import Controller
from jaxacs.flight.qp import SOLVED, shortest_point

# The first two are the solver's own codes.
STATUSES = ("infeasible", "out_of_pivots", "no_tube")
COLUMNS = {
    "angle": Column("The error's Euler angles.", "rad"),
    "rate": Column("Their rates.", "rad/s"),
    "nominal_angle": Column("The angles of the nominal motion, at the tube's centre.", "rad"),
    "nominal_rate": Column("Their rates.", "rad/s"),
    "tube_use": Column("The largest distance from the nominal motion, as a share of the tube's half width."),
    "violation": Column("The share by which any limit is exceeded."),
    "torque_step": Column("The largest change of torque about any axis.", "N*m"),
}
METRICS = {
    "tube_use": Metric("Largest error from the nominal motion, over the tube's half-width.", "", "tube_use", "peak"),
    "constraint_violation": Metric("Largest excess over any limit, as a share of it.", "", "violation", "peak"),
    "peak_torque_step": Metric("Largest change of demanded torque in one sample.", "N*m", "torque_step", "peak"),
}
_NO_TUBE = STATUSES.index("no_tube") + 1


class Sampled(NamedTuple):
    """x⁺ = a x + b (u − trim), for 3-2-1 Euler angles from the reference and their derivatives."""

    a: jax.Array
    b: jax.Array
    trim: jax.Array


class Limits(NamedTuple):
    """|rows @ (x, u − trim, Δu) + offset| ≤ 1. The first six rows are the state's."""

    rows: jax.Array
    offset: jax.Array

    def use(self, state: jax.Array, torque: jax.Array, change: jax.Array) -> jax.Array:
        return abs(self.rows @ jnp.concatenate([state, torque, change]) + self.offset)


class Planner(NamedTuple):
    """The nominal problem, for p = (state, last torque): the shortest y with |matrix y + influence p| ≤ 1.

    The plan begins with (z₀, v₀) = first @ (y, p).
    """

    matrix: jax.Array
    influence: jax.Array
    first: jax.Array

    def plan(self, state: jax.Array, last_torque: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """z₀, v₀ and the solver's status."""
        given = jnp.concatenate([state, last_torque])
        unplanned = self.influence @ given
        solution = shortest_point(self.matrix, -1 - unplanned, 1 - unplanned)
        first = self.first @ jnp.concatenate([solution.point, given])
        return first[:6], first[6:], solution.status


class TubeState(NamedTuple):
    """If `planned`, where the last plan led. Torques are those of the last period, less the trim."""

    planned: jax.Array
    nominal: jax.Array
    nominal_torque: jax.Array
    torque: jax.Array
    change: jax.Array


class TubeLaw(Controller):
    """u = trim + v₀ + K (x − z₀), where the plan (z, v) keeps limits that are tightened by the error's tube.

    A sample with no plan falls back on K x, scaled to the torque limits, and the next starts afresh from x.
    """

    statuses = STATUSES
    model: Sampled
    limits: Limits
    gain: jax.Array
    half_widths: jax.Array
    planner: Planner
    sound: jax.Array
    free: bool = eqx.field(static=True)

    def metrics(self) -> Mapping[str, Metric]:
        return METRICS

    def init(self, vehicle: Vehicle) -> TubeState:
        still = jnp.zeros_like(self.model.trim)
        return TubeState(jnp.asarray(False), jnp.zeros_like(self.half_widths), still, -self.model.trim, still)

    def step(self, state: TubeState, observation: Observation) -> tuple[TubeState, Demand]:
        memory, status = self.respond(state, _measured(observation))
        return memory, Demand(Vec3.from_array(self.model.trim + memory.torque), status=status)

    def respond(self, memory: TubeState, measured: jax.Array) -> tuple[TubeState, jax.Array]:
        """The next memory, which holds the torque, and the status."""
        carries_on = memory.planned & (not self.free)
        nominal, nominal_torque, status = self.planner.plan(
            jnp.where(carries_on, memory.nominal, measured), jnp.where(carries_on, memory.nominal_torque, memory.torque)
        )
        status = jnp.where(self.sound, status, _NO_TUBE)
        planned = status == SOLVED
        torque = nominal_torque + self.gain @ (measured - nominal)
        torque = jnp.where(planned, torque, self._fallback(measured, memory.torque))
        ahead = self.model.a @ nominal + self.model.b @ nominal_torque
        return TubeState(planned, ahead, nominal_torque, torque, torque - memory.torque), status

    def describe_columns(self, scenario: AnyScenario) -> Mapping[str, Column]:
        return COLUMNS

    def columns(self, state: TubeState, observation: Observation) -> Mapping[str, Scalar]:
        measured = _measured(observation)
        nominal = jnp.where(state.planned, state.nominal, measured)
        names = [f"{quantity}_{axis}" for quantity in ("angle", "rate") for axis in "xyz"]
        return {
            **dict(zip(names, measured, strict=True)),
            **{f"nominal_{name}": value for name, value in zip(names, nominal, strict=True)},
            "tube_use": greatest(abs(measured - nominal) / self.half_widths),
            # These two see each torque one sample late, once it has acted.
            "violation": maximum(greatest(self.limits.use(measured, state.torque, state.change)) - 1, 0),
            "torque_step": greatest(abs(state.change)),
        }

    def review(self, trajectory: Any) -> Iterator[str]:
        if trajectory.status == "infeasible":
            yield (
                "no plan could keep the tightened limits, so the LQR flew alone until one could; start nearer the "
                "reference, widen the limits or lengthen the horizon"
            )
        if (use := np.max(trajectory["controller.tube_use"])) > 1:
            yield (
                f"the error reached {use:.3g} times the tube's half-width, so the limits were not guaranteed; raise "
                "the disturbance bounds to cover what the linear model neglects"
            )

    def _fallback(self, measured: jax.Array, last: jax.Array) -> jax.Array:
        rows, room = self.limits.rows, maximum(1 - abs(self.limits.offset), 1e-6)
        wanted = self.gain @ measured
        wanted /= maximum(greatest(abs(rows[:, 6:9] @ wanted) / room), 1)
        return last + (wanted - last) / maximum(greatest(abs(rows[:, 9:] @ (wanted - last))), 1)


def _measured(observation: Observation) -> jax.Array:
    return jnp.concatenate([part.to_array() for part in EulerState.of(observation.error)])
