"""What an engine is asked to run, and what it answers with."""

from __future__ import annotations

import abc
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxacs.core.jaxprs import type_of_row
from jaxacs.engine.plugins import Traced
from jaxacs.engine.threads import share_out, with_helpers

_PARTS_FOR_EACH_CORE = 16

Keep = Callable[[Any, range], Any]
"""Given the results of some rows, and which rows those are, says how much of them to bring to the host."""
Advance = Callable[[float], None]
"""Is told how many more cases have been flown. Part of a flight counts as that fraction of one."""


def unwatched(_: float) -> None:
    pass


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
    """A compiled task with its shared arguments, ready for any rows.

    It has `seats`, which are cores or devices. Each flies `width` cases side by side, and so many `workers` keep them
    all busy.
    """

    width: int
    seats: int
    workers: int
    is_on_cpu: bool

    def __call__(self, rows: tuple, keep: Keep = everything, advance: Advance = unwatched) -> Any:
        """The results as NumPy arrays with a row for each case, worked out by one worker."""
        leaves = [np.asarray(leaf) for leaf in jax.tree.leaves(rows)]
        return share_out(lambda own: self.fly(leaves, own, keep, advance), [range(len(leaves[0]))])[0]

    @abc.abstractmethod
    def fly(self, rows: Sequence[np.ndarray], own: range, keep: Keep, advance: Advance) -> Any:
        """The same on a worker's thread, for the leaves of the rows with those numbers."""


class OnEveryCore(Runner):
    """For a `runner` on the CPU that is given chunks which were sized for a card."""

    def __init__(self, runner: Runner) -> None:
        self._runner, self.is_on_cpu = runner, True
        self.width, self.seats, self.workers = runner.width, runner.seats, runner.workers

    def fly(self, rows: Sequence[np.ndarray], own: range, keep: Keep, advance: Advance) -> Any:
        size = self.width * math.ceil(len(own) / self.seats / _PARTS_FOR_EACH_CORE / self.width)

        def fly_part(part: slice) -> Any:
            return self._runner.fly(rows_of(rows, part), own[part], keep, advance)

        parts = [slice(first, first + size) for first in range(0, len(own), size)]
        return joined(with_helpers(fly_part, parts, self.seats))


def joined(parts: Sequence[Any]) -> Any:
    return parts[0] if len(parts) == 1 else jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)


def rows_of(tree: Any, rows: Any) -> Any:
    return jax.tree.map(lambda values: values[rows], tree)
