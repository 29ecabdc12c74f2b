"""Delay lines: tuples of past values, oldest first."""

import math
from typing import TypeVar

T = TypeVar("T")


def periods_late(latency: float, period: float) -> int:
    """How many samples pass before something that takes `latency` to arrive can be used."""
    return math.ceil(latency / period - 1e-6)


def shift(line: tuple[T, ...], newest: T) -> tuple[tuple[T, ...], T]:
    """The line with `newest` put in, and the value that comes out: `newest` itself if the line is empty."""
    oldest, *rest = (*line, newest)
    return tuple(rest), oldest
