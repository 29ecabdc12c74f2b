"""What an engine is asked to run, and what it answers with."""

from __future__ import annotations

import abc
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxacs.core.jaxprs import type_of_row
from jaxacs.engine.plugins import Traced
from jaxacs.engine.threads import share_out

Keep = Callable[[Any, range], Any]
"""Given the results of some rows, and which rows those are, says how much of them to bring to the host."""


def everything(results: Any, _: range) -> Any:
    return results


class Task(NamedTuple):
    """`function(*shared, *row, **static)` for one case, with its numbers left out: all that decides a program.

    One with a plugin is decided only by what it has `traced` to.
    """

    function: Callable[..., Any]
    static: tuple[tuple[str, Any], ...]
    structure: Any
    shared: tuple[Any, ...]
    row: tuple[Any, ...]
    in_64_bits: bool
    traced: Traced | None = None

    @staticmethod
    def of(function: Callable[..., Any], shared: tuple, rows: tuple, static: Mapping[str, Any]) -> Task:
        common, row = tuple(map(jax.typeof, jax.tree.leaves(shared))), tuple(map(type_of_row, jax.tree.leaves(rows)))
        structure = jax.tree.structure((*shared, *rows))
        return Task(function, tuple(static.items()), structure, common, row, jax.config.read("jax_enable_x64"))

    def traced_at(self, shared: tuple, rows: tuple) -> Task:
        """With what it computes now. The first of the `rows` is the case on which its kernel will be checked."""
        return self._replace(traced=Traced(self.on_leaves, jax.tree.leaves((shared, rows_of(rows, 0)))))

    def on_leaves(self, *leaves: Any) -> Any:
        # A GPU would otherwise round the factors of a float32 product to ten bits.
        with jax.default_matmul_precision("highest"):
            return self.function(*self.structure.unflatten(leaves), **dict(self.static))

    def shapes(self, *cases: int) -> list[jax.ShapeDtypeStruct]:
        """Of the leaves, for one case or for so many."""
        sides = (((), self.shared), (cases, self.row))
        return [
            jax.ShapeDtypeStruct((*leading, *kind.shape), kind.dtype, weak_type=kind.weak_type)
            for leading, kinds in sides
            for kind in kinds
        ]


class Runner(abc.ABC):
    """A compiled task with its shared arguments, ready for any rows. It flies `width` of them side by side."""

    width: int

    def __call__(self, rows: tuple, keep: Keep = everything) -> Any:
        """The results as NumPy arrays with a row for each case, worked out by one worker."""
        leaves = [np.asarray(leaf) for leaf in jax.tree.leaves(rows)]
        count = len(leaves[0])
        most = self.most(count)

        def run(first: int) -> Any:
            own = range(first, min(first + most, count))
            return jax.device_get(keep(self.run([leaf[first : own.stop] for leaf in leaves], len(own)), own))

        return joined(share_out(run, range(0, count, most)))

    def most(self, count: int) -> int:
        """How many of `count` rows one `run` can take."""
        return count

    @abc.abstractmethod
    def run(self, rows: Sequence[np.ndarray], count: int) -> Any:
        """On a worker's thread. The results may still be on the device."""


def joined(parts: Sequence[Any]) -> Any:
    return parts[0] if len(parts) == 1 else jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)


def rows_of(tree: Any, rows: Any) -> Any:
    return jax.tree.map(lambda values: values[rows], tree)
