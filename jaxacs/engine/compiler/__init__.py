"""A small compiler from a jaxpr to machine code that takes a vector of cases at a time. It knows no spacecraft.

It reads as: `expand` the jaxpr into a `graph` of scalar operations, rewrite that by `fusion` and with `tables`,
`schedule` it, and hand it to the `backend`. The result is a `Kernel`, which is plain data.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

from jaxacs.core.jaxprs import Computation, Variable
from jaxacs.engine.compiler.arrays.tensor import Index, StoredTensor, Tensor, flat, sweep
from jaxacs.engine.compiler.backend.emit import Module
from jaxacs.engine.compiler.backend.machine import Processor
from jaxacs.engine.compiler.expand import dtype_of, expand
from jaxacs.engine.compiler.fusion import fuse_products
from jaxacs.engine.compiler.graph import BOOL, INDEX, Graph, Node
from jaxacs.engine.compiler.host import Call, Kind
from jaxacs.engine.compiler.schedule import Schedule
from jaxacs.engine.compiler.tables import tabulate

# Two vectors at a time, each of which works while the other waits for a result.
_INTERLEAVED = 2
# How many such pairs go through each stage of a loop together, by a vector's bytes. Four of the widest would
# overflow the nearest cache.
_GROUPED = {16: 4, 32: 4, 64: 2}


class Kernel(NamedTuple):
    """Machine code, and all that is needed to run it. `operations` is a repeatable measure of one case's cost.

    One with no `lanes` only works out what the cases share.
    """

    code: bytes
    lanes: int
    inputs: Sequence[Kind]
    outputs: Sequence[Kind]
    calls: Sequence[Call]
    shared_bytes: int
    scratch_bytes: int
    operations: int
    real_bytes: int
    unused_inputs: Sequence[int] = ()


def compile_jaxpr(
    computation: Computation, shared: int, processor: Processor, side_by_side: bool = True, limited: bool = False
) -> Kernel:
    """The kernel of a jaxpr for one case, whose first `shared` inputs are the same in every case.

    Raises `Unsupported`. It flies one case at a time unless they are to go `side_by_side`. Before the inputs it takes
    a limit on the turns of its long scans, which it heeds only if it is `limited`.
    """
    schedule, vector_bytes = scheduled(computation, shared, side_by_side, limited), processor.vector_bytes
    lanes = _INTERLEAVED * vector_bytes // schedule.real_bytes if side_by_side else 1
    module = Module(schedule, processor, lanes, _GROUPED[vector_bytes] if side_by_side else 1)
    return assembled(module, computation, processor)


def scheduled(computation: Computation, shared: int, side_by_side: bool = True, limited: bool = False) -> Schedule:
    """All that comes before a back end, so that a case rounds alike on each."""
    graph = Graph()
    if limited:
        graph.turn_limit = _input(graph, 0, Variable((), INDEX), shared=True).at()
    inputs = [_input(graph, number, kind, number <= shared) for number, kind in enumerate(computation.inputs, 1)]
    written = graph.case < 0  # each write follows from the one before, and the first from there being a case
    for number, output in enumerate(expand(graph, computation, inputs), 1 + len(inputs)):
        written = sweep(output.shape, written, functools.partial(_write, number, output), output.unrolled)
    fuse_products(graph)
    if side_by_side:
        tabulate(graph, [written])
    return Schedule([written], side_by_side)


def assembled(module: Module, computation: Computation, processor: Processor) -> Kernel:
    schedule = module.shared.schedule
    return Kernel(
        processor.assembled(module.text),
        module.shared.lanes,
        [(kind.shape, kind.dtype.name) for kind in computation.inputs],
        [(kind.shape, kind.dtype.name) for kind in computation.outputs],
        module.calls,
        module.shared.size,
        module.scratch_bytes,
        schedule.operations,
        schedule.real_bytes,
        [number for number in range(len(computation.inputs)) if number + 1 not in schedule.arguments],
    )


def _input(graph: Graph, number: int, kind: Variable, shared: bool) -> Tensor:
    whole = StoredTensor(
        kind.shape, graph.node("argument", dtype_of(kind), data=number, size=max(math.prod(kind.shape), 1))
    )
    if shared:
        return whole
    own = StoredTensor((1, *kind.shape), whole.memory).view(kind.shape, lambda index: (graph.case, *index))
    return own if own.size <= own.eager else StoredTensor(own.shape, own.memory)


def _write(number: int, output: Tensor, index: Index, before: Node) -> Node:
    place = output.graph.case * output.size + flat(index, output.shape)
    return output.graph.node("write", BOOL, (before, place, output.at(index)), number)
