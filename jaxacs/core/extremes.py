"""The greater and the lesser of numbers, with JAX's values and with derivatives that rounding cannot spoil.

JAX differentiates `maximum(x, y)` by asking which operand equals the result. XLA may work out x twice, once with a
fused multiply-add, and then neither does: the slope is silently zero. Here the operands are compared with each other.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from jaxacs.core.numerics import namespace, total


def maximum(x: Any, y: Any) -> Any:
    """The greater, element by element. At a tie each has half the slope."""
    return np.maximum(x, y) if namespace(x, y) is np else _maximum(x, y)


def minimum(x: Any, y: Any) -> Any:
    """The lesser, element by element. At a tie each has half the slope."""
    return np.minimum(x, y) if namespace(x, y) is np else _minimum(x, y)


def clip(value: Any, low: Any, high: Any) -> Any:
    """`value`, kept between `low` and `high`. Either may be None, for no limit."""
    raised = value if low is None else maximum(low, value)
    return raised if high is None else minimum(high, raised)


def greatest(values: Any, axis: int | None = None) -> Any:
    """Along an axis of an array, or of all of it. The first of equals has the slope."""
    return np.max(values, axis) if namespace(values) is np else _greatest(values, axis) if jnp.ndim(values) else values


def least(values: Any, axis: int | None = None) -> Any:
    return -greatest(-values, axis)


def _chooser(choose: Callable[[Any, Any], jax.Array], beats: Callable[[Any, Any], Any]) -> Callable[..., jax.Array]:
    chosen = jax.custom_jvp(choose)

    def slope(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
        (x, y), result = primals, chosen(*primals)
        share = jnp.where(beats(x, y), 1, jnp.where(beats(y, x), 0, 0.5)).astype(result.dtype)
        weighted = zip((share, 1 - share), tangents, strict=True)
        terms = (part * tangent for part, tangent in weighted if not isinstance(tangent, SymbolicZero))
        return result, total(terms, jnp.zeros_like(result)).astype(result.dtype)

    chosen.defjvp(slope, symbolic_zeros=True)
    return jax.jit(chosen)  # so that it is traced once


_maximum, _minimum = _chooser(jnp.maximum, jnp.greater), _chooser(jnp.minimum, jnp.less)
_greatest = jax.custom_jvp(lambda values, axis: jnp.max(values, axis), nondiff_argnums=(1,))


@_greatest.defjvp
def _slope_of_greatest(axis: int | None, primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    values, tangent = (x.ravel() if axis is None else jnp.moveaxis(x, axis, -1) for x in (*primals, *tangents))
    places = jax.lax.broadcasted_iota(int, values.shape, values.ndim - 1)
    is_chosen = places == jnp.argmax(values, -1, keepdims=True)
    return _greatest(*primals, axis), jnp.where(is_chosen, tangent, 0).sum(-1)
