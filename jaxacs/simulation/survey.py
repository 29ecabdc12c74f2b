"""A flight that also finds out how fast its own dynamics are, whatever models make them so."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp

from jaxacs.simulation.flight import Flight
from jaxacs.simulation.loop import Loop
from jaxacs.simulation.run import Outcome, Progress, ScoredLoop
from jaxacs.truth.health import Health
from jaxacs.truth.motion import Drive, Motion

_STAGES = 4


def fly_surveyed(flight: Flight, seed: Any, draws: Mapping[str, Any], case: jax.Array) -> Outcome:
    """As `fly_case`. Its columns are the flattened `states` at a few instants, and the equations' Jacobian there."""
    scored, periods = ScoredLoop(flight.drawn(draws, seed, case)), flight.actual.simulation.periods
    interval, start = math.ceil(periods / _STAGES), scored.start()

    def period(carry: tuple[Progress, jax.Array], index: jax.Array) -> tuple[tuple[Progress, jax.Array], None]:
        progress, sample = scored.step(carry[0], index)
        stage = jax.lax.div(index + interval - 1, jnp.int32(interval))
        return (progress, jax.lax.dynamic_update_index_in_dim(carry[1], _flat(sample.motion), stage, 0)), None

    indices = jnp.asarray([*range(0, periods, interval), periods], jnp.int32)
    blank = jnp.zeros((len(indices), len(_flat(start[0].motion))), scored.loop.dtype)
    ((_, score), states), _ = jax.lax.scan(period, (start, blank), jnp.arange(periods + 1, dtype=jnp.int32))
    slopes = jax.lax.map(lambda stage: _slopes(scored.loop, start[0].motion, *stage), (states, indices))
    return scored.finish(score, {"states": states, "slopes": slopes})


def _slopes(loop: Loop, like: Motion, state: jax.Array, index: jax.Array) -> jax.Array:
    clock, structure = loop.clock(index).substep(0, loop.actual.simulation.substeps), jax.tree.structure(like)
    idle = {name: Drive(actuator, 0.0, Health()) for name, actuator in loop.actuation.actuators.items()}

    def derivative(flat: jax.Array) -> jax.Array:
        return _flat(loop.body.derivative(structure.unflatten(list(flat)), idle, clock))

    return jax.lax.map(lambda way: jax.jvp(derivative, (state,), (way,))[1], jnp.eye(len(state), dtype=state.dtype))


def _flat(motion: Motion) -> jax.Array:
    return jnp.asarray(jax.tree.leaves(motion))
