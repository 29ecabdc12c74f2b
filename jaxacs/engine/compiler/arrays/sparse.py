"""Large arrays that are nearly all zero.

In reverse mode, each look-up in a table becomes a whole table of zeros with a few entries set, which is added to a
total. Adding just those entries keeps a step's cost from growing with the table.
"""

from collections.abc import Callable, Sequence

import numpy as np

from jaxacs.engine.compiler.arrays.tensor import Rule, StoredTensor, Tensor
from jaxacs.engine.compiler.graph import Graph


class Zeros(Rule):
    def __init__(self, graph: Graph, shape: Sequence[int], dtype: np.dtype) -> None:
        super().__init__(graph, shape, dtype, lambda _: graph.constant(0, dtype), costly=False)


class Sparse(StoredTensor):
    """`whole`, which is never worked out if all that becomes of it is to be `added_to` another."""

    def __init__(self, whole: Tensor, added_to: Callable[[Tensor], Tensor]) -> None:
        super().__init__(whole.shape, whole.memory)
        self.added_to = added_to


def sparse_sum(a: Tensor, b: Tensor) -> Tensor | None:
    """None unless one of them is sparse."""
    if isinstance(a, Sparse) and isinstance(b, Sparse) and a.shape == b.shape:
        return Sparse(b.added_to(a), lambda total: b.added_to(a.added_to(total)))
    sums = (x.added_to(other) for x, other in ((a, b), (b, a)) if isinstance(x, Sparse) and x.shape == other.shape)
    return next(sums, None)
