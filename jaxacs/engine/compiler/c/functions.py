"""The primitives that C takes from <math.h>, where the kernel has polynomials and masks of its own."""

import functools
from collections.abc import Callable

from jaxacs.engine.compiler.functions import at_usual_accuracy, basic
from jaxacs.engine.compiler.graph import Node


def _named(name: str) -> Callable[..., Node]:
    return functools.partial(basic.from_library, name)


def _greater(a: Node, b: Node) -> Node:
    return a.graph.node("greater", a.dtype, (a, b)) if a.is_real else basic.maximum(a, b)


def _lesser(a: Node, b: Node) -> Node:
    return a.graph.node("lesser", a.dtype, (a, b)) if a.is_real else basic.minimum(a, b)


FUNCTIONS: dict[str, Callable[..., Node]] = {
    **{name: _named(name) for name in ("atan2", "atan", "asin", "acos")},
    **{
        name: at_usual_accuracy(_named(name)) for name in ("exp", "expm1", "log", "log2", "log1p", "tanh", "sin", "cos")
    },
    "logistic": at_usual_accuracy(lambda x: 1 / (1 + basic.from_library("exp", -x))),
    "pow": lambda x, y: basic.from_library("pow", x, y.to(x.dtype)),
    "max": _greater,
    "min": _lesser,
    "clamp": lambda low, x, high: _lesser(_greater(x, low), high),
}
