"""Telling one program with a plugin from another by what it traces to.

Our own models compute nothing but what their fields say, so their structure names their program. A plugin may also
read a global, a file or an attribute of its class, and any of those may have changed since it last flew.
"""

from __future__ import annotations

import enum
import functools
import hashlib
import inspect
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import jax
import numpy as np

from jaxacs.core.jaxprs import Computation, Variable, read, tree_node

_OURS = ("jaxacs", "builtins", "collections")
# JAX keeps the trace of each function that it has met, such as the body of a plugin's loop, but only within a context.
_context = jax.make_user_context()


def is_ours(source: Any) -> bool:
    """Of a function or a class. One of our own that `holds_users_code` is not."""
    return source.__module__.partition(".")[0] in _OURS and not getattr(source, "holds_users_code", False)


def nodes_of(structure: Any) -> Iterator[tuple[type, Any]]:
    """The class and the static data of each node of a pytree."""
    if node := tree_node(structure):
        yield node
    for child in structure.children():
        yield from nodes_of(child)


@functools.lru_cache(maxsize=64)
def holds_plugin(structure: Any) -> bool:
    return not all(is_ours(kind) for kind, _ in nodes_of(structure))


class Traced:
    """What `function` computes now from these `arguments`. Two are equal if they compute the same from any.

    If it `is_checked`, its kernel is held to JAX on those arguments before it flies.
    """

    def __init__(self, function: Callable[..., Any], arguments: Sequence[Any], is_checked: bool = True) -> None:
        self.arguments, self.is_checked = arguments, is_checked
        with _context(uuid.uuid4().hex):
            self.jaxpr, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        self.results = jax.tree.structure(shapes)

    def again(self) -> AbstractContextManager[Any]:
        """Within this, JAX reuses a trace or a compiled program only if it was made for the same computation."""
        return _context(self.digest)

    @functools.cached_property
    def digest(self) -> str:
        """The same in every process. What cannot be described in full, such as a callback, equals nothing else."""
        try:
            return _Digests().of(read(self.jaxpr)) + ("" if self.is_checked else ", unchecked")
        except Exception:
            return uuid.uuid4().hex

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Traced) and (self.digest, self.results) == (other.digest, other.results)

    def __hash__(self) -> int:
        return hash(self.digest)


def jit_with_plugins(function: Callable[..., Any]) -> Callable[..., Any]:
    """As `jax.jit` with static keyword-only arguments, but it compiles again if a plugin computes something new."""

    jitted = jax.jit(function, static_argnames=inspect.getfullargspec(function).kwonlyargs)

    @functools.wraps(function)
    def call(*arguments: Any, **static: Any) -> Any:
        has_plugin = holds_plugin(jax.tree.structure(arguments))
        with Traced(functools.partial(function, **static), arguments).again() if has_plugin else nullcontext():
            return jitted(*arguments, **static)

    return call


class _Digests:
    def __init__(self) -> None:
        self._known: dict[Computation, str] = {}

    def of(self, computation: Computation) -> str:
        if computation not in self._known:
            self._known[computation] = hashlib.sha256(repr(self._outline(computation)).encode()).hexdigest()
        return self._known[computation]

    def _outline(self, computation: Computation) -> list[Any]:
        numbers = dict[Variable, int]()

        def described(variable: Variable) -> Any:
            """In full when it first comes up, and from then on by its number."""
            if variable in numbers:
                return numbers[variable]
            numbers[variable] = len(numbers)
            value = np.asarray(computation.constants[variable]) if variable in computation.constants else None
            return variable.shape, variable.dtype.name, self._plain(value)

        outline: list[Any] = [list(map(described, computation.inputs))]
        for name, parameters, inputs, outputs, *_ in computation.equations:
            settings = [(key, self._plain(parameters[key])) for key in sorted(parameters)]
            outline.append((name, settings, list(map(described, inputs)), list(map(described, outputs))))
        return [*outline, list(map(described, computation.outputs))]

    def _plain(self, value: Any) -> Any:
        """Something whose `repr` leaves nothing out, and has no address in it."""
        if value is None or isinstance(value, int | float | str | enum.Enum | np.generic | np.dtype | type):
            return value
        if isinstance(value, Computation):
            return self.of(value)
        if isinstance(value, tuple | list):
            return [self._plain(part) for part in value]
        if isinstance(value, np.ndarray):
            return value.shape, value.dtype.str, hashlib.sha256(value.tobytes()).hexdigest()
        if isinstance(value, jax.sharding.Sharding):
            return value
        raise TypeError(value)
