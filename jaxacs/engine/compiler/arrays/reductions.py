"""Sums, extremes and matrix products."""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax import lax

from jaxacs.engine.compiler.arrays.moves import rev, spread
from jaxacs.engine.compiler.arrays.tensor import (
    Index,
    Place,
    Reader,
    Rule,
    Scalars,
    StoredTensor,
    Tensor,
    blank,
    known,
    unravelled,
    within,
)
from jaxacs.engine.compiler.functions.basic import is_nan, maximum, minimum
from jaxacs.engine.compiler.graph import BOOL, Graph, Node, Unsupported
from jaxacs.engine.compiler.parameters import SHARDING, disregarding

# For each element that may be written out.
_MOST_TERMS = 16
# A loop takes this many terms at a time, so that only one step in so many waits for the running total.
_GROUP = 8
_COMBINE: dict[str, Callable[[Node, Node], Node]] = {
    "sum": operator.add,
    "prod": operator.mul,
    "max": maximum,
    "min": minimum,
    "and": operator.and_,
    "or": operator.or_,
    "xor": operator.xor,
}

Term = list[Node]


@disregarding(*SHARDING)
def reduce(kind: str, x: Tensor, *, axes: Sequence[int]) -> Tensor:
    def total(terms: Callable[[Place], Node], count: int) -> Node:
        if not count:  # JAX refuses the extremes of nothing
            return x.graph.constant(
                {"prod": 1, "and": ~np.zeros((), x.dtype if kind == "and" else bool)}.get(kind, 0), x.dtype
            )
        return _fold(x.graph, count, lambda k: [terms(k)], lambda a, b: [_COMBINE[kind](*a, *b)])[0]

    return _over(x, axes, x.dtype, total)


def arg_extreme(beats: Callable[[Node, Node], Node], x: Tensor, *, axes: Sequence[int], index_dtype: Any) -> Tensor:
    """The first place of the extreme, where NaN beats any number."""

    def better(old: Term, new: Term) -> Term:
        wins = beats(new[0], old[0]) | is_nan(new[0]) & ~is_nan(old[0])
        return [wins.select(*pair) for pair in zip(new, old, strict=True)]

    def place(terms: Callable[[Place], Node], count: int) -> Node:
        return _fold(x.graph, count, lambda k: [terms(k), x.graph.index(k)], better)[1].to(index_dtype)

    return _over(x, axes, np.dtype(index_dtype), place)


def cumulative(kind: str, x: Tensor, *, axis: int, reverse: bool) -> Tensor:
    if reverse:
        return rev(cumulative(kind, rev(x, dimensions=[axis]), axis=axis, reverse=False), dimensions=[axis])

    def extend(totals: Tensor, index: Index) -> Tensor:
        before = totals.at([*index[:axis], within(index[axis] - 1, x.shape[axis] - 1), *index[axis + 1 :]])
        first = x.graph.index(index[axis]).equals(0)
        return totals.updated(index, first.select(x.at(index), _COMBINE[kind](before, x.at(index))))

    return blank(x.graph, x.shape, x.dtype).edited(x, extend)


@disregarding(*SHARDING)
def dot_general(a: Tensor, b: Tensor, *, dimension_numbers: Any, preferred_element_type: Any, precision: Any) -> Tensor:
    if isinstance(precision, lax.DotAlgorithm | lax.DotAlgorithmPreset):  # to a CPU, every `Precision` is the highest
        raise Unsupported("it chooses the algorithm of a matrix product")
    summed, batched = dimension_numbers
    pair, dtype = (a.settled(), b.settled()), np.dtype(preferred_element_type or a.dtype)
    free = [[axis for axis in range(len(x.shape)) if axis not in (*summed[k], *batched[k])] for k, x in enumerate(pair)]
    inner = tuple(a.shape[axis] for axis in summed[0])
    shape = [x.shape[axis] for x, axes in ((a, batched[0]), (a, free[0]), (b, free[1])) for axis in axes]
    first, second = len(batched[0]), len(batched[0]) + len(free[0])
    add, multiply = (operator.or_, operator.and_) if dtype == BOOL else (operator.add, operator.mul)

    def read(index: Index) -> Node:
        def factor(k: int, own: Index, place: Place) -> Node:
            groups = (batched[k], index[:first]), (free[k], own), (summed[k], unravelled(place, inner))
            return pair[k].at(spread(len(pair[k].shape), *groups)).to(dtype)

        def term(place: Place) -> Term:
            return [multiply(factor(0, index[first:second], place), factor(1, index[second:], place))]

        if not math.prod(inner):
            return a.graph.constant(0, dtype)
        return _fold(a.graph, math.prod(inner), term, lambda x, y: [add(*x, *y)])[0]

    return _each(a.graph, shape, dtype, read, math.prod(inner))


def _over(
    x: Tensor, axes: Sequence[int], dtype: np.dtype, fold: Callable[[Callable[[Place], Node], int], Node]
) -> Tensor:
    kept, inner = [axis for axis in range(len(x.shape)) if axis not in axes], tuple(x.shape[axis] for axis in axes)

    def read(index: Index) -> Node:
        def term(place: Place) -> Node:
            return x.at(spread(len(x.shape), (kept, index), (axes, unravelled(place, inner))))

        return fold(term, math.prod(inner))

    return _each(x.graph, [x.shape[axis] for axis in kept], dtype, read, math.prod(inner))


def _each(graph: Graph, shape: Sequence[int], dtype: np.dtype, read: Reader, terms: int) -> Tensor:
    """The tensor of these elements, each of which has so many `terms`."""
    rule = Rule(graph, shape, dtype, read, costly=True)
    most = graph.unrolled
    unrolled = min(_MOST_TERMS * most // max(terms, 1), most) if terms <= 2 * most else 1
    if rule.size <= unrolled:
        return Scalars(graph, shape, dtype, rule.elements())
    if terms <= 1:
        return rule
    return StoredTensor(shape, rule.written(graph.blank(rule.size, dtype), unrolled=max(most // terms, 1)))


def _fold(graph: Graph, count: int, term: Callable[[Place], Term], combine: Callable[[Term, Term], Term]) -> Term:
    def group(first: Place, size: int) -> Term:
        return functools.reduce(combine, (term(known(first + k)) for k in range(size)))

    if count <= 2 * graph.unrolled:
        groups = (group(first, min(_GROUP, count - first)) for first in range(0, count, _GROUP))
        return functools.reduce(combine, groups)
    odd = count % _GROUP or _GROUP
    return graph.loop(
        (count - odd) // _GROUP, group(0, odd), lambda k, total: combine(total, group(k * _GROUP + odd, _GROUP))
    )


REDUCTIONS: dict[str, Callable[..., Any]] = {
    "dot_general": dot_general,
    "argmax": functools.partial(arg_extreme, operator.gt),
    "argmin": functools.partial(arg_extreme, operator.lt),
    **{f"reduce_{kind}": functools.partial(reduce, kind) for kind in _COMBINE},
    **{f"cum{kind}": functools.partial(cumulative, kind) for kind in ("sum", "prod", "max", "min")},
}
