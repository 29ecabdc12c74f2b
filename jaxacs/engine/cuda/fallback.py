"""What follows when a card cannot be used: under `auto` the CPU flies instead, and under `cuda` the study stops."""

import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.engine.choice import Chooser
from jaxacs.engine.compiler.graph import Unsupported
from jaxacs.engine.cuda.driver import CardError, cards
from jaxacs.engine.cuda.program import CardProgram, card_program_for
from jaxacs.engine.cuda.runner import CardRunner
from jaxacs.engine.record import EngineRecord
from jaxacs.engine.task import Advance, Keep, OnEveryCore, Runner, Task


class CardUse:
    """One study's use of the cards. If it `insists` on them, it never falls back."""

    def __init__(self, insists: bool, chooser: Chooser, record: EngineRecord) -> None:
        self._insists, self._chooser, self._record = insists, chooser, record
        self._has_flown, self._recording = False, threading.Lock()

    def programs(self, task: Task) -> list[CardProgram]:
        """One for each card, or none if the CPU is to fly instead."""
        programs = []
        try:
            for card in cards():
                if isinstance(program := card_program_for(task, card), Unsupported):
                    return self._refused(program)
                programs.append(program)
        except CardError as error:
            self.give_up(error)
            return []
        self._record.note("cuda", *(card.name for card in cards()))
        return programs

    @property
    def goes_on(self) -> bool:
        return self._insists or self._chooser.trusts_cards

    def note_flight(self) -> None:
        with self._recording:
            self._has_flown = True
            self._record.note("cuda", *(card.name for card in cards()))

    def give_up(self, error: CardError) -> None:
        if self._insists:
            raise CardError(f"cuda failed: {error}. Choose --engine kernel, and run `jaxacs doctor`") from error
        with self._recording:
            if not self._has_flown:
                self._record.forget("cuda")
            if self._chooser.trusts_cards:
                self._chooser.trusts_cards = False
                self._record.warn(f"Using the CPU, which is slower, as cuda failed: {error}. Run `jaxacs doctor`.")

    def _refused(self, refusal: Unsupported) -> list[CardProgram]:
        if self._insists:
            raise InputError(f"cuda cannot compile this flight: {refusal}; choose auto or kernel", "engine")
        self._record.warn(f"Using the CPU, which is slower, as cuda cannot compile this: {refusal}.")
        return []


class FallingBack(Runner):
    """Rows that fail `on_cards` are flown again, from their start, by what `on_cpu` makes."""

    is_on_cpu = False

    def __init__(self, use: CardUse, on_cards: CardRunner, on_cpu: Callable[[], Runner]) -> None:
        self._use, self._on_cards, self._on_cpu = use, on_cards, functools.cache(on_cpu)
        self.width, self.seats, self.workers = on_cards.width, on_cards.seats, on_cards.workers

    def fly(self, rows: Sequence[np.ndarray], own: range, keep: Keep, advance: Advance) -> Any:
        if self._use.goes_on:
            told = list[float]()
            try:
                results = self._on_cards.fly(rows, own, keep, lambda cases: told.append(cases) or advance(cases))
            except CardError as error:
                advance(-sum(told))
                self._use.give_up(error)
            else:
                self._use.note_flight()
                return results
        return OnEveryCore(self._on_cpu()).fly(rows, own, keep, advance)
