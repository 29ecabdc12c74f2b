"""How fast the torques and the references vary with time, measured, so that no model has to declare it.

They are read in short runs of evenly spaced instants. Each run has its own random start and spacing, so no frequency
can keep in step with all of them, as a round one can with the integration steps.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxacs.core.numerics import Scalar
from jaxacs.core.timing.clock import Clock
from jaxacs.core.timing.noise import Noise
from jaxacs.flight.modes import references_of
from jaxacs.simulation.actuation import health_of
from jaxacs.simulation.checks.resolution import MAX_PHASE
from jaxacs.simulation.flight import Flight
from jaxacs.simulation.loop import Loop
from jaxacs.simulation.settings import MAX_SUBSTEPS, Simulation
from jaxacs.truth.motion import Drive

RUNS = 2048
_RUN_LENGTH = 16
# The spacings of one round of runs span this ratio, so that a burst shorter than a step is found too.
_SPACING_RANGE = 64
# Fourth differences leave next to nothing of a slow signal that might mask a fast one.
_ORDER = 4
# Five such differences in a row alternate in sign for a lone spike, or for a tone that advances by this much or more
# from one instant to the next. A jump gives only four.
_ZIGZAG = 5
_ZIGZAG_PHASE = 0.75 * math.pi
# The smallest of the five over the largest, which is a sixth for a spike.
_ZIGZAG_EVENNESS = 0.1
# Smaller differences may be rounding: of a large phase, or in a model that works in 32 bits.
_RELATIVE_ROUNDING = 1e-5
_ABSOLUTE_ROUNDING = 1e-11


def fastest_forcing(read: Callable[[np.ndarray], np.ndarray], simulation: Simulation) -> float:
    """The highest frequency found, in rad/s, if the simulation's step is too long for it; otherwise 0.

    `read` takes a row of times for each run, and gives `forcing_at` them.
    """
    generator, fastest = np.random.default_rng(0), 0.0
    widest = min(simulation.step * _ZIGZAG_PHASE / MAX_PHASE, simulation.duration / _RUN_LENGTH)
    while widest > simulation.control_period / MAX_SUBSTEPS:
        spacings = widest * _SPACING_RANGE ** -generator.random(RUNS)
        starts = generator.uniform(0, simulation.duration - spacings * (_RUN_LENGTH - 1))
        zigzags = _zigzags(read(starts[:, None] + spacings[:, None] * np.arange(_RUN_LENGTH)))
        if not zigzags.any():
            break
        # What was found may be the alias of something faster, so the next round looks closer.
        narrowest = spacings[zigzags].min()
        fastest, widest = _ZIGZAG_PHASE / narrowest, min(narrowest, 0.9 * widest)
    return fastest


def forcing_at(
    flight: Flight, seed: Any, draws: Mapping[str, Any], case: jax.Array, states: jax.Array, times: jax.Array
) -> jax.Array:
    """The hub's acceleration and each reference's quaternion, at a row of `times` for each of the flattened `states`.

    Every actuator is asked for one unit, so that its faults show.
    """
    loop = Loop(flight.drawn(draws, seed, case))
    simulation, structure = loop.actual.simulation, jax.tree.structure(jax.eval_shape(loop.start).motion)
    references = references_of(loop.controller, loop.actual.reference)
    noise = _HeldNoise(simulation.seed, jnp.uint32(0), dtype=loop.dtype)

    def read(instant: jax.Array) -> jax.Array:
        run = instant // times.shape[1]
        index = jnp.floor(times[run, 0] / simulation.step)
        offset = times.ravel()[instant] - index * simulation.step
        clock = _LongStep(index.astype(jnp.int32), simulation.step, noise, offset, spans=True)
        healths = {name: health_of(loop.actual, name, clock) for name in loop.actuation.actuators}
        drives = {name: Drive(loop.actuation.actuators[name], h.output(1.0, 0.0), h) for name, h in healths.items()}
        acceleration = loop.body.derivative(structure.unflatten(list(states[run])), drives, clock).rate
        attitudes = [each.attitude_at(clock.stream("reference"), loop.body.surroundings) for each in references]
        return jnp.asarray(jax.tree.leaves((acceleration, attitudes)), loop.dtype)

    return jax.lax.map(read, jnp.arange(times.size, dtype=jnp.int32)).reshape(*times.shape, -1)


class _LongStep(Clock):
    """A whole run lies in one step. That hides the jumps of which each step takes its exact share, but not cycles."""

    def cycles(self, period: Scalar) -> jax.Array:
        return jnp.floor(self.time / period).astype(jnp.int32)


class _HeldNoise(Noise):
    """Every draw of a stream is its first, since noise cannot keep in step with anything."""

    def words(self, index: Any, count: int) -> list[jax.Array]:
        return super().words(0, count)


def _zigzags(values: np.ndarray) -> np.ndarray:
    """Whether each run has any. `values` are by run, instant and quantity."""
    values = np.where(np.isfinite(values), values, np.nan)
    rounding = _RELATIVE_ROUNDING * np.fmax.reduce(abs(values), axis=(0, 1), keepdims=True) + _ABSOLUTE_ROUNDING
    stretches = sliding_window_view(np.diff(values, _ORDER, axis=1), _ZIGZAG, axis=1) * (-1) ** np.arange(_ZIGZAG)
    stretches = stretches * np.sign(stretches[..., :1])
    return (stretches.min(axis=-1) > np.maximum(_ZIGZAG_EVENNESS * stretches.max(axis=-1), rounding)).any(axis=(1, 2))
