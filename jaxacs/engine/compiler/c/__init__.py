"""The graph as portable C99: no heap, no recursion, no unbounded loop, and nothing but <math.h> and <stdint.h>."""

import functools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from jaxacs.core.jaxprs import Equation, Variable, read
from jaxacs.engine.compiler.arrays.tensor import StoredTensor, Tensor
from jaxacs.engine.compiler.backend.memory import MemoryPlan
from jaxacs.engine.compiler.c.bounds import most_operations, most_turns
from jaxacs.engine.compiler.c.expressions import Declarations
from jaxacs.engine.compiler.c.functions import FUNCTIONS
from jaxacs.engine.compiler.c.statements import FunctionBody, Lvalue
from jaxacs.engine.compiler.expand import dtype_of, expand
from jaxacs.engine.compiler.graph import Graph, Node, Unsupported
from jaxacs.engine.compiler.schedule import Liveness, Schedule


class Refusal(Unsupported):
    """`callers` are the Python functions, from the innermost on, that made the `equation` which C cannot hold."""

    def __init__(self, reason: str, equation: Equation) -> None:
        super().__init__(reason)
        self.callers: list[str] = [frame.function_name for frame in equation.frames]


class Procedure:
    """A jaxpr, whose inputs and outputs go by their numbers. `overwrites` has the input that an output replaces."""

    def __init__(self, closed: Any, overwrites: Mapping[int, int]) -> None:
        graph, self._equations = Graph(FUNCTIONS, alone=True), dict[int, Equation]()
        computation = read(closed)
        inputs = [_argument(graph, number, kind) for number, kind in enumerate(computation.inputs)]
        try:
            outputs = enumerate(expand(graph, computation, inputs, self._equations))
        except Unsupported as refusal:
            raise self._refusal(str(refusal), graph.nodes[-1].number + 1) from None
        self._results = [_changes(x, inputs[overwrites[n]] if n in overwrites else None) for n, x in outputs]
        self._roots = [node for changes in self._results for node in changes.values()]
        self._live = sorted(Liveness(self._roots).nodes, key=lambda node: node.number)
        for loop in (node for node in self._live if node.op == "loop" and not most_turns(node.data)):
            raise self._refusal("it has a loop with no fixed bound on its turns", loop.number)

    @property
    def reads(self) -> set[int]:
        """The inputs that any output depends on."""
        return _arguments(self._live)

    @property
    def calls(self) -> Iterator[tuple[set[int], Refusal]]:
        """For each call of a routine that C lacks: the inputs on which it depends, and the refusal that it earns."""
        for call in (node for node in self._live if node.op == "call"):
            reason = f"it calls the routine {call.data.name!r} on numbers that change in flight"
            yield _arguments(Liveness([call]).nodes), self._refusal(reason, call.number)

    @functools.cached_property
    def _schedule(self) -> Schedule:
        return Schedule(self._roots, side_by_side=False)

    @property
    def operations(self) -> int:
        """On real numbers, at the most."""
        return most_operations(self._schedule, self._schedule.shared)

    def body(self, inputs: Mapping[int, Lvalue], outputs: Sequence[Lvalue], needed: Declarations) -> FunctionBody:
        """It reads all that it needs before it writes anything."""
        body = FunctionBody(MemoryPlan(self._schedule, 1), inputs, needed)
        body.block(self._schedule.shared)
        for place, changes in zip(outputs, self._results, strict=True):
            for index, node in changes.items():
                body.deliver(place, index, node)
        return body

    def _refusal(self, reason: str, node: int) -> Refusal:
        return Refusal(reason, self._equations[max(first for first in self._equations if first <= node)])


def _argument(graph: Graph, number: int, kind: Variable) -> Tensor:
    return StoredTensor(kind.shape, graph.node("argument", dtype_of(kind), data=number, size=math.prod(kind.shape)))


def _changes(output: Tensor, old: Tensor | None) -> dict[int | None, Node]:
    """Each element that differs from the `old`, by its index; or under None, a large array as a whole."""
    if output.size <= output.unrolled:
        before = old.elements() if old else [None] * output.size
        return {index: node for index, node in enumerate(output.elements()) if node is not before[index]}
    if old and output.memory is old.memory:
        return {}
    # An input is copied aside, since it may be overwritten first.
    is_input = output.memory.op == "argument"
    return {None: output.written(output.graph.blank(output.size, output.dtype)) if is_input else output.memory}


def _arguments(nodes: Iterable[Node]) -> set[int]:
    return {node.data for node in nodes if node.op == "argument"}
