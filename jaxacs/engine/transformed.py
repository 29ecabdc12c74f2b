"""Using an engine under the caller's own `jit`, `vmap` and `grad`, or else leaving the work to XLA."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.core.jaxprs import is_being_transformed, is_traced, read
from jaxacs.core.numerics import is_concrete
from jaxacs.core.primitives import JaxprPart, cut, is_sharded_by_hand
from jaxacs.engine import Engine
from jaxacs.engine.compiler.expand import calls_a_library
from jaxacs.engine.mapped import Kinds, Mapped, OfOneCase
from jaxacs.engine.plugins import Traced, holds_plugin, jit_with_plugins
from jaxacs.engine.task import Task, plain_jax

T = TypeVar("T")


def is_jaxs_own(*arguments: Any) -> bool:
    """Whether a call with these is being transformed, or debugged by JAX's own means."""
    return is_being_transformed() or not is_concrete(arguments) or _is_being_debugged()


def over_cases(engine: Engine, function: Callable[..., Any], shared: tuple, rows: tuple, **static: Any) -> Any:
    """As `Engine.map`, but for any caller. With no `rows` there is one case, whose results have no axis of cases."""
    leaves = jax.tree.leaves(rows)
    count = len(leaves[0]) if leaves else 0
    if not is_jaxs_own(shared, rows):
        if count:
            return jax.device_put(engine.map(function, shared, rows, count, **static))
        if (results := engine.single(function, *shared, **static)) is not None:
            return jax.device_put(results)
    elif engine.choice != "xla" and not (_is_being_debugged() or plain_jax.value or is_sharded_by_hand()):
        task = Task.of(function, shared, rows, static)
        traced = _TracedTask(task) if holds_plugin(task.structure) else _remembered(task)
        if not traced.needs_xla:
            results = traced(engine, jax.tree.leaves((shared, rows)), max(count, 1))
            return results if count else jax.tree.map(lambda array: array[0], results)
    return _by_xla(shared, rows, function=function, static=tuple(static.items()))


def refused_where(is_wrong: Any, value: T, message: str, path: str) -> T:
    """`value`, unless anything `is_wrong`. If that is traced, the error comes from Equinox when the program runs.

    An engine's own program cannot raise one, so whoever runs that must look for itself.
    """
    if is_concrete(is_wrong):
        if np.any(is_wrong):
            raise InputError(message, path)
        return value
    return value if plain_jax.value else eqx.error_if(value, is_wrong, f"{path}: {message}")


@jit_with_plugins
def _by_xla(shared: tuple, rows: tuple, *, function: Callable[..., Any], static: tuple) -> Any:
    one_case = functools.partial(function, *shared, **dict(static))
    return jax.vmap(one_case)(*rows) if jax.tree.leaves(rows) else one_case()


def _is_being_debugged() -> bool:
    return jax.config.jax_disable_jit or jax.config.jax_debug_nans  # pyright: ignore[reportAttributeAccessIssue]


class _TracedTask:
    """The kernel would call back to JAX for a factorisation, so the caller's program does those."""

    def __init__(self, task: Task) -> None:
        traced = Traced(task.on_leaves, task.shapes())
        self._constants, self._results = list(traced.jaxpr.consts), traced.results
        self._is_row = [False] * (len(self._constants) + len(task.shared)) + [True] * len(task.row)
        has_keys = any(jnp.issubdtype(jax.typeof(x).dtype, jax.dtypes.extended) for x in self._constants)
        self.needs_xla = bool(traced.jaxpr.effects) or has_keys
        self._set_up, self._rest = _cut_at_factorisations(traced.jaxpr)
        # A network may have closed over the caller's own traced weights, which must be operands too.
        self._fixed = {number: value for number, value in enumerate(self._constants) if not is_traced(value)}
        self._has_plugin, self._kinds = holds_plugin(task.structure), _kinds(traced.jaxpr.out_avals)
        self._function: OfOneCase | None = None

    def __call__(self, engine: Engine, leaves: Sequence[Any], count: int) -> Any:
        values = [*self._constants, *leaves]
        prepared, are_rows = self._prepared(values)
        values, is_row = [*values, *prepared], self._is_row + [are_rows] * len(prepared)
        taken = [number for number in self._rest.takes if number not in self._fixed]
        operands, rows = [values[number] for number in taken], tuple(is_row[number] for number in taken)
        if self._function is None:
            call = functools.partial(_with_fixed, self._rest, self._fixed)
            self._function = OfOneCase(call, _kinds_of_one(operands, rows), self._kinds, self._has_plugin)
        return self._results.unflatten(Mapped(self._function, rows, count, engine)(*operands))

    def _prepared(self, values: Sequence[Any]) -> tuple[list[Any], bool]:
        """What the factorisations give, and whether that has a row for each case."""
        axes = [0 if self._is_row[number] else None for number in self._set_up.takes]
        set_up = jax.vmap(self._set_up, axes) if 0 in axes else self._set_up
        return set_up(*(values[number] for number in self._set_up.takes)), 0 in axes


_remembered = functools.lru_cache(maxsize=16)(_TracedTask)


def _cut_at_factorisations(closed: Any) -> tuple[JaxprPart, JaxprPart]:
    equations = read(closed).equations
    return cut(closed, [one.name not in ("scan", "while") and calls_a_library(one) for one in equations])


def factorised_once(body: Callable[[Any], T], example: Any) -> Callable[[Any], T]:
    """The `body` of a loop, with its factorisations done now, unless they depend on its one argument."""
    closed, shapes = jax.make_jaxpr(body, return_shape=True)(example)
    (first, rest), constants = _cut_at_factorisations(closed), list(closed.consts)
    if len(constants) in first.takes:
        first, rest = cut(closed, [False] * len(closed.eqns))
    done = first(*(constants[number] for number in first.takes))

    def call(argument: Any) -> T:
        offered = [*constants, argument, *done]
        return jax.tree.structure(shapes).unflatten(rest(*(offered[number] for number in rest.takes)))

    return call


def _with_fixed(part: JaxprPart, fixed: dict[int, Any], *others: Any) -> list[Any]:
    rest = iter(others)
    return part(*(fixed[number] if number in fixed else next(rest) for number in part.takes))


def _kinds(arrays: Sequence[Any]) -> Kinds:
    return tuple(jax.ShapeDtypeStruct(array.shape, array.dtype) for array in arrays)


def _kinds_of_one(operands: Sequence[Any], is_row: Sequence[bool]) -> Kinds:
    kinds = zip(map(jax.typeof, operands), is_row, strict=True)
    return tuple(jax.ShapeDtypeStruct(kind.shape[1:] if row else kind.shape, kind.dtype) for kind, row in kinds)
