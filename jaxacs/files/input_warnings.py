"""Warnings about how input was written, which the values that were read from it no longer show."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_remarks: ContextVar[list[str]] = ContextVar("remarks")


@contextmanager
def collected() -> Iterator[list[str]]:
    """A list that receives each `remark` made inside the block."""
    token = _remarks.set([])
    try:
        yield _remarks.get()
    finally:
        _remarks.reset(token)


def remark(text: str) -> None:
    _remarks.get([]).append(text)
