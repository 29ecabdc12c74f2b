"""Warnings about how input was written, which the values that were read from it no longer show."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_warnings: ContextVar[list[str]] = ContextVar("input_warnings")


@contextmanager
def collected() -> Iterator[list[str]]:
    """A list that receives each warning that is added inside the block."""
    token = _warnings.set([])
    try:
        yield _warnings.get()
    finally:
        _warnings.reset(token)


def add_warning(text: str) -> None:
    _warnings.get([]).append(text)
