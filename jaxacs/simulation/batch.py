"""Flying many cases at once, in the shape that each kind of device runs fastest."""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxacs.simulation.flight import Flight
from jaxacs.simulation.run import Outcome, Progress, ScoredLoop

GLIMPSES = 200
CPU_BLOCK = 64
_CPU_BLOCKS = 16
_WIDEST = 2**17
# Room on an accelerator for one case: its state, the solver's temporaries and its glimpses, many times over.
_BYTES_PER_CASE = 2**16


class Layout(NamedTuple):
    """One call flies up to `blocks` blocks in turn, each of `width` cases side by side."""

    blocks: int
    width: int

    @property
    def size(self) -> int:
        return self.blocks * self.width

    @staticmethod
    def on(device: Any) -> Layout:
        """Blocks that stay in a CPU's nearest cache, or one block as wide as an accelerator's memory allows."""
        if device.platform == "cpu":
            return Layout(_CPU_BLOCKS, CPU_BLOCK)
        room = (device.memory_stats() or {}).get("bytes_limit", 2**30) // _BYTES_PER_CASE
        return Layout(1, min(_WIDEST, 2 ** max(room.bit_length() - 1, 6)))


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def glimpse_interval(periods: int) -> int:
    """The number of samples from one of a batch's glimpses of the error to the next."""
    return math.ceil(periods / GLIMPSES)


@functools.partial(jax.jit, static_argnames="layout")
def fly_batch(
    flight: Flight, draws: Mapping[str, Any], seed: Any, cases: jax.Array, count: Any, layout: Layout
) -> Outcome:
    """Fly the first `count` of `layout.size` cases. The shapes never change, so any campaign compiles once.

    The one column, `glimpses`, is |q_e.vector|² at every `glimpse_interval` and at the end.
    """

    @jax.jit  # so that it is traced once, although its shapes are asked for too
    def fly_block(block: tuple[Mapping[str, Any], jax.Array]) -> Outcome:
        return jax.vmap(lambda drawn, case: _fly_glimpsed(flight.drawn(drawn, seed, case)))(*block)

    def add_block(number: jax.Array, outcomes: Outcome) -> Outcome:
        outcome = fly_block(jax.tree.map(lambda values: values[number], blocks))
        return jax.tree.map(lambda every, one: every.at[number].set(one), outcomes, outcome)

    blocks = jax.tree.map(lambda values: values.reshape(*layout, *values.shape[1:]), (draws, cases))
    shapes = fly_block.eval_shape(jax.tree.map(lambda values: values[0], blocks))
    blank = jax.tree.map(lambda one: jnp.zeros((layout.blocks, *one.shape), one.dtype), shapes)
    outcomes = jax.lax.fori_loop(0, -(-count // layout.width), add_block, blank)
    return jax.tree.map(lambda values: values.reshape(layout.size, *values.shape[2:]), outcomes)


def _fly_glimpsed(flight: Flight) -> Outcome:
    # One flat loop: a second level would cost a fifth more to compile, and a restart of the inner one at each glimpse.
    loop, periods = ScoredLoop(flight), flight.actual.simulation.periods
    interval = glimpse_interval(periods)

    def period(index: jax.Array, carry: tuple[Progress, jax.Array]) -> tuple[Progress, jax.Array]:
        progress, sample = loop.step(carry[0], index)
        next_glimpse = jax.lax.div(index + interval - 1, jnp.int32(interval))
        return progress, jax.lax.dynamic_update_index_in_dim(carry[1], sample.squared_error, next_glimpse, 0)

    start = (loop.start(), jnp.zeros(math.ceil(periods / interval) + 1, loop.loop.dtype))
    (_, score), glimpses = jax.lax.fori_loop(jnp.int32(0), jnp.int32(periods + 1), period, start)
    return loop.finish(score, {"glimpses": glimpses})
