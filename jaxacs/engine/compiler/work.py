"""How much work a computation is, counted in equations."""

from collections.abc import Iterator
from typing import Any
from weakref import WeakKeyDictionary

from jaxacs.core.jaxprs import Computation, Equation

# A scan over a flight's periods runs more equations than this, and one that a model needs whole seldom does.
_LONG = 10_000
_counts = WeakKeyDictionary[Computation, dict[int | None, int]]()


def is_long(body: Computation, length: int) -> bool:
    """Whether a scan stops early under a limit on its turns."""
    return length > 1 and length * equations_run(body) > _LONG


def turns_of(body: Computation, length: int, limit: int | None) -> int:
    return min(length, limit) if limit is not None and is_long(body, length) else length


def equations_run(computation: Computation, turn_limit: int | None = None) -> int:
    """With every branch taken, and one turn of each `while`."""
    counts = _counts.setdefault(computation, {})
    if turn_limit not in counts:
        counts[turn_limit] = sum(1 + _within(equation, turn_limit) for equation in computation.equations)
    return counts[turn_limit]


def computations_in(equation: Equation) -> Iterator[Computation]:
    return _computations(tuple(equation.parameters.values()))


def _within(equation: Equation, limit: int | None) -> int:
    if equation.name == "scan":
        body, length = equation.parameters["jaxpr"], equation.parameters["length"]
        return turns_of(body, length, limit) * equations_run(body, limit)
    return sum(equations_run(inner, limit) for inner in computations_in(equation))


def _computations(value: Any) -> Iterator[Computation]:
    if isinstance(value, Computation):
        yield value
    elif isinstance(value, tuple):
        for part in value:
            yield from _computations(part)
