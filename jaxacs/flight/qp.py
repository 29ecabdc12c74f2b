"""A quadratic programme that compiles, batches and differentiates: the shortest y with lower ≤ C y ≤ upper.

Any strictly convex programme takes this form once its Hessian is factored. The method is the dual active set of
Goldfarb and Idnani: start from the unconstrained optimum, and raise the multiplier of the most violated row until
that row holds, dropping any row whose multiplier reaches zero on the way. It ends at the exact solution, or with
proof that there is none.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxacs.core.extremes import maximum, minimum

SOLVED, INFEASIBLE, OUT_OF_PIVOTS, _SEARCHING = range(4)
_PIVOTS_PER_VARIABLE = 20


class Solution(NamedTuple):
    """The optimum, which is zero unless `status` is `SOLVED`."""

    point: jax.Array
    status: jax.Array


class _Search(NamedTuple):
    """There is a slot for each variable, so the active rows, which are independent, always fit.

    `sides` is +1 where a slot's row is at its lower bound, −1 at its upper, and 0 where the slot is free.
    `normals` holds those rows times their sides, and `duals` the transpose of its pseudo-inverse.
    The entering row lies `shortfall` outside its bound, and has gathered the multiplier `raised` so far.
    """

    point: jax.Array
    rows: jax.Array
    sides: jax.Array
    multipliers: jax.Array
    normals: jax.Array
    duals: jax.Array
    entering: jax.Array
    side: jax.Array
    shortfall: jax.Array
    raised: jax.Array
    status: jax.Array
    pivots: jax.Array


@jax.custom_jvp
def shortest_point(matrix: jax.Array, lower: jax.Array, upper: jax.Array) -> Solution:
    """Minimise |y|² subject to lower ≤ matrix @ y ≤ upper. Scale each row so that its bounds are about 1 apart.

    A bound may be infinite. The derivative is exact wherever the active rows stay the same.
    """
    return _solve(matrix, lower, upper)


def tolerance(dtype: Any) -> float:
    """How far outside its bounds a row may end."""
    return 1e-10 if jnp.finfo(dtype).bits == 64 else 1e-5


@shortest_point.defjvp
def _differentiate(primals: Any, tangents: Any) -> tuple[Solution, Solution]:
    (matrix, lower, upper), (matrix_change, lower_change, upper_change) = primals, tangents
    solution, rows, sides, multipliers, duals = _solve_with_active_rows(matrix, lower, upper)
    # The optimum is y = Nᵀλ with N y = b on the active rows N. `turn` moves the first; the rest restores the second.
    turn = jnp.zeros_like(lower).at[rows].add(sides * multipliers) @ matrix_change
    drift = matrix_change @ solution.point + matrix @ turn
    gap = sides * (jnp.where(sides > 0, lower_change[rows], upper_change[rows]) - drift[rows])
    return solution, Solution(turn + gap @ duals, jnp.zeros((), jax.dtypes.float0))


def _in_turn_on_cpu(function: Callable[..., Any]) -> Callable[..., Any]:
    """Under `vmap`, a CPU takes one problem at a time: each then stays in cache, and stops when it is solved."""
    wrapped = jax.custom_batching.custom_vmap(function)

    @wrapped.def_vmap
    def _(size: int, batched: list[bool], *arguments: jax.Array) -> tuple[Any, Any]:
        def one(case: jax.Array) -> Any:
            return wrapped(*(whole[case] if split else whole for whole, split in zip(arguments, batched, strict=True)))

        results = jax.lax.platform_dependent(
            cpu=lambda: jax.lax.map(one, jnp.arange(size)),
            default=lambda: jax.vmap(function, tuple(0 if split else None for split in batched))(*arguments),
        )
        return results, jax.tree.map(lambda _: True, results)

    return wrapped


@_in_turn_on_cpu
def _solve(matrix: jax.Array, lower: jax.Array, upper: jax.Array) -> Solution:
    # Most of a controller's problems have no active row, and need not pay for clearing the slots.
    return jax.lax.cond(
        jnp.all((lower <= 0) & (upper >= 0)),
        lambda: Solution(jnp.zeros_like(matrix[0]), jnp.int32(SOLVED)),
        lambda: _solution(_search(matrix, lower, upper)),
    )


@_in_turn_on_cpu
def _solve_with_active_rows(matrix: jax.Array, lower: jax.Array, upper: jax.Array) -> tuple[Any, ...]:
    search = _search(matrix, lower, upper)
    active = (jnp.where(search.status == SOLVED, part, 0) for part in (search.sides, search.multipliers, search.duals))
    return _solution(search), search.rows, *active


def _solution(search: _Search) -> Solution:
    return Solution(jnp.where(search.status == SOLVED, search.point, 0), search.status)


def _search(matrix: jax.Array, lower: jax.Array, upper: jax.Array) -> _Search:
    size, dtype = matrix.shape[1], matrix.dtype

    def choose(search: _Search, values: jax.Array) -> _Search:
        """Enter the most violated row, or finish. A NaN bound counts as violated, and ends as infeasible."""
        outside = maximum(lower - values, values - upper)
        row = jnp.argmax(outside).astype(jnp.int32)
        return search._replace(
            entering=row,
            side=jnp.where(values[row] < lower[row], 1, -1).astype(dtype),
            shortfall=outside[row],
            raised=jnp.zeros((), dtype),
            status=jnp.where(outside[row] <= tolerance(dtype), SOLVED, _SEARCHING).astype(jnp.int32),
        )

    def goes_on(search: _Search) -> jax.Array:
        # The status ends it as soon, but flight code needs a bound that it can see.
        return (search.status == _SEARCHING) & (search.pivots < _PIVOTS_PER_VARIABLE * size + 1)

    def pivot(search: _Search) -> _Search:
        search, entered, stuck = _pivot(search, search.side * matrix[search.entering])
        chosen = choose(search, matrix @ search.point)
        fields = ("entering", "side", "shortfall", "raised", "status")
        search = search._replace(**{f: jnp.where(entered, getattr(chosen, f), getattr(search, f)) for f in fields})
        tired = (search.status == _SEARCHING) & (search.pivots >= _PIVOTS_PER_VARIABLE * size)
        status = jnp.where(stuck, INFEASIBLE, jnp.where(tired, OUT_OF_PIVOTS, search.status))
        return search._replace(status=status, pivots=search.pivots + 1)

    vector, square, number, count = jnp.zeros(size, dtype), jnp.zeros((size, size), dtype), dtype.type(0), jnp.int32(0)
    empty = _Search(
        vector, vector.astype(jnp.int32), vector, vector, square, square, count, number, number, number, count, count
    )
    found = jax.lax.while_loop(goes_on, pivot, choose(empty, jnp.zeros_like(lower)))
    # The point is a sum of steps, and has drifted by their rounding: back into the active rows' span, then onto them.
    point = found.duals @ found.point @ found.normals
    bounds = jnp.select([found.sides > 0, found.sides < 0], [lower[found.rows], -upper[found.rows]], 0)
    return found._replace(point=point + (bounds - found.normals @ point) @ found.duals)


def _pivot(search: _Search, normal: jax.Array) -> tuple[_Search, jax.Array, jax.Array]:
    """Step towards the entering row. Also says whether it became active, and whether no step can reach it."""
    resolution = jnp.finfo(normal.dtype).eps
    release = search.duals @ normal
    direction = normal - release @ search.normals
    # Projecting twice keeps the active rows from drifting, which in float32 would pass for infeasibility.
    remainder = search.duals @ direction
    release, direction = release + remainder, direction - remainder @ search.normals
    progress, free = direction @ direction, search.sides == 0
    independent = (progress > resolution * (normal @ normal)) & free.any()

    to_enter = jnp.where(independent, search.shortfall / progress, jnp.inf)
    to_drop = jnp.where(~free & (release > 0), search.multipliers / release, jnp.inf)
    step, entered = minimum(to_enter, to_drop.min()), to_enter <= to_drop.min()
    slot = jnp.where(entered, jnp.argmax(free), jnp.argmin(to_drop))
    moved, raised = jnp.where(independent, step, 0), search.raised + step

    # Adding a row and dropping one are both a change of rank one to the pseudo-inverse.
    axis = jnp.where(entered, direction, search.duals[slot])
    scaled = axis / (axis @ axis)
    duals = search.duals - jnp.outer(jnp.where(entered, release, search.duals @ axis), scaled)
    search = search._replace(
        point=search.point + moved * direction,
        rows=search.rows.at[slot].set(search.entering),
        sides=search.sides.at[slot].set(jnp.where(entered, search.side, 0)),
        multipliers=maximum(search.multipliers - step * release, 0).at[slot].set(jnp.where(entered, raised, 0)),
        normals=search.normals.at[slot].set(jnp.where(entered, normal, 0)),
        duals=duals.at[slot].set(jnp.where(entered, scaled, 0)),
        shortfall=search.shortfall - moved * progress,
        raised=raised,
    )
    return search, entered, ~jnp.isfinite(step)
