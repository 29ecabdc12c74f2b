"""JAX's elementwise primitives, each as a function of scalar nodes with XLA's meaning at the edges."""

import functools
import operator
from collections.abc import Callable
from typing import Any

from jax import lax

from jaxacs.engine.compiler.functions import basic, circular, exponential, inverse_error
from jaxacs.engine.compiler.graph import Node, Unsupported
from jaxacs.engine.compiler.parameters import SHARDING, disregarding


def at_usual_accuracy(function: Callable[..., Node]) -> Callable[..., Node]:
    """For a primitive that can be asked for an accuracy of the caller's choosing.

    A mode only chooses among the implementations that there are, and ours is the one. A tolerance is a promise.
    """

    def rule(x: Node, *, accuracy: Any = None) -> Node:
        if accuracy not in (None, lax.AccuracyMode.DEFAULT, lax.AccuracyMode.HIGHEST):
            raise Unsupported("it asks a function for an accuracy of its own")
        return function(x)

    return rule


def _multiply(a: Node, b: Node, *, out_dtype: Any = None) -> Node:
    return a * b if out_dtype is None else basic.converted(a, out_dtype) * basic.converted(b, out_dtype)


@disregarding("unroll")
def _polynomial(x: Node, *coefficients: Node) -> Node:
    """The constant term comes first."""

    def step(total: Node, coefficient: Node) -> Node:
        return basic.fma(total, x, coefficient) if x.is_real else total * x + coefficient

    return functools.reduce(step, coefficients[::-1])


@disregarding("weak_type", *SHARDING)
def _convert(x: Node, *, new_dtype: Any) -> Node:
    return basic.converted(x, new_dtype)


def _from_library(*names: str) -> dict[str, Callable[..., Node]]:
    return {name: functools.partial(basic.from_library, name) for name in names}


_WITHOUT_PARAMETERS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "add_any": operator.add,
    "sub": operator.sub,
    "neg": operator.neg,
    "abs": abs,
    "div": basic.divide,
    "rem": basic.remainder,
    "square": lambda x: x * x,
    "one_minus_square": lambda x: (1 + x) * (1 - x),
    "fma": basic.fma,
    "fmuladd": basic.fma,
    "floor": lambda x: x.apply("floor"),
    "ceil": lambda x: -(-x).apply("floor"),
    "sign": basic.sign,
    "max": basic.maximum,
    "min": basic.minimum,
    "clamp": lambda low, x, high: basic.clamp(x, low, high),
    "is_finite": lambda x: abs(x) < float("inf"),
    "lt": operator.lt,
    "le": operator.le,
    "gt": operator.gt,
    "ge": operator.ge,
    "eq": Node.equals,
    "lt_to": lambda a, b: basic.rank(a) < basic.rank(b),
    "le_to": lambda a, b: basic.rank(a) <= basic.rank(b),
    "eq_to": lambda a, b: basic.rank(a).equals(basic.rank(b)),
    "ne": lambda a, b: ~a.equals(b),
    "and": operator.and_,
    "or": operator.or_,
    "xor": operator.xor,
    "not": operator.invert,
    "shift_left": functools.partial(basic.shift, "shl"),
    "shift_right_logical": functools.partial(basic.shift, "lshr"),
    "shift_right_arithmetic": functools.partial(basic.shift, "ashr"),
    "select_n": basic.pick,
    "pow": exponential.power,
    "atan2": circular.atan2,
    "atan": lambda x: circular.atan2(x, x.like(1)),
    "asin": lambda x: circular.atan2(x, circular.other_leg(x)),
    "acos": lambda x: circular.atan2(circular.other_leg(x), x),
    "erf_inv": inverse_error.erf_inv,
    **_from_library("acosh", "asinh", "atanh", "cosh", "erf", "lgamma", "nextafter", "sinh"),
}
_WITH_ACCURACY: dict[str, Callable[..., Any]] = {
    "sqrt": lambda x: x.apply("sqrt"),
    "rsqrt": lambda x: 1 / x.apply("sqrt"),
    "exp": exponential.exp,
    "expm1": exponential.expm1,
    "log": exponential.log,
    "log2": exponential.log2,
    "log1p": exponential.log1p,
    "tanh": exponential.tanh,
    "logistic": lambda x: 1 / (1 + exponential.exp(-x)),
    "sin": circular.sin,
    "cos": circular.cos,
    **_from_library("cbrt", "erfc", "exp2", "tan"),
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **_WITHOUT_PARAMETERS,
    **{name: at_usual_accuracy(function) for name, function in _WITH_ACCURACY.items()},
    "mul": _multiply,
    "polynomial": _polynomial,
    "integer_pow": lambda x, *, y: basic.integer_power(x, y),
    "round": basic.rounded,
    "convert_element_type": _convert,
    "bitcast_convert_type": lambda x, *, new_dtype: basic.reinterpreted(x, new_dtype),
}
