"""Primitives that only rearrange elements, in a way that is known when compiling."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxacs.engine.compiler.arrays.sparse import Zeros
from jaxacs.engine.compiler.arrays.tensor import Index, Scalars, Tensor, blank, computed, known, within
from jaxacs.engine.compiler.graph import Node, Unsupported
from jaxacs.engine.compiler.parameters import SHARDING, disregarding

# More scalars than this go to memory when they are joined, or repeated joining would double the code each time.
_MOST_SCALARS = 512


def unchanged(*tensors: Tensor) -> Sequence[Tensor]:
    return tensors


@disregarding("name")  # which tells reverse mode what to keep
def name(x: Tensor) -> Tensor:
    return x


def reduce_precision(x: Tensor, *, exponent_bits: int, mantissa_bits: int) -> Tensor:
    """Reverse mode passes all that it keeps through this, at its own precision. That must not cost a copy."""
    form = np.finfo(x.dtype)
    if exponent_bits < form.nexp or mantissa_bits < form.nmant:
        raise Unsupported("it rounds to a precision of its own")
    return x


@disregarding("devices", "srcs", "copy_semantics")
def device_put(*tensors: Tensor) -> Sequence[Tensor]:
    return tensors


@disregarding(*SHARDING)
def broadcast_in_dim(x: Tensor, *, shape: Sequence[int], broadcast_dimensions: Sequence[int]) -> Tensor:
    if math.prod(shape) == x.size:
        return x.reshaped(shape)
    if math.prod(shape) > x.graph.unrolled and not x.shape and x.at() is x.graph.constant(0, x.dtype):
        return Zeros(x.graph, shape, x.dtype)
    axes = list(zip(broadcast_dimensions, x.shape, strict=True))
    return x.settled().view(shape, lambda index: [index[axis] if length > 1 else 0 for axis, length in axes])


@disregarding(*SHARDING)
def reshape(x: Tensor, *, new_sizes: Sequence[int], dimensions: Sequence[int] | None) -> Tensor:
    return (x if dimensions is None else transpose(x, permutation=dimensions)).reshaped(new_sizes)


def squeeze(x: Tensor, *, dimensions: Sequence[int]) -> Tensor:
    kept = [axis for axis in range(len(x.shape)) if axis not in dimensions]
    return x.view([x.shape[axis] for axis in kept], lambda index: spread(len(x.shape), (kept, index)))


def transpose(x: Tensor, *, permutation: Sequence[int]) -> Tensor:
    return x.view([x.shape[axis] for axis in permutation], lambda index: spread(len(x.shape), (permutation, index)))


def rev(x: Tensor, *, dimensions: Sequence[int]) -> Tensor:
    def source(index: Index) -> Index:
        return [x.shape[axis] - 1 - place if axis in dimensions else place for axis, place in enumerate(index)]

    return x.view(x.shape, source)


def strided(x: Tensor, *, start_indices: Sequence[int], limit_indices: Sequence[int], strides: Any) -> Tensor:
    spans = list(map(range, start_indices, limit_indices, strides or [1] * len(x.shape)))
    return x.view(
        list(map(len, spans)), lambda index: [s.start + s.step * place for s, place in zip(spans, index, strict=True)]
    )


def window(x: Tensor, starts: Index, shape: Sequence[int]) -> Tensor:
    return x.view(shape, lambda index: shifted(index, starts))


def split(x: Tensor, *, sizes: Sequence[int], axis: int) -> list[Tensor]:
    starts = itertools.accumulate(map(int, sizes), initial=0)
    return [
        window(x, spread(len(x.shape), ([axis], [start])), _resized(x.shape, axis, size))
        for start, size in zip(starts, sizes, strict=False)
    ]


def unstack(x: Tensor, *, axis: int) -> list[Tensor]:
    return [squeeze(part, dimensions=[axis]) for part in split(x, sizes=[1] * x.shape[axis], axis=axis)]


def tile(x: Tensor, *, reps: Sequence[int]) -> Tensor:
    shape = [length * count for length, count in zip(x.shape, reps, strict=True)]
    return x.settled().view(shape, lambda index: [at % length for at, length in zip(index, x.shape, strict=True)])


def concatenate(*parts: Tensor, dimension: int) -> Tensor:
    first, ends = parts[0], list(itertools.accumulate((part.shape[dimension] for part in parts), initial=0))
    shape = _resized(first.shape, dimension, ends[-1])
    if math.prod(shape) <= _MOST_SCALARS and all(part.size <= part.eager for part in parts):
        whole: Tensor = Scalars(
            first.graph, shape, first.dtype, [first.graph.constant(0, first.dtype)] * math.prod(shape)
        )
    else:
        whole = blank(first.graph, shape, first.dtype)
    for part, start in zip(parts, ends, strict=False):
        whole = placed(whole, part, spread(len(shape), ([dimension], [start])))
    return whole


def stack(*parts: Tensor, axis: int) -> Tensor:
    return concatenate(*(part.reshaped((*part.shape[:axis], 1, *part.shape[axis:])) for part in parts), dimension=axis)


def pad(x: Tensor, padding: Tensor, *, padding_config: Sequence[Sequence[int]]) -> Tensor:
    graph, config = x.graph, [tuple(map(int, sides)) for sides in padding_config]
    spans = [max(length + (length - 1) * gap, 0) for length, (_, _, gap) in zip(x.shape, config, strict=True)]

    def read(index: Index) -> Node:
        inside, source = graph.index(x.size) > 0, []
        for place, span, length, (low, _, gap) in zip(index, spans, x.shape, config, strict=True):
            offset = graph.index(place - low)
            inside &= (offset >= 0) & (offset < span) & ((offset % (gap + 1)).equals(0) if gap else True)
            source.append(within(known(offset // (gap + 1)), max(length - 1, 0)))
        return padding.at() if known(inside) == 0 else inside.select(x.at(source), padding.at())

    return computed(
        graph, [low + span + high for span, (low, high, _) in zip(spans, config, strict=True)], x.dtype, read
    )


def placed(whole: Tensor, part: Tensor, starts: Index) -> Tensor:
    """`whole` with `part` written into it from `starts` on."""
    return whole.edited(part, lambda whole, index: whole.updated(shifted(index, starts), part.at(index)))


def shifted(index: Index, starts: Index) -> Index:
    return [start + place for start, place in zip(starts, index, strict=True)]


def spread(rank: int, *groups: tuple[Sequence[int], Index]) -> Index:
    """An index with each group's places on that group's axes, and 0 on any other."""
    index: list[Any] = [0] * rank
    for axes, places in groups:
        for axis, place in zip(axes, places, strict=True):
            index[axis] = index[axis] + place
    return index


def _resized(shape: Sequence[int], axis: int, length: int) -> tuple[int, ...]:
    return (*shape[:axis], length, *shape[axis + 1 :])


MOVES: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("copy", "optimization_barrier", "stop_gradient"), unchanged),
    "name": name,
    "reduce_precision": reduce_precision,
    "device_put": device_put,
    "slice": strided,
    **{
        move.__name__: move
        for move in (broadcast_in_dim, reshape, squeeze, transpose, rev, split, unstack, tile, concatenate, stack, pad)
    },
}
