"""Reading and writing at places that are known only in flight. As in XLA, none is ever outside its array."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax import lax

from jaxacs.core.jaxprs import Computation
from jaxacs.engine.compiler.arrays.moves import placed, shifted, spread, window
from jaxacs.engine.compiler.arrays.sparse import Sparse, Zeros
from jaxacs.engine.compiler.arrays.tensor import Index, Place, Scalars, Tensor, computed, known, within
from jaxacs.engine.compiler.functions.basic import minimum
from jaxacs.engine.compiler.graph import INDEX, Graph, Node, Unsupported
from jaxacs.engine.compiler.parameters import SHARDING, disregarding

_Mode = lax.GatherScatterMode
_PROMISES = ("indices_are_sorted", "unique_indices")


def dynamic_slice(x: Tensor, *starts: Tensor, slice_sizes: Sequence[int]) -> Tensor:
    return window(x, _fitted([_place(start.at()) for start in starts], x.shape, slice_sizes), slice_sizes)


def dynamic_update_slice(x: Tensor, update: Tensor, *starts: Tensor) -> Tensor:
    corner = _fitted([_place(start.at()) for start in starts], x.shape, update.shape)

    def add(total: Tensor, index: Index) -> Tensor:
        return total.updated(place := shifted(index, corner), total.at(place) + update.at(index))

    whole = placed(x, update, corner)
    return Sparse(whole, lambda total: total.edited(update, add)) if isinstance(x, Zeros) else whole


@disregarding(*_PROMISES, *SHARDING)
def gather(
    x: Tensor, starts: Tensor, *, dimension_numbers: Any, slice_sizes: Any, mode: Any, fill_value: Any
) -> Tensor:
    _require_known(mode)
    layout, x = dimension_numbers, x.settled()
    dropped = (*layout.collapsed_slice_dims, *layout.operand_batching_dims)
    inner = [axis for axis in range(len(x.shape)) if axis not in dropped]
    rank = len(inner) + len(starts.shape) - 1
    outer = [axis for axis in range(rank) if axis not in layout.offset_dims]
    shape = spread(rank, (layout.offset_dims, [slice_sizes[axis] for axis in inner]), (outer, starts.shape[:-1]))
    paired = (layout.operand_batching_dims, layout.start_indices_batching_dims)
    locate = functools.partial(_located, x, starts.settled(), layout.start_index_map, paired, slice_sizes)

    def read(index: Index) -> Node:
        corner, fits = locate([index[axis] for axis in outer])
        value = x.at(shifted(spread(len(x.shape), (inner, [index[axis] for axis in layout.offset_dims])), corner))
        return fits.select(value, fill_value) if mode == _Mode.FILL_OR_DROP else value

    return computed(x.graph, shape, x.dtype, read)


@disregarding(*_PROMISES, *SHARDING)
def scatter(
    is_sum: bool,
    graph: Graph,
    expand: Callable[[Computation, Sequence[Tensor]], list[Tensor]],
    inputs: list[Tensor],
    *,
    dimension_numbers: Any,
    mode: Any,
    update_jaxpr: Computation | None,
) -> Tensor:
    """`update_jaxpr` makes an element from the old one and its update. With none, the update replaces it."""
    _require_known(mode)
    layout, (x, starts, updates) = dimension_numbers, inputs
    dropped = (*layout.inserted_window_dims, *layout.operand_batching_dims)
    inner = [axis for axis in range(len(x.shape)) if axis not in dropped]
    outer = [axis for axis in range(len(updates.shape)) if axis not in layout.update_window_dims]
    lengths = [updates.shape[axis] for axis in layout.update_window_dims]
    sizes = spread(len(x.shape), (inner, lengths), (dropped, [1] * len(dropped)))
    paired = (layout.operand_batching_dims, layout.scatter_indices_batching_dims)
    locate = functools.partial(_located, x, starts.settled(), layout.scatter_dims_to_operand_dims, paired, sizes)

    def write(x: Tensor, index: Index) -> Tensor:
        corner, fits = locate([index[axis] for axis in outer])
        place = shifted(spread(len(x.shape), (inner, [index[axis] for axis in layout.update_window_dims])), corner)
        old, new = x.at(place), updates.at(index)
        if update_jaxpr is not None:
            new = expand(update_jaxpr, [Scalars.of(old), Scalars.of(new)])[0].at()
        return x.updated(place, new if mode == _Mode.CLIP else fits.select(new, old))

    whole = x.edited(updates, write)
    is_sparse = is_sum and isinstance(x, Zeros)
    return Sparse(whole, lambda total: total.edited(updates, write)) if is_sparse else whole


def _require_known(mode: Any) -> None:
    if mode not in (_Mode.CLIP, _Mode.FILL_OR_DROP, _Mode.PROMISE_IN_BOUNDS):
        raise Unsupported(f"it indexes in the mode {mode}")


def _located(
    x: Tensor, starts: Tensor, axes: Sequence[int], paired: tuple[Any, Any], sizes: Sequence[int], batch: Index
) -> tuple[Index, Node]:
    """The corner of one window of `x`, moved inside it, and whether it was inside already."""
    asked = spread(len(x.shape), (axes, [_place(starts.at((*batch, k))) for k in range(len(axes))]))
    corner = _fitted(asked, x.shape, sizes)
    fits = x.graph.index(0).equals(0)
    for axis in axes:
        fits &= x.graph.index(corner[axis]).equals(asked[axis])
    return shifted(corner, spread(len(x.shape), (paired[0], [batch[axis] for axis in paired[1]]))), fits


def _place(start: Node) -> Place:
    if start.dtype == np.uint64:  # whose upper half would turn negative
        start = minimum(start, np.iinfo(INDEX).max)
    return known(start.to(INDEX))


def _fitted(starts: Index, shape: Sequence[int], sizes: Sequence[int]) -> Index:
    return [within(start, length - size) for start, length, size in zip(starts, shape, sizes, strict=True)]


INDEXING: dict[str, Callable[..., Any]] = {
    "dynamic_slice": dynamic_slice,
    "dynamic_update_slice": dynamic_update_slice,
    "gather": gather,
}
SCATTERS: dict[str, Callable[..., Any]] = {
    name: functools.partial(scatter, name == "scatter-add")
    for name in ("scatter", "scatter-add", "scatter-sub", "scatter-mul", "scatter-min", "scatter-max")
}
