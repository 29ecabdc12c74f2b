"""The sampled model and its LQR, in JAX, so that tuning can differentiate them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

# Each doubles the horizon of the Riccati recursion, so this is 17 million samples.
_DOUBLINGS = 24


class Regulator(NamedTuple):
    """u = gain x, under which x⁺ = closed x, at the cost ½ xᵀ cost x. Adding c to u costs ½ cᵀ curvature c more."""

    gain: jax.Array
    closed: jax.Array
    cost: jax.Array
    curvature: jax.Array


def held(accelerations: jax.Array, period: Any) -> tuple[jax.Array, jax.Array]:
    """A and B of θ̈ = accelerations @ (θ, θ̇, u), with u held over each period."""
    exponential = jax.scipy.linalg.expm(jnp.vstack([jnp.eye(3, 9, 3), accelerations, jnp.zeros((3, 9))]) * period)
    return exponential[:6, :6], exponential[:6, 6:]


def regulator(a: jax.Array, b: jax.Array, state_weights: jax.Array, input_weights: jax.Array) -> Regulator:
    """The LQR for diagonal weights, by the structure-preserving doubling algorithm."""

    def double(carry: tuple[jax.Array, ...], _: None) -> tuple[tuple[jax.Array, ...], None]:
        step, reach, cost = carry
        solved = jnp.linalg.solve(jnp.eye(len(a)) + reach @ cost, jnp.hstack([step, reach @ step.T]))
        ahead, reached = jnp.split(solved, 2, axis=1)
        return (step @ ahead, reach + step @ reached, cost + step.T @ cost @ ahead), None

    start = (a, b @ jnp.diag(1 / input_weights) @ b.T, jnp.diag(state_weights))
    (_, _, cost), _ = jax.lax.scan(double, start, length=_DOUBLINGS)
    cost = (cost + cost.T) / 2
    curvature = jnp.diag(input_weights) + b.T @ cost @ b
    gain = -jnp.linalg.solve(curvature, b.T @ cost @ a)
    return Regulator(gain, a + b @ gain, cost, curvature)
