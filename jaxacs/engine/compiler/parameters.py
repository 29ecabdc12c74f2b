"""Which parameters of a primitive a rule understands: its keyword-only arguments, and those that it disregards."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from jaxacs.engine.compiler.graph import Unsupported

Marked = TypeVar("Marked", bound=Callable[..., Any])

SHARDING = ("sharding", "out_sharding")
"""They say how an array lies across devices, and a kernel has one."""


def disregarding(*names: str) -> Callable[[Marked], Marked]:
    """For a rule whose result is the same whatever these parameters are."""

    def marked(rule: Any) -> Any:
        rule.disregards = names
        return rule

    return marked


def with_parameters(rule: Callable[..., Any], primitive: str, parameters: Mapping[str, Any]) -> Callable[..., Any]:
    """`rule`, given those that it takes. Raises `Unsupported` for any that it does not name."""
    taken, disregarded = _named(rule)
    for name in parameters:
        if name not in taken and name not in disregarded:
            raise Unsupported(f"it gives JAX's primitive {primitive!r} the unknown parameter {name!r}")
    return functools.partial(rule, **{name: value for name, value in parameters.items() if name in taken})


@functools.cache
def _named(rule: Any) -> tuple[set[str], tuple[str, ...]]:
    disregarded = getattr(rule.func if isinstance(rule, functools.partial) else rule, "disregards", ())
    arguments = inspect.signature(rule).parameters.values()
    return {argument.name for argument in arguments if argument.kind == argument.KEYWORD_ONLY}, disregarded
