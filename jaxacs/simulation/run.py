"""Flying the loop from start to end, scoring it on the way."""

import functools
import math
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxacs.core.numerics import Scalar, cast
from jaxacs.flight.controllers import Controller
from jaxacs.simulation.flight import FLOWN, Flight
from jaxacs.simulation.loop import Loop, LoopState
from jaxacs.simulation.metrics import Sample, metrics_of

OK, DIVERGED = 0, 1


def status_names(controller: Controller) -> tuple[str, ...]:
    """The word for each status code of a flight under `controller`."""
    return ("ok", "diverged", *controller.statuses)


class Outcome(NamedTuple):
    """A flight's metrics, which are NaN if it diverged, and when it failed, which is NaN if it did not.

    `glimpses` is |q_e.vector|² at the first sample of each segment. `columns` is the trajectory, if recorded.
    """

    metrics: Mapping[str, jax.Array]
    status: jax.Array
    failure_time: jax.Array
    glimpses: jax.Array
    columns: Mapping[str, jax.Array]


class _Score(NamedTuple):
    totals: Mapping[str, Any]
    status: Any
    sound_samples: Any
    glimpse: Scalar


def fly(flight: Flight, *, segment: int | None = None, record: bool = False, truncate: bool = False) -> Outcome:
    """Fly one case. Pure, so `vmap` of it is a campaign and `grad` of it is tuning.

    The samples run in segments, by default √samples long. Reverse mode keeps only the state between segments
    and recomputes the rest, so its memory grows with the root of the horizon. With `truncate`, no gradient
    passes from one segment to the next through the loop's state.
    """
    loop = Loop(flight)
    simulation, folds = loop.actual.simulation, metrics_of(loop.actual, FLOWN)
    samples = simulation.periods + 1
    segment = segment or math.isqrt(samples)

    def period(carry: tuple[LoopState, _Score], index: jax.Array) -> tuple[Any, Any]:
        state, score = carry
        state, sample = loop.step(state, index)
        totals = {name: fold.add(score.totals[name], sample) for name, fold in folds.items()}
        glimpse = jnp.where(index % segment == 0, sample.squared_error, score.glimpse)
        scored = cast(_Score(totals, *_judge(score, sample), glimpse), loop.dtype)
        if samples % segment:  # the last segment runs on past the end, unscored
            scored = jax.tree.map(functools.partial(_unless_past_the_end, index < samples), scored, score)
        return (state, scored), cast(OrderedDict(sample.columns if record else {}), loop.dtype)

    def stretch(carry: tuple[LoopState, _Score], first: jax.Array) -> tuple[Any, Any]:
        if truncate:
            carry = (jax.lax.stop_gradient(carry[0]), carry[1])
        indices = first + jnp.arange(segment, dtype=jnp.int32)
        carry, columns = jax.lax.scan(jax.checkpoint(period, prevent_cse=False), carry, indices)  # pyright: ignore
        return carry, (carry[1].glimpse, columns)

    unscored = _Score({name: fold.start() for name, fold in folds.items()}, jnp.int32(OK), jnp.int32(0), 0.0)
    (_, score), (glimpses, columns) = jax.lax.scan(
        jax.checkpoint(stretch, prevent_cse=False),  # pyright: ignore
        (loop.start(), cast(unscored, loop.dtype)),
        jnp.arange(0, samples, segment, dtype=jnp.int32),
    )
    diverged = score.status == DIVERGED
    return Outcome(
        OrderedDict(
            (name, jnp.where(diverged, jnp.nan, fold.finish(score.totals[name]))) for name, fold in folds.items()
        ),
        score.status,
        jnp.where(score.status == OK, jnp.nan, loop.clock(score.sound_samples).time),
        glimpses,
        jax.tree.map(lambda column: column.reshape(-1)[:samples], columns),
    )


def _judge(score: _Score, sample: Sample) -> tuple[jax.Array, jax.Array]:
    """The status so far, and how many samples came before the first failure. Divergence outranks any other."""
    simulation, rate = sample.simulation, sample.motion.rate
    limit = math.pi / simulation.step if simulation.max_rate is None else simulation.max_rate
    sound = (rate.dot(rate) <= limit * limit) & (sample.squared_error < 2)  # both false for NaN
    raised = jnp.asarray(sample.status, jnp.int32)
    first_raised = jnp.where((score.status == OK) & (raised > 0), raised + DIVERGED, score.status)
    status = jnp.where(sound, first_raised, DIVERGED)
    return status, score.sound_samples + (status == OK).astype(jnp.int32)


def _unless_past_the_end(scoring: jax.Array, new: jax.Array, old: jax.Array) -> jax.Array:
    # An array is a fold's scratch space, which would cost its whole length to hold back at every sample.
    return new if new.ndim else jnp.where(scoring, new, old)
