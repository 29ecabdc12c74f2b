"""Factorisations and other library routines, for which the kernel calls back to JAX.

That is slow, but it gives LAPACK's own signs and orders, and a flight needs it only while it is being set up.
"""

from __future__ import annotations

import ctypes
import functools
import json
import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax

from jaxacs.core.jaxprs import Equation
from jaxacs.engine.compiler.arrays.tensor import StoredTensor, Tensor
from jaxacs.engine.compiler.graph import BOOL, Graph, Node

Kind = tuple[tuple[int, ...], str]


class Routine(NamedTuple):
    """One of JAX's primitives, described by plain data so that it can be kept with the machine code."""

    name: str
    parameters: str
    inputs: tuple[Kind, ...]
    outputs: tuple[Kind, ...]

    @staticmethod
    def of(equation: Equation) -> Routine | None:
        """None unless JAX can be handed the very same equation again, with every parameter."""
        sides = (equation.inputs, equation.outputs)
        if equation.has_effects or not all(math.prod(variable.shape) for side in sides for variable in side):
            return None
        if _primitive(equation.name) is not equation.primitive or not _is_plain(tuple(equation.parameters.values())):
            return None
        kinds = (tuple((variable.shape, variable.dtype.name) for variable in side) for side in sides)
        return Routine(equation.name, json.dumps(equation.parameters, default=int), *kinds)

    def called(self, graph: Graph, inputs: Sequence[Tensor]) -> list[Tensor]:
        call = graph.node("call", BOOL, tuple(x.memory for x in inputs), self)
        return [
            StoredTensor(shape, result) for (shape, _), result in zip(self.outputs, self.results(call), strict=True)
        ]

    def evaluated(self, rows: Sequence[np.ndarray]) -> list[np.ndarray]:
        """For each row of its inputs. A card's library would choose other signs, so it is the CPU's on any machine."""
        # The caller may have turned 64 bits on for its own thread only.
        with jax.enable_x64(True), on_the_cpu():
            return list(map(np.asarray, jax.tree.leaves(_compiled(self.name, self.parameters)(*rows))))

    def results(self, call: Node) -> list[Node]:
        return [
            call.graph.node("result", np.dtype(dtype), (call,), slot, math.prod(shape))
            for slot, (shape, dtype) in enumerate(self.outputs)
        ]


class Foreign(NamedTuple):
    """A C function that the kernel calls itself, for one case at a time: see `engine.foreign`."""

    outputs: tuple[Kind, ...]

    name = "foreign_call"  # pyright: ignore
    called, results = Routine.called, Routine.results  # pyright: ignore


class Call(NamedTuple):
    """A routine at one place in a program, with the lanes of each of its inputs and then of its outputs."""

    routine: Routine
    lanes: tuple[int, ...]

    def run(self, addresses: Sequence[int]) -> None:
        routine, arrays = self.routine, []
        for (shape, dtype), lanes, address in zip(
            (*routine.inputs, *routine.outputs), self.lanes, addresses, strict=True
        ):
            memory = (ctypes.c_char * (math.prod(shape) * lanes * np.dtype(dtype).itemsize)).from_address(address)
            arrays.append(np.moveaxis(np.frombuffer(memoryview(memory), dtype).reshape(*shape, lanes), -1, 0))
        inputs, outputs = arrays[: len(routine.inputs)], arrays[len(routine.inputs) :]
        rows = [np.broadcast_to(x, (self.lanes[-1], *x.shape[1:])).copy() for x in inputs]
        for output, result in zip(outputs, routine.evaluated(rows), strict=True):
            output[...] = result


def on_the_cpu() -> AbstractContextManager[Any]:
    """Within this JAX computes there, unless `JAX_PLATFORMS` leaves the CPU out."""
    try:
        return jax.default_device(jax.local_devices(backend="cpu")[0])
    except RuntimeError:
        return nullcontext()


def with_tuples(value: Any) -> Any:
    """What JSON gave, with its lists as the tuples that they were."""
    return tuple(map(with_tuples, value)) if isinstance(value, list) else value


def _is_plain(value: Any) -> bool:
    """Whether it comes back from JSON as it was. An enumeration or a named tuple would lose its class."""
    if type(value) is tuple:
        return all(map(_is_plain, value))
    return value is None or type(value) in (bool, int, float, str) or isinstance(value, np.integer)


def _primitive(name: str) -> Any:
    return getattr(lax.linalg, f"{name}_p", None) or getattr(lax, f"{name}_p", None)


@functools.cache
def _compiled(name: str, parameters: str) -> Callable[..., Any]:
    keywords = {key: with_tuples(value) for key, value in json.loads(parameters).items()}
    # One case at a time, so that none can depend on how many others fly beside it.
    return jax.jit(lambda *rows: lax.map(lambda row: _primitive(name).bind(*row, **keywords), rows))
