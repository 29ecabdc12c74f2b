"""One batch of cases on one card: its memory, its copies, and launches that are each soon over."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

import numpy as np

from jaxacs.engine.compiler.cuda.launches import HostLoop, Launch, OnHost, Step, operations_of
from jaxacs.engine.compiler.cuda.layout import BLOCK, WARP, WHOLE_BLOCK, Flags, Layout
from jaxacs.engine.compiler.host import Kind
from jaxacs.engine.cuda.driver import OUT_OF_MEMORY, CardError, bindings, call, released_by
from jaxacs.engine.cuda.program import CardProgram
from jaxacs.engine.estimates import card_seconds
from jaxacs.engine.task import Advance
from jaxacs.engine.threads import Halted, halt_flag

LAUNCH_SECONDS = 0.05
"""The host waits for the card about this often. A display's watchdog allows forty times as long."""

# Of what is free, so that JAX, the next batch and other processes always find room.
_MEMORY_SHARE = 0.25
# A first launch allows for a card that is so many times slower than was estimated, and the next is at most so many
# times as long.
_CAUTION = 4


@contextmanager
def batch_on(program: CardProgram, wanted: int) -> Iterator[Batch]:
    """For as many of the `wanted` cases as there is room for."""
    with program.card.current(), ExitStack() as held:
        address, cases = _allocated(program, wanted)
        held.enter_context(released_by("cuMemFree", address))
        stream = call("cuStreamCreate", bindings().CUstream_flags.CU_STREAM_NON_BLOCKING.value)
        held.enter_context(released_by("cuStreamDestroy", stream))
        # Any other wait would spin, and take a core from the threads that draw and write.
        event = call("cuEventCreate", bindings().CUevent_flags.CU_EVENT_BLOCKING_SYNC.value)
        held.enter_context(released_by("cuEventDestroy", event))
        held.enter_context(released_by("cuStreamSynchronize", stream))  # after an interrupt, launches may be queued
        yield Batch(program, cases, int(address), stream, event)


def _allocated(program: CardProgram, wanted: int) -> tuple[Any, int]:
    layout, (free, _) = program.kernel.layout, call("cuMemGetInfo")
    room = int(_MEMORY_SHARE * free - layout.shared_bytes) // max(layout.row_bytes, 1)
    cases = min(wanted, max(room - room % WARP, WARP))
    while True:
        try:
            return call("cuMemAlloc", size := _bytes_for(layout, cases)), cases
        except CardError as error:  # another process may have been quicker
            if error.status != OUT_OF_MEMORY:
                raise
            if cases <= WARP:
                found = f"{WARP} cases need {size / 1e9:.3g} GB, and {program.card.name} has {free / 1e9:.3g} free"
                raise CardError(f"{found}; shorten the flight or its windows, or stop what else uses it") from None
        cases //= 2


def _bytes_for(layout: Layout, cases: int) -> int:
    return layout.shared_bytes + _capacity(cases) * layout.row_bytes


def _capacity(cases: int) -> int:
    return cases + -cases % WARP


class Batch:
    """It has a stream of its own, so that one batch is copied while another flies."""

    def __init__(self, program: CardProgram, cases: int, address: int, stream: Any, event: Any) -> None:
        self.cases, self._program, self._stream, self._event = cases, program, stream, event
        self._layout = layout = program.kernel.layout
        self._shared, self._rows = address, address + layout.shared_bytes
        self._given = given = np.zeros((), layout.parameter)
        given["shared"], given["rows"], given["cases"], given["capacity"] = address, self._rows, cases, _capacity(cases)
        self._parameters = np.array([given.ctypes.data], np.uint64)
        estimate = card_seconds(program.card, 1, cases, program.kernel.preparation.real_bytes)
        # In operations of one case: how many may be queued before the host waits, and how many are.
        self._allowance, self._queued = LAUNCH_SECONDS / (_CAUTION * estimate), 0
        self._idle_at, self.flags = time.perf_counter(), Flags(False, False)

    def fly(self, shared: np.ndarray, inputs: Sequence[np.ndarray], advance: Advance) -> list[Rows]:
        """`shared` is the whole of that region."""
        kernel, layout = self._program.kernel, self._layout
        for dtype, offset in layout.scalars:
            self._given[f"s{offset}"] = np.frombuffer(shared, dtype, 1, offset)[0]
        self._put([(self._shared, shared), *zip(map(self._area, layout.inputs), inputs, strict=True)])
        whole = operations_of(kernel.steps)
        for operations in self._through(kernel.steps, 0):
            advance(self.cases * operations / whole)
        advance(self.cases * self._finish() / whole)
        return self._outputs(layout.outputs, kernel.preparation.outputs)

    def _through(self, steps: Iterable[Step], level: int) -> Iterator[int]:
        """Yields how many operations have been done, each time that it has waited for some."""
        for step in steps:
            match step:
                case Launch():
                    yield from self._launch(step)
                case HostLoop(turns, inner):
                    for turn in range(turns):
                        self._given[f"turn{level}"] = turn
                        yield from self._through(inner, level + 1)
                case OnHost(routine, offsets):
                    yield self._finish()
                    inputs = [np.asarray(rows) for rows in self._outputs(offsets, routine.inputs)]
                    self._put(zip(map(self._area, offsets[len(inputs) :]), routine.evaluated(inputs), strict=True))

    def _launch(self, launch: Launch) -> Iterator[int]:
        # Larger blocks would leave some multiprocessors idle in a smaller batch.
        fills_the_card = self.cases > BLOCK * self._program.card.multiprocessors
        threads = WHOLE_BLOCK if launch.is_crowded and fills_the_card else BLOCK
        function, grid, first = self._program.functions[launch.name], (math.ceil(self.cases / threads), 1, 1), 0
        while first < launch.turns:
            last = min(first + math.ceil((self._allowance - self._queued) / launch.operations), launch.turns)
            self._given["first"], self._given["last"] = first, last  # the driver copies it as it is now
            call("cuLaunchKernel", function, *grid, threads, 1, 1, 0, self._stream, self._parameters.ctypes.data, 0)
            self._queued, first = self._queued + (last - first) * launch.operations, last
            if self._queued >= self._allowance:
                began, done = self._idle_at, self._finish()
                self._allowance = done * LAUNCH_SECONDS / max(self._idle_at - began, LAUNCH_SECONDS / _CAUTION)
                yield done

    def _finish(self) -> int:
        self._wait()
        self.fetch(self._shared + self._layout.flags, flags := np.zeros(len(self.flags), bool))
        self.flags = Flags(*flags.tolist())
        if self.flags.overran:
            raise CardError("a `while_loop` went on for longer than a launch may take")
        done, self._queued = self._queued, 0
        return done

    def _wait(self) -> None:
        call("cuEventRecord", self._event, self._stream)
        call("cuEventSynchronize", self._event)
        self._idle_at = time.perf_counter()
        if halt_flag().value:
            raise Halted

    def _area(self, offset: int) -> int:
        return self._rows + offset * _capacity(self.cases)

    def _outputs(self, offsets: Sequence[int], kinds: Sequence[Kind]) -> list[Rows]:
        return [Rows(self, self._area(at), self.cases, kind) for at, kind in zip(offsets, kinds, strict=False)]

    def _put(self, arrays: Iterable[tuple[int, np.ndarray]]) -> None:
        held = [(address, np.ascontiguousarray(array)) for address, array in arrays if array.size]
        with self._copying():
            for address, array in held:
                call("cuMemcpyHtoDAsync", address, array.ctypes.data, array.nbytes, self._stream)
            self._wait()

    def fetch(self, address: int, array: np.ndarray) -> None:
        if array.size:
            with self._copying():
                call("cuMemcpyDtoHAsync", array.ctypes.data, address, array.nbytes, self._stream)

    def _copying(self) -> AbstractContextManager[None]:
        """The driver may use the host's array until its copy is done, whatever fails meanwhile."""
        return released_by("cuStreamSynchronize", self._stream)


class Rows:
    """An array that is still on the card. Only the rows that NumPy is asked for are copied."""

    def __init__(self, batch: Batch, address: int, count: int, kind: Kind) -> None:
        self._batch, self._address, self._count, self._kind = batch, address, count, kind

    def __getitem__(self, rows: slice) -> Rows:
        (shape, dtype), kept = self._kind, range(self._count)[rows]
        assert kept.step == 1
        skipped = kept.start * math.prod(shape) * np.dtype(dtype).itemsize
        return Rows(self._batch, self._address + skipped, len(kept), self._kind)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        self._batch.fetch(self._address, array := np.empty((self._count, *self._kind[0]), self._kind[1]))
        return array
