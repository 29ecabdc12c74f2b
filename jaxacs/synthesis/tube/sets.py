"""The sets of e⁺ = A e + G ξ with |ξ| ≤ 1, in JAX and with static shapes.

The error never leaves F∞ = G□ ⊕ AG□ ⊕ A²G□ ⊕ …, a zonotope: its reach along any direction is a sum of magnitudes.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxacs.core.extremes import minimum
from jaxacs.flight.qp import INFEASIBLE, shortest_point, tolerance

TERMS = 2048


class Extent(NamedTuple):
    """How far F∞ extends along each direction. `bounded` is false if the loop is too slow to say."""

    extents: jax.Array
    bounded: jax.Array


def orbit_of(matrix: jax.Array, start: jax.Array, count: int) -> jax.Array:
    """start, start @ matrix, start @ matrix², …: `count` of them, stacked."""
    return jax.lax.scan(lambda term, _: (term @ matrix, term), start, length=count)[1]


def generators(closed: jax.Array, disturbance: jax.Array, terms: int = TERMS) -> jax.Array:
    """The first terms of F∞, with a row for each generator."""
    return orbit_of(closed.T, disturbance.T, terms).reshape(-1, len(closed))


def reach(closed: jax.Array, disturbance: jax.Array, directions: jax.Array, terms: int = TERMS) -> Extent:
    """An upper bound on the support of F∞ along each row of `directions`, exact once Aˢ has died away.

    F∞ is its first s terms plus Aˢ F∞, so its half-widths obey b ≤ b_s + |Aˢ| b, which bounds the terms left out.
    """
    size, summed = len(closed), generators(closed, disturbance, terms)
    rest = jnp.linalg.matrix_power(closed, terms)
    solved = jnp.linalg.solve(jnp.eye(size) - abs(rest), jnp.stack([abs(summed).sum(0), jnp.ones(size)], axis=1))
    # A positive x with (I − |Aˢ|) x = 1 proves that the powers of |Aˢ| vanish.
    return Extent(abs(summed @ directions.T).sum(0) + abs(directions @ rest) @ solved[:, 0], (solved[:, 1] > 0).all())


def admissible_rows(closed: jax.Array, disturbance: jax.Array, limits: jax.Array, steps: int) -> jax.Array:
    """Rows H, by step, such that from |H e| ≤ 1 no disturbance can break |limits @ e| ≤ 1 within `steps` samples.

    F∞ must lie strictly inside the limits. With enough steps this is the largest invariant set that does.
    """
    ahead = orbit_of(closed, limits, steps)
    pushes = abs(ahead @ disturbance).sum(-1)
    return ahead / (1 - (jnp.cumsum(pushes, axis=0) - pushes))[..., None]


def steps_to_invariance(rows: jax.Array) -> jax.Array:
    """The least m for which `rows[:m]` imply `rows[m]`, and so all later ones; `len(rows)` if there is none.

    This is Gilbert and Tan's test. A row is implied when no point of the set so far lies beyond it.
    """
    rows = jax.lax.stop_gradient(rows)
    steps, width, size = rows.shape
    # In these coordinates the set is about as wide as it is long, whatever the units of the state.
    flat = jnp.linalg.qr(rows.reshape(-1, size))[0]
    position, beyond = jnp.arange(steps * width), 1 + 10 * tolerance(rows.dtype)

    def implied(step: jax.Array) -> jax.Array:
        upper = jnp.where(position < step * width, 1, jnp.inf).astype(rows.dtype)

        def unreachable(row: jax.Array) -> jax.Array:
            return shortest_point(flat, jnp.where(position == row, beyond, -upper), upper).status == INFEASIBLE

        return jax.lax.map(unreachable, step * width + jnp.arange(width)).all()

    def bisect(bracket: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        low, high = bracket
        # Rows far beyond the answer have decayed into rounding, so the search grows towards it.
        middle = minimum(2 * low + 1, (low + high) // 2)
        holds = implied(middle)
        return jnp.where(holds, low, middle), jnp.where(holds, middle, high)

    return jax.lax.while_loop(lambda bracket: bracket[1] - bracket[0] > 1, bisect, (jnp.int32(0), jnp.int32(steps)))[1]
