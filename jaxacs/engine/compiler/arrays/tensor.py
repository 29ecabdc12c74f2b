"""An array of a jaxpr, in one of three forms: separate scalars, a stretch of memory, or a rule for each element."""

from __future__ import annotations

import abc
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from jaxacs.engine.compiler.functions.basic import clamp, pick
from jaxacs.engine.compiler.graph import Graph, Node

IN_REGISTERS = 8
"""Up to this many scalars are indexed by comparison, and are carried through a loop without memory."""

Shape: TypeAlias = tuple[int, ...]
Place: TypeAlias = Any
"""A position along one axis: an int if it is known now, and otherwise a node."""
Index: TypeAlias = Sequence[Place]
Reader: TypeAlias = Callable[[Index], Node]


class Tensor(abc.ABC):
    def __init__(self, graph: Graph, shape: Sequence[int], dtype: np.dtype) -> None:
        self.graph, self.shape, self.dtype = graph, tuple(map(int, shape)), dtype
        self.size = math.prod(self.shape)

    @abc.abstractmethod
    def at(self, index: Index = ()) -> Node:
        """The element at an index that lies inside the shape."""

    def elements(self) -> list[Node]:
        return [self.at(index) for index in indices(self.shape)]

    @functools.cached_property
    def memory(self) -> Node:
        """The elements as one array, by rows."""
        return self.written(self.graph.blank(self.size, self.dtype))

    def written(self, array: Node, first: Place = 0, unrolled: int | None = None) -> Node:
        """`array` with the elements in it, from place `first` on."""

        def write(index: Index, array: Node) -> Node:
            return array.store(first + flat(index, self.shape), self.at(index))

        return sweep(self.shape, array, write, self.unrolled if unrolled is None else unrolled)

    @property
    def unrolled(self) -> int:
        """How many elements of it to handle without a loop."""
        return self.graph.unrolled

    def settled(self) -> Tensor:
        """The same values, in a form that is cheap to read many times."""
        return self

    def reshaped(self, shape: Sequence[int]) -> Tensor:
        return self.view(shape, lambda index: unravelled(flat(index, shape), self.shape))

    def view(self, shape: Sequence[int], source: Callable[[Index], Index]) -> Tensor:
        """The tensor whose element at each index is this one's at `source(index)`."""
        rule = Rule(self.graph, shape, self.dtype, lambda index: self.at(source(index)), costly=self.is_costly)
        return Scalars(self.graph, shape, self.dtype, rule.elements()) if rule.size <= self.eager else rule

    @property
    def eager(self) -> int:
        """A view with up to this many elements is taken apart at once."""
        return self.graph.unrolled

    @property
    def is_costly(self) -> bool:
        """Whether reading an element twice would compute it twice."""
        return False

    def updated(self, index: Index, value: Node) -> Tensor:
        return StoredTensor(self.shape, self.memory.store(flat(index, self.shape), value))

    def edited(self, over: Tensor, edit: Callable[[Tensor, Index], Tensor]) -> Tensor:
        """This tensor after `edit` at each index of `over`."""
        if over.size <= over.unrolled:
            return functools.reduce(edit, indices(over.shape), self)
        edited = sweep(
            over.shape,
            self.memory,
            lambda index, array: edit(StoredTensor(self.shape, array), index).memory,
            self.graph.unrolled,
        )
        return StoredTensor(self.shape, edited)


class Scalars(Tensor):
    def __init__(self, graph: Graph, shape: Sequence[int], dtype: np.dtype, nodes: list[Node]) -> None:
        super().__init__(graph, shape, dtype)
        self.nodes = nodes

    @staticmethod
    def of(node: Node) -> Scalars:
        return Scalars(node.graph, (), node.dtype, [node])

    def at(self, index: Index = ()) -> Node:
        place = flat(index, self.shape)
        if not isinstance(place, Node):
            return self.nodes[place]
        return pick(place, *self.nodes) if self.size <= IN_REGISTERS else self.memory.load(place)

    def elements(self) -> list[Node]:
        return self.nodes

    @property
    def unrolled(self) -> int:
        return max(self.size, self.graph.unrolled)  # each element has its own code already

    eager = unrolled

    def reshaped(self, shape: Sequence[int]) -> Tensor:
        return Scalars(self.graph, shape, self.dtype, self.nodes)

    def updated(self, index: Index, value: Node) -> Tensor:
        place = flat(index, self.shape)
        if not isinstance(place, Node):
            nodes = [*self.nodes[:place], value, *self.nodes[place + 1 :]]
        elif self.size <= IN_REGISTERS:
            nodes = [place.equals(number).select(value, old) for number, old in enumerate(self.nodes)]
        else:
            return super().updated(index, value)
        return Scalars(self.graph, self.shape, self.dtype, nodes)


class StoredTensor(Tensor):
    def __init__(self, shape: Sequence[int], memory: Node) -> None:
        super().__init__(memory.graph, shape, memory.dtype)
        self.memory = memory

    def at(self, index: Index = ()) -> Node:
        return self.memory.load(flat(index, self.shape))

    def reshaped(self, shape: Sequence[int]) -> Tensor:
        return StoredTensor(shape, self.memory)


class Rule(Tensor):
    """Elements are made where they are read, so that a chain of operations on large arrays is one loop."""

    def __init__(self, graph: Graph, shape: Sequence[int], dtype: np.dtype, read: Reader, *, costly: bool) -> None:
        super().__init__(graph, shape, dtype)
        self._read, self._costly = read, costly

    def at(self, index: Index = ()) -> Node:
        return self._read(index)

    @property
    def is_costly(self) -> bool:
        return self._costly

    def settled(self) -> Tensor:
        return StoredTensor(self.shape, self.memory) if self._costly else self


def computed(graph: Graph, shape: Sequence[int], dtype: np.dtype, read: Reader, *, costly: bool = True) -> Tensor:
    rule = Rule(graph, shape, dtype, read, costly=costly)
    return Scalars(graph, shape, dtype, rule.elements()) if rule.size <= graph.unrolled else rule


def blank(graph: Graph, shape: Sequence[int], dtype: np.dtype) -> Tensor:
    """A tensor whose every element will be written before it is read."""
    size = math.prod(shape)
    if size > IN_REGISTERS:
        return StoredTensor(shape, graph.blank(size, dtype))
    return Scalars(graph, shape, dtype, [graph.constant(0, dtype)] * size)


def sweep(shape: Shape, array: Node, body: Callable[[Index, Node], Node], unrolled: int) -> Node:
    """`array` after `body` at every index. Outer axes are loops, until no more than `unrolled` elements are left."""
    if math.prod(shape) <= unrolled:
        return functools.reduce(lambda array, index: body(index, array), indices(shape), array)

    def row(first: Place, array: Node) -> Node:
        return sweep(shape[1:], array, lambda rest, array: body((first, *rest), array), unrolled)

    if shape[0] == 1:
        return row(0, array)
    return array.graph.loop(shape[0], [array], lambda first, state: [row(first, state[0])])[0]


def indices(shape: Shape) -> Iterable[tuple[int, ...]]:
    return itertools.product(*map(range, shape))


def flat(index: Index, shape: Sequence[int]) -> Place:
    """The place by rows. Each axis has its own term, so that a loop recomputes only its own."""
    place, stride = 0, math.prod(shape)
    for along, length in zip(index, shape, strict=True):
        stride //= length
        place = place + along * stride
    return known(place)


def unravelled(place: Place, shape: Shape) -> Index:
    index, stride = [], math.prod(shape)
    for length in shape:
        outermost, stride = stride == math.prod(shape), stride // length
        index.append(0 if length == 1 else known(place // stride if outermost else place // stride % length))
    return index


def known(place: Place) -> Place:
    return int(place.data) if isinstance(place, Node) and place.op == "constant" else place


def within(place: Place, last: int) -> Place:
    """`place`, moved to the nearer of 0 and `last` if it is beyond them."""
    if not last:
        return 0
    return known(clamp(place, 0, last)) if isinstance(place, Node) else min(max(place, 0), last)
