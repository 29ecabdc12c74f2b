"""From a problem to its tube, and from the tube to the law. Both steps trace, with static shapes."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxacs.core.extremes import maximum
from jaxacs.flight.controllers.tube import Limits, Planner, Sampled, TubeLaw
from jaxacs.synthesis.tube.regulator import Regulator, held, regulator
from jaxacs.synthesis.tube.sets import admissible_rows, reach, steps_to_invariance

# The invariant set is complete once the error has decayed to this share of each limit, by which it exceeds F∞.
_INVARIANT_MARGIN = 1e-5


class TubeProblem(NamedTuple):
    """A design's numbers. `rounding` is the share of each limit that is set aside for the arithmetic's errors."""

    accelerations: Any
    trim: Any
    period: Any
    state_weights: Any
    torque_weights: Any
    rate_step: Any
    torque: Any
    limits: Limits
    rounding: Any


class Tube(NamedTuple):
    """The error obeys e⁺ = closed e + disturbance ξ with |ξ| ≤ 1, and stays within ±`half_widths`.

    Of each limit it takes the share `taken`, and leaves the plan `room`. The terminal set is |terminal z| ≤ 1 and
    the error's invariant set is |invariant e| ≤ 1: each has rows by step, and is complete after its `steps`.
    """

    model: Sampled
    limits: Limits
    lqr: Regulator
    disturbance: jax.Array
    half_widths: jax.Array
    bounded: jax.Array
    taken: jax.Array
    room: jax.Array
    rounding: jax.Array
    terminal: jax.Array
    terminal_steps: jax.Array
    invariant: jax.Array | None
    invariant_steps: jax.Array


@functools.partial(jax.jit, static_argnames=("max_steps", "box", "free"))
def tube_of(problem: TubeProblem, max_steps: int, *, box: bool = False, free: bool = False) -> Tube:
    """The sets. One that is not complete within `max_steps` reports one step more than that."""
    a, b = held(problem.accelerations, problem.period)
    lqr, rows = regulator(a, b, problem.state_weights, problem.torque_weights), problem.limits.rows
    disturbance = jnp.hstack([jnp.eye(6, 3, -3) @ jnp.diag(problem.rate_step), b @ jnp.diag(problem.torque)])

    # Under u = K x each limit bounds a function of x. The torque's change also feels the disturbance at once.
    felt = rows @ jnp.vstack([jnp.eye(6), lqr.gain, lqr.gain @ (lqr.closed - jnp.eye(6))])
    sudden = abs(rows[:, 9:] @ lqr.gain @ disturbance).sum(1)
    extents, bounded = reach(lqr.closed, disturbance, felt)
    extents = jnp.where(bounded, extents, 1) + (maximum(10 * problem.rounding, _INVARIANT_MARGIN) if free else 0)
    half_widths = (extents[:6] + problem.rounding) / rows.diagonal()[:6]
    taken = (abs(felt) @ half_widths if box else extents + problem.rounding) + sudden
    room = 1 - abs(problem.limits.offset) - taken

    terminal = admissible_rows(lqr.closed, 0 * disturbance, felt / _usable(room)[:, None], max_steps + 1)
    if free:
        invariant = admissible_rows(lqr.closed, disturbance, felt / extents[:, None], max_steps + 1)
        steps = jax.lax.map(steps_to_invariance, jnp.stack([terminal, invariant]))
    else:
        invariant, steps = None, (steps_to_invariance(terminal), jnp.int32(0))
    sizes = (half_widths, bounded, taken, room, problem.rounding)
    return Tube(
        Sampled(a, b, problem.trim), problem.limits, lqr, disturbance, *sizes, terminal, steps[0], invariant, steps[1]
    )


@functools.partial(jax.jit, static_argnames=("horizon", "terminal_steps", "invariant_steps"))
def law_of(tube: Tube, horizon: int, terminal_steps: int, invariant_steps: int) -> TubeLaw:
    """The law with this many steps of each set. It is marked unsound if they are too few, or a limit has no room."""
    complete = (tube.terminal_steps <= terminal_steps) & (tube.invariant_steps <= invariant_steps)
    sound = tube.bounded & (tube.room > 0).all() & complete
    start_set = None if tube.invariant is None else tube.invariant[:invariant_steps].reshape(-1, 6)
    planner = _planner(tube, horizon, terminal_steps, start_set)
    return TubeLaw(tube.model, tube.limits, tube.lqr.gain, tube.half_widths, planner, sound, start_set is not None)


def _planner(tube: Tube, horizon: int, terminal_steps: int, start_set: jax.Array | None) -> Planner:
    """Condense the plan, with each quantity a matrix on (y, x, last torque).

    With v = K z + c the cost is ½ z₀ᵀPz₀ + ½ Σ cᵀ(R + BᵀPB)c, so factoring those two makes it ½|y|². Beyond the
    horizon c is zero, and the limits of those steps are the terminal set.
    """
    (a, b, _), lqr, rows = tube.model, tube.lqr, tube.limits.rows
    count = 3 * horizon + (0 if start_set is None else 6)
    unit = jnp.eye(count + 9)
    measured, last = unit[count : count + 6], unit[count + 6 :]
    start = measured if start_set is None else _whitening(lqr.cost) @ unit[count - 6 : count]
    corrections = _whitening(lqr.curvature)[None] @ unit[: 3 * horizon].reshape(horizon, 3, -1)

    def advance(carry: tuple[jax.Array, jax.Array], correction: jax.Array) -> tuple[Any, jax.Array]:
        state, before = carry
        torque = lqr.gain @ state + correction
        return (a @ state + b @ torque, torque), jnp.vstack([state, torque, torque - before])

    # One step more than the terminal set has, since a change of torque shows a step after the state that causes it.
    corrections = jnp.pad(corrections, ((0, terminal_steps + 1), (0, 0), (0, 0)))
    _, signals = jax.lax.scan(advance, (start, last - lqr.gain @ (measured - start)), corrections)
    room = jnp.broadcast_to(_usable(tube.room), (len(signals), len(rows)))
    if start_set is not None:
        # A new z₀ makes the error jump, so the first change is that of the real torque, against the real limit.
        room = room.at[0].set(jnp.where(rows[:, 9:].any(1), 1 - tube.rounding, room[0]))
    limits = (rows[None] @ signals / room[..., None]).reshape(-1, count + 9)
    if start_set is not None:
        limits = jnp.vstack([limits, start_set @ (measured - start)])
    return Planner(limits[:, :count], limits[:, count:], signals[0, :9])


def _whitening(weight: jax.Array) -> jax.Array:
    """T with Tᵀ weight T = I."""
    return jax.scipy.linalg.solve_triangular(jnp.linalg.cholesky(weight), jnp.eye(len(weight)), lower=True).T


def _usable(room: jax.Array) -> jax.Array:
    """An empty limit makes the law unsound; this only keeps its numbers finite."""
    return jnp.where(room > 0, room, 1)
