"""Keeping a search inside limits that are worked out rather than flown."""

from collections.abc import Callable
from typing import Any

import numpy as np

Shortfalls = Callable[[np.ndarray], np.ndarray]
"""For a point, how far it falls short of each limit, relative to that limit. It meets those at or below zero."""
Slopes = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""For a point, the shortfalls that matter near it, and a row with the gradient of each."""

# A correction aims this far inside each limit.
_SPARE = 2e-3
# The most that one correction moves any coordinate.
_FARTHEST = 0.5
_LINEARISATIONS = 3
# The most projections in one correction.
_SWEEPS = 50
# How often the step from the last point is halved, if the corrections fail.
_HALVINGS = 4
_LEAST_WEIGHT = 1e-2


def projected(
    shortfalls: Shortfalls,
    slopes: Slopes,
    point: np.ndarray,
    last: np.ndarray,
    weights: np.ndarray,
    bounds: tuple[Any, Any],
) -> np.ndarray:
    """The point near `point` that meets the limits, or else one towards `last` if that did, or else the best try.

    Nearness is by Adam's own `weights`: by any other measure its steps would come to rest short of the optimum.
    """
    ease, trial = 1 / np.maximum(weights / (weights.max() or 1), _LEAST_WEIGHT), point
    for _ in range(_LINEARISATIONS):
        if (shortfalls(trial) <= 0).all():
            return trial
        trial = _corrected(trial, *slopes(trial), ease, bounds)
    if (shortfalls(last) > 0).any():
        return trial
    # A phase margin can fall off a cliff, where a mode's peak first reaches a gain of one.
    retreat = (trial, *(last + (point - last) / 2**count for count in range(1, _HALVINGS + 1)))
    return next((nearer for nearer in retreat if (shortfalls(nearer) <= 0).all()), last)


def _corrected(
    start: np.ndarray, short: np.ndarray, slopes: np.ndarray, ease: np.ndarray, bounds: tuple[Any, Any]
) -> np.ndarray:
    """Projects onto the most violated of the linearised limits, again and again."""
    point, low, high = start, np.maximum(bounds[0], start - _FARTHEST), np.minimum(bounds[1], start + _FARTHEST)
    for _ in range(_SWEEPS):
        excess = np.where(slopes.any(axis=1), short + slopes @ (point - start) + _SPARE, 0)
        if excess.max() <= _SPARE / 2:
            break
        normal = slopes[excess.argmax()]
        point = np.clip(point - excess.max() * ease * normal / (normal @ (ease * normal)), low, high)
    return point
