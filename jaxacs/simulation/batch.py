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
from jaxacs.simulation.run import Outcome, fly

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
    return math.ceil((periods + 1) / GLIMPSES)


@functools.partial(jax.jit, static_argnames="layout")
def fly_batch(
    flight: Flight, draws: Mapping[str, Any], seed: Any, cases: jax.Array, count: Any, layout: Layout
) -> Outcome:
    """Fly the first `count` of `layout.size` cases. The shapes never change, so any campaign compiles once."""
    segment = glimpse_interval(flight.actual.simulation.periods)

    @jax.jit  # so that it is traced once, although its shapes are asked for too
    def fly_block(block: tuple[Mapping[str, Any], jax.Array]) -> Outcome:
        return jax.vmap(lambda drawn, case: fly(flight.drawn(drawn, seed, case), segment=segment))(*block)

    def skip_block(block: Any) -> Outcome:
        return jax.tree.map(jnp.zeros_like, fly_block.eval_shape(block))

    blocks = jax.tree.map(lambda values: values.reshape(*layout, *values.shape[1:]), (draws, cases))
    needed = jnp.arange(layout.blocks) * layout.width < count
    outcomes = jax.lax.map(lambda item: jax.lax.cond(item[0], fly_block, skip_block, item[1]), (needed, blocks))
    return jax.tree.map(lambda values: values.reshape(layout.size, *values.shape[2:]), outcomes)
