"""A function of one case, mapped over many by an engine, as one operation under the caller's `jit`, `vmap` and `grad`.

Each transformation gives another such operation. `vmap` adds cases, and a derivative is one more function of one case.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.core.jaxprs import is_being_transformed, is_traced, read
from jaxacs.core.numerics import is_concrete, some
from jaxacs.core.primitives import OnHost, Operation, Part, cut, is_sharded_by_hand
from jaxacs.engine import Engine
from jaxacs.engine.compiler.expand import calls_a_library
from jaxacs.engine.plugins import Traced, holds_plugin, jit_with_plugins
from jaxacs.engine.task import Task, plain_jax

T = TypeVar("T")
Kinds = tuple[jax.ShapeDtypeStruct, ...]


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
        whole = _Whole(task) if holds_plugin(task.structure) else _remembered(task)
        if not whole.needs_xla:
            results = whole(engine, jax.tree.leaves((shared, rows)), max(count, 1))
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


class _Whole:
    """A task, traced. The kernel would call back to JAX for a factorisation, so the caller's program does those."""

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
        self._function: _OfOneCase | None = None

    def __call__(self, engine: Engine, leaves: Sequence[Any], count: int) -> Any:
        values = [*self._constants, *leaves]
        prepared, are_rows = self._prepared(values)
        values, is_row = [*values, *prepared], self._is_row + [are_rows] * len(prepared)
        taken = [number for number in self._rest.takes if number not in self._fixed]
        operands, rows = [values[number] for number in taken], tuple(is_row[number] for number in taken)
        if self._function is None:
            call = functools.partial(_with_fixed, self._rest, self._fixed)
            self._function = _OfOneCase(call, _kinds_of_one(operands, rows), self._kinds, self._has_plugin)
        return self._results.unflatten(_Mapped(self._function, rows, count, engine)(*operands))

    def _prepared(self, values: Sequence[Any]) -> tuple[list[Any], bool]:
        """What the factorisations give, and whether that has a row for each case."""
        axes = [0 if self._is_row[number] else None for number in self._set_up.takes]
        set_up = jax.vmap(self._set_up, axes) if 0 in axes else self._set_up
        return set_up(*(values[number] for number in self._set_up.takes)), 0 in axes


_remembered = functools.lru_cache(maxsize=16)(_Whole)


def _cut_at_factorisations(closed: Any) -> tuple[Part, Part]:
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


def _with_fixed(part: Part, fixed: dict[int, Any], *others: Any) -> list[Any]:
    rest = iter(others)
    return part(*(fixed[number] if number in fixed else next(rest) for number in part.takes))


class _Origin(NamedTuple):
    """Of a tangent function: its `primal`, and which of that one's inputs it has a tangent for."""

    primal: _OfOneCase
    varied: tuple[bool, ...]


@dataclass(eq=False)
class _OfOneCase:
    """A function of arrays. It is a derivative of that `order`. Whatever is made from it is kept with it."""

    call: Callable[..., Sequence[Any]]
    inputs: Kinds
    outputs: Kinds
    has_plugin: bool
    order: int = 0
    origin: _Origin | None = None
    _made: dict[Any, Any] = field(default_factory=dict)

    def tangent(self, varied: tuple[bool, ...]) -> _OfOneCase:
        """From its inputs and a tangent for each that is `varied`, to those of its real outputs."""
        count, real = len(self.inputs), tuple(map(_is_real, self.outputs))

        def call(*arguments: Any) -> Sequence[Any]:
            function, point = self._restricted(arguments[:count], varied, real)
            return jax.jvp(function, point, list(arguments[count:]))[1]

        inputs, outputs = self.inputs + _among(self.inputs, varied), _among(self.outputs, real)
        made = _OfOneCase(call, inputs, outputs, self.has_plugin, self.order + 1, _Origin(self, varied))
        return self._made.setdefault(("tangent", varied), made)

    def cotangent(self, varied: tuple[bool, ...], weighed: tuple[bool, ...]) -> _OfOneCase:
        """From its inputs and a cotangent for each output that is `weighed`, to those of its `varied` inputs."""
        count = len(self.inputs)

        def call(*arguments: Any) -> Sequence[Any]:
            function, point = self._restricted(arguments[:count], varied, weighed)
            slopes = jax.vjp(function, *point)[1](list(arguments[count:]))
            # A case that the loss leaves out may have diverged, and zero times its NaN would spoil the sum of all.
            counts = some(jnp.any(cotangent != 0) for cotangent in arguments[count:])
            return [jnp.where(counts | jnp.isfinite(slope), slope, 0) for slope in slopes]

        inputs, outputs = self.inputs + _among(self.outputs, weighed), _among(self.inputs, varied)
        made = _OfOneCase(call, inputs, outputs, self.has_plugin, self.order + 1)
        return self._made.setdefault(("cotangent", varied, weighed), made)

    def task(self, is_row: tuple[bool, ...]) -> Task:
        """It takes the shared inputs first."""
        if ("task", is_row) not in self._made:
            order = _shared_first(is_row)

            def call(*leaves: Any) -> list[Any]:
                return list(self.call(*(leaves[place] for place in np.argsort(order))))

            kinds = [self.inputs[number] for number in order]
            self._made["task", is_row] = Task.of_arrays(call, kinds, is_row.count(False), self.has_plugin)
        return self._made["task", is_row]

    def _restricted(self, inputs: Sequence[Any], varied: Sequence[bool], wanted: Sequence[bool]) -> tuple[Any, list]:
        """As a function of the `varied` inputs alone, for the `wanted` outputs; and those inputs."""

        def function(*own: Any) -> list[Any]:
            return list(_among(self.call(*_merged(varied, own, inputs)), wanted))

        return function, list(_among(inputs, varied))


@dataclass(frozen=True, eq=False)
class _Mapped(Operation):
    """`function` over `count` cases. Each result, and each operand that `is_row`, has a row for each."""

    function: _OfOneCase
    is_row: tuple[bool, ...]
    count: int
    engine: Engine

    def __repr__(self) -> str:
        return f"<{self.count} cases, derivative of order {self.function.order}>"

    def result_types(self) -> list[jax.ShapeDtypeStruct]:
        return [jax.ShapeDtypeStruct((self.count, *kind.shape), kind.dtype) for kind in self.function.outputs]

    def in_jax(self, *operands: Any) -> Sequence[jax.Array]:
        axes = [0 if is_row else None for is_row in self.is_row]
        return jax.vmap(self.function.call, axes, axis_size=self.count)(*operands)

    def on_host(self, platform: str) -> OnHost | None:
        # The compiler is held to JAX for first derivatives only.
        if self.function.order > 1 or not self.count:
            return None
        run = self.engine.for_callbacks(self.function.task(self.is_row), self.count, platform)
        order = _shared_first(self.is_row)
        return run and (lambda *operands: run([operands[number] for number in order]))

    def batched(self, operands: Sequence[Any], is_batched: Sequence[bool]) -> list[jax.Array]:
        size = _among(operands, is_batched)[0].shape[0]

        def as_rows(operand: Any, is_row: bool, batched: bool, kind: jax.ShapeDtypeStruct) -> Any:
            if not (is_row or batched):
                return operand
            grid = jnp.reshape(operand, (size if batched else 1, self.count if is_row else 1, *kind.shape))
            return jnp.broadcast_to(grid, (size, self.count, *kind.shape)).reshape(size * self.count, *kind.shape)

        is_row = tuple(row or batched for row, batched in zip(self.is_row, is_batched, strict=True))
        rows = map(as_rows, operands, self.is_row, is_batched, self.function.inputs)
        results = replace(self, is_row=is_row, count=size * self.count)(*rows)
        return [result.reshape(size, self.count, *result.shape[1:]) for result in results]

    def pushed_forward(self, operands: Sequence[Any], tangents: Sequence[Any]) -> Sequence[Any]:
        varied, nothing = _are_given(tangents), [None] * len(self.function.outputs)
        if not any(varied):
            return nothing
        is_row = self.is_row + _among(self.is_row, varied)
        forward = replace(self, function=self.function.tangent(varied), is_row=is_row)
        slopes = forward(*operands, *_among(tangents, varied))
        return _merged(list(map(_is_real, self.function.outputs)), slopes, nothing)

    def pulled_back(self, operands: Sequence[Any], cotangents: Sequence[Any]) -> Sequence[Any]:
        function, weighed, nothing = self.function, _are_given(cotangents), [None] * len(operands)
        linear = tuple(operand is None for operand in operands)
        if not any(weighed):
            return nothing
        if function.origin and not any(linear[: len(function.origin.varied)]):
            # Reverse mode proper: the tangent function is never traced, let alone run.
            primal, varied = function.origin
            point = operands[: len(varied)]
            varied = tuple(_merged(varied, linear[len(varied) :], [False] * len(varied)))
            weighed = tuple(_merged(list(map(_is_real, primal.outputs)), weighed, [False] * len(primal.outputs)))
            backward = primal.cotangent(varied, weighed)
        else:
            point = [self._zero(number) if operand is None else operand for number, operand in enumerate(operands)]
            backward = function.cotangent(linear, weighed)
        given = [cotangent for cotangent in cotangents if cotangent is not None]
        is_row = self.is_row[: len(point)] + (True,) * len(given)
        slopes = replace(self, function=backward, is_row=is_row)(*point, *given)
        own = zip(slopes, _among(self.is_row, linear), strict=True)
        return _merged(linear, [slope if row else slope.sum(axis=0) for slope, row in own], nothing)

    def _zero(self, number: int) -> jax.Array:
        kind = self.function.inputs[number]
        return jnp.zeros((self.count, *kind.shape) if self.is_row[number] else kind.shape, kind.dtype)


def _kinds(arrays: Sequence[Any]) -> Kinds:
    return tuple(jax.ShapeDtypeStruct(array.shape, array.dtype) for array in arrays)


def _kinds_of_one(operands: Sequence[Any], is_row: Sequence[bool]) -> Kinds:
    kinds = zip(map(jax.typeof, operands), is_row, strict=True)
    return tuple(jax.ShapeDtypeStruct(kind.shape[1:] if row else kind.shape, kind.dtype) for kind, row in kinds)


def _is_real(kind: jax.ShapeDtypeStruct) -> bool:
    return jnp.issubdtype(kind.dtype, jnp.inexact)


def _are_given(values: Sequence[Any]) -> tuple[bool, ...]:
    return tuple(value is not None for value in values)


def _shared_first(is_row: Sequence[bool]) -> list[int]:
    return sorted(range(len(is_row)), key=is_row.__getitem__)


def _among(values: Sequence[Any], chosen: Sequence[bool]) -> tuple[Any, ...]:
    return tuple(itertools.compress(values, chosen))


def _merged(chosen: Sequence[bool], new: Sequence[Any], old: Sequence[Any]) -> list[Any]:
    """`old`, with the next of `new` at each place that is `chosen`."""
    rest = iter(new)
    return [next(rest) if is_chosen else value for is_chosen, value in zip(chosen, old, strict=True)]
