"""Sharing batches among the cards, none of which is believed until it has agreed with the CPU."""

import math
import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np

from jaxacs.engine.agreement import OTHER_ROUNDING, SAME_ROUNDING, Leeway, first_difference
from jaxacs.engine.compiler.cuda.layout import BLOCK
from jaxacs.engine.cores import cores
from jaxacs.engine.cuda.batch import Rows, batch_on
from jaxacs.engine.cuda.driver import Card, CardError
from jaxacs.engine.cuda.program import CardProgram
from jaxacs.engine.kernel import KernelRunner, Program, typed
from jaxacs.engine.task import Advance, Keep, Runner, joined

# So that a card has one to fly while the other is copied.
_BATCHES_AT_ONCE = 2
_CHECKED_CASES = 8

_flying = defaultdict[Card, list[int]](list)
_landed = threading.Condition()
# Once a card has been wrong, every batch of its is checked for as long as the process lasts.
_doubted = set[Card]()


class CardRunner(Runner):
    """There is one of the `programs` for each card, and `total` cases for them all. They are held to `on_cpu`."""

    is_on_cpu = False

    def __init__(self, programs: Sequence[CardProgram], on_cpu: Program, shared: Sequence[Any], total: int) -> None:
        self._programs, self._on_cpu, self._arguments = list(programs), on_cpu, shared
        self.seats, share = len(programs), math.ceil(total / len(programs))
        self.width = min(max(program.width for program in programs), share + -share % BLOCK)
        self.workers = max(cores(), _BATCHES_AT_ONCE * self.seats)
        # Each kind of card has a program that was compiled apart, and so a layout of its own.
        kinds = {program.card.capability: program for program in programs}
        self._shared = {capability: _shared_region(program, shared) for capability, program in kinds.items()}

    def fly(self, rows: Sequence[np.ndarray], own: range, keep: Keep, advance: Advance) -> Any:
        rows, parts = typed(rows, self._on_cpu.kernel.inputs[len(self._arguments) :]), []
        while own:
            with self._least_busy(len(own)) as program, batch_on(program, min(len(own), program.width)) as batch:
                count, shared = batch.cases, self._shared[program.card.capability]
                inputs = [leaf[:count] for leaf in rows]
                outputs = batch.fly(shared, inputs, advance)
                if count > 2 * program.checked or program.card in _doubted:
                    self._check(program, inputs, outputs, OTHER_ROUNDING if batch.flags.used_library else SAME_ROUNDING)
                    program.checked = max(count, program.checked)
                parts.append(jax.tree.map(np.asarray, keep(program.results.unflatten(outputs), own[:count])))
            rows, own = [leaf[count:] for leaf in rows], own[count:]
        return joined(parts)

    @contextmanager
    def _least_busy(self, cases: int) -> Iterator[CardProgram]:
        """Waits for one that has room. Small batches fly together, since one alone would leave most of a card idle."""

        def has_room(program: CardProgram) -> bool:
            flying = _flying[program.card]
            return len(flying) < _BATCHES_AT_ONCE or sum(flying) + cases <= program.width

        with _landed:
            vacant = _landed.wait_for(lambda: list(filter(has_room, self._programs)))
            chosen = min(vacant, key=lambda program: sum(_flying[program.card]) / program.width)
            self._programs.append(self._programs.pop(self._programs.index(chosen)))  # idle cards take turns
            _flying[chosen.card].append(cases)
        try:
            yield chosen
        finally:
            with _landed:
                _flying[chosen.card].remove(cases)
                _landed.notify_all()

    def _check(
        self, program: CardProgram, inputs: Sequence[np.ndarray], outputs: Sequence[Rows], leeway: Leeway
    ) -> None:
        """Whole flights, from the batch's first case to its last, with every one of their results."""
        count, shared = len(inputs[0]), len(self._arguments)
        cases = np.unique(np.linspace(0, count - 1, _CHECKED_CASES).astype(int))
        found = [np.concatenate([np.asarray(output[case : case + 1]) for case in cases]) for output in outputs]

        def on_cpu(given: Sequence[np.ndarray]) -> list[np.ndarray]:
            return jax.tree.leaves(KernelRunner(self._on_cpu, given[:shared]).run(given[shared:], len(cases)))

        given = [*typed(self._arguments, self._on_cpu.kernel.inputs[:shared]), *(leaf[cases] for leaf in inputs)]
        leeway = leeway._replace(subnormals=True)
        if difference := first_difference(lambda _: found, on_cpu, given, program.results, leeway):
            _doubted.add(program.card)
            name, ours, theirs = difference
            earlier = ", so do not trust the cases that it has flown already" if program.checked else ""
            raise CardError(f"{name} is {ours} on {program.card.name}, where the CPU gives {theirs}{earlier}")


def _shared_region(program: CardProgram, arguments: Sequence[Any]) -> np.ndarray:
    layout, prepared = program.kernel.layout, KernelRunner(program.preparation, arguments)
    region, size = np.zeros(layout.shared_bytes, np.uint8), program.kernel.preparation.shared_bytes
    region[:size] = prepared.tables[:size]
    for number, offset in layout.arguments:
        content = np.frombuffer(prepared.arguments[number].tobytes(), np.uint8)
        region[offset : offset + len(content)] = content
    return region
