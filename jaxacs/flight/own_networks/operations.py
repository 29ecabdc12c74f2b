"""The operations that a stored network is made of. A name, once released, keeps its meaning under every JAX."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxacs.core.extremes import clip, maximum, minimum

Program = Callable[..., Sequence[jax.Array]]

# A negative index has already been counted from the end, by operations of its own.
_CLAMPED = {"allow_negative_indices": False}
_SAME_IN_LAX = (
    "abs acos acosh add asin asinh atan atan2 atanh cbrt ceil cos cosh div eq erf erf_inv erfc exp exp2 expm1 floor ge "
    "gt is_finite le lgamma log log1p logistic lt mul ne neg pow rem rsqrt select_n sign sin sinh sqrt square "
    "stop_gradient sub tan tanh shift_left shift_right_arithmetic shift_right_logical"
)


def _scan(*inputs: Any, jaxpr: Program, length: int, num_consts: int, num_carry: int, reverse: bool) -> list[Any]:
    fixed, carry, series = inputs[:num_consts], inputs[num_consts:][:num_carry], inputs[num_consts + num_carry :]

    def step(state: list[Any], entries: list[Any]) -> tuple[list[Any], list[Any]]:
        results = list(jaxpr(*fixed, *state, *entries))
        return results[:num_carry], results[num_carry:]

    last, rows = lax.scan(step, list(carry), list(series), length, reverse)
    return [*last, *rows]


def _gather(x: Any, indices: Any, *, dimension_numbers: Any, slice_sizes: Any, mode: str, fill_value: Any) -> Any:
    numbers = lax.GatherDimensionNumbers(*dimension_numbers)
    return lax.gather(x, indices, numbers, slice_sizes, mode=lax.GatherScatterMode[mode], fill_value=fill_value)


def _scatter(scatter: Callable[..., Any]) -> Callable[..., Any]:
    def scattered(x: Any, indices: Any, updates: Any, *, dimension_numbers: Any, mode: str) -> Any:
        numbers = lax.ScatterDimensionNumbers(*dimension_numbers)
        return scatter(x, indices, updates, numbers, mode=lax.GatherScatterMode[mode])

    return scattered


def _convolution(
    x: Any,
    kernel: Any,
    *,
    window_strides: Any,
    padding: Any,
    lhs_dilation: Any,
    rhs_dilation: Any,
    dimension_numbers: Any,
    feature_group_count: int,
    batch_group_count: int,
) -> Any:
    numbers, groups = lax.ConvDimensionNumbers(*dimension_numbers), (feature_group_count, batch_group_count)
    return lax.conv_general_dilated(x, kernel, window_strides, padding, lhs_dilation, rhs_dilation, numbers, *groups)


def _dot(a: Any, b: Any, *, dimension_numbers: Any, preferred_element_type: Any) -> Any:
    return lax.dot_general(a, b, dimension_numbers, preferred_element_type=preferred_element_type)


def _over_axes(reduce: Callable[..., Any]) -> Callable[..., Any]:
    return lambda x, *, axes: reduce(x, axes).astype(x.dtype)


def _along_an_axis(accumulate: Callable[..., Any]) -> Callable[..., Any]:
    return lambda x, *, axis, reverse: accumulate(x, axis, reverse)


def _as_it_is(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *operands: function(*operands)


OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: _as_it_is(getattr(lax, name)) for name in _SAME_IN_LAX.split()},
    **{name: _as_it_is(getattr(lax, f"bitwise_{name}")) for name in ("and", "or", "xor", "not")},
    # What `searchsorted` and `interp` compare with. They differ from these only at NaN and at the sign of zero.
    **{f"{name}_to": _as_it_is(getattr(lax, name)) for name in ("eq", "le", "lt")},
    "add_any": lambda x, y: x + y,
    "fma": lambda x, y, z: x * y + z,
    "fmuladd": lambda x, y, z: x * y + z,
    "one_minus_square": lambda x: (1 + x) * (1 - x),
    "log2": lambda x: jnp.log2(x),
    "copy": lambda x: x,
    "max": lambda x, y: maximum(x, y),
    "min": lambda x, y: minimum(x, y),
    "clamp": lambda low, x, high: clip(x, low, high),
    "integer_pow": lambda x, *, y: lax.integer_pow(x, y),
    "round": lambda x, *, rounding_method: lax.round(x, lax.RoundingMethod[rounding_method]),
    "convert_element_type": lambda x, *, new_dtype: x.astype(new_dtype),
    "iota": lambda *, dtype, shape, dimension: lax.broadcasted_iota(dtype, shape, dimension),
    "broadcast_in_dim": lambda x, *, shape, broadcast_dimensions: lax.broadcast_in_dim(x, shape, broadcast_dimensions),
    "reshape": lambda x, *, new_sizes, dimensions: lax.reshape(x, new_sizes, dimensions),
    "squeeze": lambda x, *, dimensions: lax.squeeze(x, dimensions),
    "transpose": lambda x, *, permutation: lax.transpose(x, permutation),
    "rev": lambda x, *, dimensions: lax.rev(x, dimensions),
    "slice": lambda x, *, start_indices, limit_indices, strides: lax.slice(x, start_indices, limit_indices, strides),
    "split": lambda x, *, sizes, axis: lax.split(x, sizes, axis),
    "concatenate": lambda *parts, dimension: lax.concatenate(parts, dimension),
    "stack": lambda *parts, axis: jnp.stack(parts, axis),
    "unstack": lambda x, *, axis: jnp.unstack(x, axis=axis),
    "tile": lambda x, *, reps: jnp.tile(x, reps),
    "pad": lambda x, value, *, padding_config: lax.pad(x, value, padding_config),
    "dynamic_slice": lambda x, *starts, slice_sizes: lax.dynamic_slice(x, starts, slice_sizes, **_CLAMPED),
    "dynamic_update_slice": lambda x, update, *starts: lax.dynamic_update_slice(x, update, starts, **_CLAMPED),
    "gather": _gather,
    "scatter": _scatter(lax.scatter),
    "scatter-add": _scatter(lax.scatter_add),
    "dot_general": _dot,
    "conv_general_dilated": _convolution,
    "argmax": lambda x, *, axes, index_dtype: lax.argmax(x, axes[0], index_dtype),
    "argmin": lambda x, *, axes, index_dtype: lax.argmin(x, axes[0], index_dtype),
    **{f"reduce_{name}": _over_axes(getattr(jnp, name)) for name in ("sum", "prod", "max", "min")},
    "reduce_and": _over_axes(jnp.all),
    "reduce_or": _over_axes(jnp.any),
    **{name: _along_an_axis(getattr(lax, name)) for name in ("cumsum", "cumprod", "cummax", "cummin")},
    "call": lambda *inputs, jaxpr: jaxpr(*inputs),
    "cond": lambda which, *inputs, branches: lax.switch(which, branches, *inputs),
    "scan": _scan,
}
"""By JAX's names for them. Each takes its parameters as keyword-only arguments."""

WITHOUT_EFFECT = (
    "indices_are_sorted",
    "precision",
    "unique_indices",
    "unroll",
    "weak_type",
)
"""Parameters that are not stored, since no result depends on them. Any other must be taken, or be None."""
