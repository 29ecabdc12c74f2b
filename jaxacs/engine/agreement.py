"""Whether two ways of working out a program agree, as far as rounding lets them."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

# A result may also differ by so many times what it moves when the inputs are nudged by a few of their last bits.
# That stands in for an absolute bound, which would hide every error of a small vehicle's.
_NUDGES = 100

Evaluate = Callable[[Sequence[np.ndarray]], Sequence[np.ndarray]]


class Leeway(NamedTuple):
    """`relative` is by the bytes of a real number. With `subnormals`, one side may take those for zero."""

    relative: Mapping[int, float]
    nudged_flights: int
    subnormals: bool = False


OTHER_ROUNDING = Leeway({4: 1e-3, 8: 1e-6}, nudged_flights=3)
"""Noise is drawn in 32 bits, and its last bit may differ."""
SAME_ROUNDING = Leeway({4: 1e-6, 8: 1e-12}, nudged_flights=0)


def first_difference(
    ours: Evaluate, theirs: Evaluate, inputs: Sequence[np.ndarray], results: Any, leeway: Leeway
) -> tuple[str, Any, Any] | None:
    """The name of the first output that differs, and its value by each. They are the leaves of `results`."""
    found, expected = ours(inputs), theirs(inputs)
    size = min((value.dtype.itemsize for value in expected if value.dtype.kind == "f"), default=8)
    apart = list(map(_distance, found, expected))
    differing = [gap > _allowance(value, size, leeway) for gap, value in zip(apart, expected, strict=True)]
    for seed in range(leeway.nudged_flights):
        if not any(places.any() for places in differing):
            return None
        nudged = _nudged(inputs, size, seed)
        for number, (a, b) in enumerate(zip(ours(nudged), theirs(nudged), strict=True)):
            moved = _distance(a, found[number]) + _distance(b, expected[number])
            differing[number] = differing[number] & (apart[number] > _NUDGES * moved)
    for path, number in jax.tree.leaves_with_path(results.unflatten(range(results.num_leaves))):
        if (places := differing[number]).any():
            name = jax.tree_util.keystr(path, simple=True, separator=".") or "its result"
            return name, found[number][places][0], expected[number][places][0]
    return None


def _nudged(inputs: Sequence[np.ndarray], size: int, seed: int) -> list[np.ndarray]:
    generator, reach = np.random.default_rng(seed), 4 * float(np.finfo(f"f{size}").eps)
    return [
        (x * generator.uniform(1 - reach, 1 + reach, x.shape)).astype(x.dtype) if x.dtype.kind == "f" else x
        for x in inputs
    ]


def _distance(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Zero between two NaNs or like infinities, and an infinite one between those and anything else."""
    with np.errstate(all="ignore"):
        apart = np.nan_to_num(abs(a.astype(float) - b.astype(float)), nan=np.inf, posinf=np.inf)
    return np.where((a == b) | (np.isnan(a) & np.isnan(b)), 0, apart)


def _allowance(expected: np.ndarray, size: int, leeway: Leeway) -> Any:
    """Zero for a whole number. An infinity or a NaN is an infinite distance from anything else."""
    if expected.dtype.kind != "f":
        return 0
    # An error is the root of its square, and it is the square that is subnormal first.
    unseen = 10 * math.sqrt(np.finfo(expected.dtype).tiny) if leeway.subnormals else 0
    return leeway.relative[size] * np.nan_to_num(abs(expected), posinf=0) + unseen
