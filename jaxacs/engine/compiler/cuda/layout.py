"""Where everything lies on a card.

A batch has two regions. `shared` is what the CPU has prepared, followed by the shared arguments that cases index.
`rows` has one area after another, each with a row for every case that there is room for: first the scratch space, then
the inputs, the outputs, and what goes to and from routines. So an area begins at its offset times that capacity.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxacs.engine.compiler import Kernel
from jaxacs.engine.compiler.cuda.launches import Pieces
from jaxacs.engine.compiler.graph import SHARED, Node
from jaxacs.engine.compiler.host import Kind

WARP = 32
"""Threads that run in step."""
BLOCK = 128
"""Threads that are launched together."""
WHOLE_BLOCK = 256
"""The same for a crowded loop in a large batch: all that a multiprocessor holds, when each takes every register."""

# Every card takes a parameter of 4,096 bytes, of which the fields that are not scalars need a few.
_SCALAR_BYTES = 3968
_LINE = 128  # of a card's cache, in bytes


class Flags(NamedTuple):
    """Whether some thread has broken off a `while_loop`, or called a function that the CPU rounds differently."""

    overran: bool
    used_library: bool


class Layout(NamedTuple):
    """`arguments` has the number and the offset of each in `shared`, and `scalars` their type and theirs.

    `inputs` and `outputs` are offsets among the rows. The host drives loops that nest so many `levels` deep.
    Any thread may set the `Flags`, which are the bytes at `flags` in `shared`.
    """

    shared_bytes: int
    arguments: Sequence[tuple[int, int]]
    scalars: Sequence[tuple[str, int]]
    row_bytes: int
    inputs: Sequence[int]
    outputs: Sequence[int]
    levels: int
    flags: int

    @property
    def parameter(self) -> np.dtype:
        """The one parameter of every launch. It lies in constant memory, whose scalars need no register."""
        addresses = [("shared", "u8"), ("rows", "u8")]
        counts = ["capacity", "cases", "first", "last", *(f"turn{level}" for level in range(self.levels))]
        scalars = [(f"s{offset}", dtype) for dtype, offset in self.scalars]
        return np.dtype([*addresses, *((name, "i4") for name in counts), *scalars], align=True)


class Places:
    """Makes a `Layout`. `in_shared` and `in_rows` have the offsets of the arguments, by their numbers."""

    def __init__(self, pieces: Pieces, preparation: Kernel, shared: int) -> None:
        self.scratch_bytes = self.row_bytes = _rounded(pieces.memory.size)
        self.shared_bytes, self.levels = _rounded(preparation.shared_bytes), 0
        kinds = [*preparation.inputs[shared:], *preparation.outputs]
        self.in_rows = {number: self.area(kind) for number, kind in enumerate(kinds, 1 + shared)}
        self._inputs, self.in_shared = len(preparation.inputs) - shared, dict[int, int]()
        for node in pieces.schedule.each_case.outer:
            if node.op == "argument" and node.data not in self.in_rows:
                self.in_shared[node.data] = self.shared_bytes
                self.shared_bytes += _rounded(node.size * node.dtype.itemsize)
        self.flags = self.shared_bytes
        self.shared_bytes += _LINE
        self.scalars = {node: pieces.memory.homes[node].offset for node in _busiest_scalars(pieces)}

    def area(self, kind: Kind) -> int:
        """The offset of a new one."""
        offset = self.row_bytes
        self.row_bytes += math.prod(kind[0]) * np.dtype(kind[1]).itemsize
        return offset

    @property
    def layout(self) -> Layout:
        offsets, scalars = tuple(self.in_rows.values()), tuple((x.dtype.name, at) for x, at in self.scalars.items())
        inputs, outputs, arguments = offsets[: self._inputs], offsets[self._inputs :], tuple(self.in_shared.items())
        return Layout(self.shared_bytes, arguments, scalars, self.row_bytes, inputs, outputs, self.levels, self.flags)


def _busiest_scalars(pieces: Pieces) -> list[Node]:
    """As many of the shared ones as fit in the parameter, the widest first so that it needs no padding."""
    uses = dict[Node, int]()
    for node, turns in pieces.schedule.repeats(pieces.schedule.each_case, unknown=1):
        for operand in node.args:
            if operand.level == SHARED and not operand.size and operand.op != "constant":
                uses[operand] = uses.get(operand, 0) + turns
    chosen, room = [], _SCALAR_BYTES
    for node in sorted(uses, key=uses.__getitem__, reverse=True):
        if (room := room - node.dtype.itemsize) >= 0:
            chosen.append(node)
    return sorted(chosen, key=lambda node: -node.dtype.itemsize)


def _rounded(size: int) -> int:
    return size + -size % _LINE
