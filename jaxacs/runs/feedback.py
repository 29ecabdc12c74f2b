"""How a study tells of its progress: in a terminal, in a notebook, or not at all."""

from __future__ import annotations

import html
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn

from jaxacs.core.errors import warn_of
from jaxacs.engine.task import Advance, unwatched

_REFRESHES_EACH_SECOND = 4
# A count is cut down to a whole number, and its parts may add up to just short of one.
_ROUNDING = 1e-3


class Feedback:
    """This one shows nothing, and warns through Python's `warnings`."""

    @staticmethod
    def of(progress: bool | Feedback) -> Feedback:
        """If `progress` is true, whichever kind somebody is there to see."""
        if isinstance(progress, Feedback):
            return progress
        if progress and _is_in_a_notebook():
            return NotebookFeedback()
        return TerminalFeedback() if progress and sys.stderr and sys.stderr.isatty() else Feedback()

    def bar(self, description: str, total: int, done: int = 0) -> AbstractContextManager[Advance]:
        """Yields the function that advances it, by whole counts or by parts of one, from any thread."""
        return nullcontext(unwatched)

    def working(self, description: str) -> AbstractContextManager[object]:
        """For a step whose length is not known."""
        return nullcontext()

    def warn(self, message: str) -> None:
        warn_of([message])

    def storing_in(self, folder: object) -> None:
        """From now on, a crash would leave finished cases there."""


class TerminalFeedback(Feedback):
    """On standard error."""

    @contextmanager
    def bar(self, description: str, total: int, done: int = 0) -> Iterator[Advance]:
        columns = (
            TextColumn(description, markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TimeElapsedColumn(),
            TimeRemainingColumn(),
        )
        with Progress(*columns, console=Console(stderr=True), refresh_per_second=_REFRESHES_EACH_SECOND) as progress:
            task = progress.add_task("", total=total, completed=done)
            progress.advance(task, _ROUNDING)
            yield lambda count: progress.advance(task, count)

    def working(self, description: str) -> AbstractContextManager[object]:
        return Console(stderr=True).status(description)


class NotebookFeedback(Feedback):
    """As plain HTML, since rich's own bars would need ipywidgets."""

    @contextmanager
    def bar(self, description: str, total: int, done: float = 0) -> Iterator[Advance]:
        def as_html() -> str:
            count = int(done + _ROUNDING)
            return f'{html.escape(description)} <progress value="{count}" max="{total}"></progress> {count:,}/{total:,}'

        def advance(count: float) -> None:
            nonlocal done, shown_at
            with counting:
                done += count
                if time.monotonic() - shown_at > 1 / _REFRESHES_EACH_SECOND:
                    shown_at = time.monotonic()
                    _update(output, as_html())

        output, counting, shown_at = _display(as_html()), threading.Lock(), time.monotonic()
        try:
            yield advance
        finally:
            _update(output, as_html())

    @contextmanager
    def working(self, description: str) -> Iterator[None]:
        output = _display(f"{html.escape(description)}…")
        try:
            yield
        finally:
            _update(output, "")


def _shell() -> Any:
    """IPython's, if this program runs in one. It is no dependency, so it is never imported here."""
    return sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None


def _is_in_a_notebook() -> bool:
    return hasattr(_shell(), "kernel")


def _display(text: str) -> Any:
    return sys.modules["IPython.display"].display({"text/html": text}, raw=True, display_id=True)


def _update(output: Any, text: str) -> None:
    output.update({"text/html": text}, raw=True)
