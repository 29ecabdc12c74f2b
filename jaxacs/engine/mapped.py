"""A function of one case, mapped over many by an engine, as one operation that JAX can transform.

Each transformation gives another such operation. `vmap` adds cases, and a derivative is one more function of one case.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.numerics import some
from jaxacs.core.primitives import OnHost, Operation
from jaxacs.engine import Engine
from jaxacs.engine.task import Task

Kinds = tuple[jax.ShapeDtypeStruct, ...]


class _Origin(NamedTuple):
    """Of a tangent function: its `primal`, and which of that one's inputs it has a tangent for."""

    primal: OfOneCase
    varied: tuple[bool, ...]


@dataclass(eq=False)
class OfOneCase:
    """A function of arrays. It is a derivative of that `order`. Whatever is made from it is kept with it."""

    call: Callable[..., Sequence[Any]]
    inputs: Kinds
    outputs: Kinds
    has_plugin: bool
    order: int = 0
    origin: _Origin | None = None
    _made: dict[Any, Any] = field(default_factory=dict)

    def tangent(self, varied: tuple[bool, ...]) -> OfOneCase:
        """From its inputs and a tangent for each that is `varied`, to those of its real outputs."""
        count, real = len(self.inputs), tuple(map(_is_real, self.outputs))

        def call(*arguments: Any) -> Sequence[Any]:
            function, point = self._restricted(arguments[:count], varied, real)
            return jax.jvp(function, point, list(arguments[count:]))[1]

        inputs, outputs = self.inputs + _among(self.inputs, varied), _among(self.outputs, real)
        made = OfOneCase(call, inputs, outputs, self.has_plugin, self.order + 1, _Origin(self, varied))
        return self._made.setdefault(("tangent", varied), made)

    def cotangent(self, varied: tuple[bool, ...], weighed: tuple[bool, ...]) -> OfOneCase:
        """From its inputs and a cotangent for each output that is `weighed`, to those of its `varied` inputs."""
        count = len(self.inputs)

        def call(*arguments: Any) -> Sequence[Any]:
            function, point = self._restricted(arguments[:count], varied, weighed)
            slopes = jax.vjp(function, *point)[1](list(arguments[count:]))
            # A case that the loss leaves out may have diverged, and zero times its NaN would spoil the sum of all.
            counts = some(jnp.any(cotangent != 0) for cotangent in arguments[count:])
            return [jnp.where(counts | jnp.isfinite(slope), slope, 0) for slope in slopes]

        inputs, outputs = self.inputs + _among(self.outputs, weighed), _among(self.inputs, varied)
        made = OfOneCase(call, inputs, outputs, self.has_plugin, self.order + 1)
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
class Mapped(Operation):
    """`function` over `count` cases. Each result, and each operand that `is_row`, has a row for each."""

    function: OfOneCase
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
