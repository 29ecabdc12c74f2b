"""Running a task as `vmap` under XLA: the reference, and the way for whatever our own compiler cannot serve."""

import functools
import math
import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import jax
import numpy as np

from jaxacs.core.errors import RunError
from jaxacs.core.jaxprs import on_device, used_inputs
from jaxacs.engine.task import Advance, Keep, Runner, Task, joined, rows_of
from jaxacs.engine.threads import share_out, worker_number

CPU_WIDTH = 64
"""Always the same, since XLA rounds a case differently in a batch of another width."""

# Enough lanes to keep any card busy.
_WIDEST = 2**17
# The lanes of a warp. A wider batch is rounded up to whole warps.
_GRAIN = 32
_USABLE_SHARE = 0.8


class XlaRunner(Runner):
    """Each worker flies on one of the `devices`.

    An accelerator takes one batch at a time, of up to `batch` cases, in memory that so many `sharers` divide.
    """

    def __init__(
        self, task: Task, shared: Sequence[Any], devices: Sequence[Any], seats: int, batch: int, sharers: int
    ) -> None:
        self.seats, self.workers, self.is_on_cpu = seats, seats, devices[0].platform == "cpu"
        self.width = width_on(devices[0], batch, lambda n: sharers * bytes_needed(_compiled(task, n, devices[0])))
        self._devices = [
            (_compiled(task, self.width, device), jax.device_put(shared, device), _turn_on(device))
            for device in devices
        ]

    def fly(self, rows: Sequence[np.ndarray], own: range, keep: Keep, advance: Advance) -> Any:
        program, shared, turn = self._devices[worker_number() % len(self._devices)]

        def one_batch(first: int) -> Any:
            numbers = own[first : first + self.width]
            with turn:
                results = program(*shared, *rows_of(rows, first + np.minimum(np.arange(self.width), len(numbers) - 1)))
                results = results if len(numbers) == self.width else rows_of(results, slice(len(numbers)))
                kept = jax.device_get(keep(results, numbers))
            advance(len(numbers))
            return kept

        return joined(share_out(one_batch, range(0, len(own), self.width)))


@functools.cache
def _turn_on(device: Any) -> AbstractContextManager[Any]:
    return nullcontext() if device.platform == "cpu" else threading.Lock()


def width_on(device: Any, batch: int, needs: Callable[[int], int]) -> int:
    """How many cases to fly side by side: all of `batch`, if the bytes that their program `needs` are to be had."""
    if device.platform == "cpu":
        return CPU_WIDTH
    memory = device.memory_stats() or {}
    room, batches = _USABLE_SHARE * memory.get("bytes_limit", math.inf), math.ceil(batch / _WIDEST)
    while True:
        width = math.ceil(batch / batches)  # equal batches, so that the last is not mostly padding
        width = width if width < _GRAIN else width + -width % _GRAIN
        if (needed := needs(width)) <= room:
            return width
        if width == 1:
            found = f"one case needs {needed / 1e9:.3g} GB, and {device.device_kind} has room for {room / 1e9:.3g}"
            raise RunError(f"{found}; shorten the flight or its windows, or use --engine kernel")
        batches = max(batches + 1, math.ceil(batch / max(width * room // needed, 1)))


def bytes_needed(program: Any) -> int:
    sizes = program.memory_analysis()
    return sizes.argument_size_in_bytes + sizes.output_size_in_bytes + sizes.temp_size_in_bytes if sizes else 0


def batched(task: Task) -> Callable[..., Any]:
    return jax.vmap(task.on_leaves, (None,) * len(task.shared) + (0,) * len(task.row))


@functools.lru_cache(maxsize=64)
def _compiled(task: Task, width: int, device: Any) -> Any:
    here = on_device(device)
    with task.traced.again() if task.traced else nullcontext():
        return jax.jit(batched(task), in_shardings=here, out_shardings=here).lower(*task.shapes(width)).compile()


@functools.lru_cache(maxsize=64)
def uses_of(task: Task) -> list[bool]:
    """Whether any result follows from each of its leaves."""
    return used_inputs(task.traced.jaxpr if task.traced else jax.make_jaxpr(task.on_leaves)(*task.shapes()))
