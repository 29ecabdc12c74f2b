"""What a flight keeps besides its metrics. `fly` is given one of these classes, and makes it for its own loop."""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp

from jaxacs.simulation.loop import Loop, LoopState
from jaxacs.simulation.sample import Sample

HISTORY_POINTS = 200


class Saver:
    """This one keeps nothing. Others carry what they have `kept` through the flight, or have `fly` stack rows."""

    stretch: int | None = None
    """The number of samples after each of which `end_stretch` is due, if it ever is."""

    def __init__(self, loop: Loop) -> None:
        self.loop, self.periods = loop, loop.actual.simulation.periods

    def start(self, first: LoopState) -> Any:
        return None

    def add(self, kept: Any, sample: Sample, totals: Mapping[str, Any]) -> tuple[Any, jax.Array | None]:
        """What is now kept, and any row for this sample. `totals` are the metrics' own, with this sample added."""
        return kept, None

    def end_stretch(self, kept: Any) -> tuple[Any, Any]:
        """What the next stretch begins with, and anything to be stacked for this one."""
        return kept, None

    def finish(self, kept: Any, rows: Any, stretches: Any) -> Mapping[str, Any]:
        return {}


Save = Callable[[Loop], Saver]


class EveryColumn(Saver):
    """Each column of the trajectory, at each sample."""

    def add(self, kept: None, sample: Sample, totals: Mapping[str, Any]) -> tuple[None, jax.Array]:
        self._names = list(sample.columns)
        # One row rather than a store for each column, which XLA would fuse into a rewrite of their whole history.
        return None, jnp.asarray(list(sample.columns.values()), self.loop.dtype)

    def finish(self, kept: None, rows: jax.Array, stretches: None) -> Mapping[str, jax.Array]:
        return OrderedDict(zip(self._names, rows.T, strict=True))


class Snapshots(Saver):
    """What is `read` at the first sample, at the last, and at even intervals between, of which there are `count`."""

    count: int

    def read(self, sample: Sample) -> jax.Array:
        raise NotImplementedError

    def blank(self, shape: tuple[int, ...] = ()) -> jax.Array:
        return jnp.zeros((len(snapshot_samples(self.periods, self.count)), *shape), self.loop.dtype)

    def add(self, kept: jax.Array, sample: Sample, totals: Mapping[str, Any]) -> tuple[jax.Array, None]:
        # Each sample overwrites the next snapshot until that is due, which costs less than asking whether it is.
        interval = math.ceil(self.periods / self.count)
        next_one = jax.lax.div(sample.clock.index + interval - 1, jnp.int32(interval))
        return jax.lax.dynamic_update_index_in_dim(kept, self.read(sample), next_one, 0), None


class ErrorHistory(Snapshots):
    """The one column `history`, which is |q_e.vector|²."""

    count = HISTORY_POINTS

    def start(self, first: LoopState) -> jax.Array:
        return self.blank()

    def read(self, sample: Sample) -> jax.Array:
        return jnp.asarray(sample.squared_error)

    def finish(self, kept: jax.Array, rows: None, stretches: None) -> Mapping[str, jax.Array]:
        return {"history": kept}


def snapshot_samples(periods: int, count: int = HISTORY_POINTS) -> list[int]:
    return [*range(0, periods, math.ceil(periods / count)), periods]
