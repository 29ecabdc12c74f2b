"""The structured singular value of a loop with one full block of uncertainty and one of performance.

With two full complex blocks, μ is exactly the least σ̄(D M D⁻¹) over D = diag(d·I, I), which is convex in log d.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxacs.synthesis.linear.system import System, frequency_grid, largest_gain

UNCERTAIN = 3
"""The first inputs and outputs of a loop, which the uncertainty joins."""

_GOLDEN = (np.sqrt(5) - 1) / 2
_SEARCH_STEPS = 28
_SEARCH_WIDTH = 6.0
_POINTS_PER_DECADE = 30


class Analysis(NamedTuple):
    """At each frequency: μ, and the gains of the uncertainty's block and of the performance block alone."""

    frequencies: np.ndarray
    robust_performance: np.ndarray
    robust_stability: np.ndarray
    nominal_performance: np.ndarray

    @property
    def mu(self) -> float:
        return float(self.robust_performance.max())

    @property
    def peaks(self) -> dict[str, float]:
        return {name: float(getattr(self, name).max()) for name in self._fields[1:]}


def scaled(responses: Any, log_scale: Any) -> Any:
    """D M D⁻¹ at each frequency, for NumPy's arrays or JAX's."""
    rows, columns = (np.arange(size) < UNCERTAIN for size in responses.shape[1:])
    return responses * np.e ** (log_scale[:, None, None] * (1.0 * rows[:, None] - columns)[None])


def structured_gain(responses: np.ndarray, steps: int = _SEARCH_STEPS) -> tuple[np.ndarray, np.ndarray]:
    """μ of each matrix in a stack, and the log d that gives it, by golden-section search on all at once."""
    out, back = responses[:, :UNCERTAIN, UNCERTAIN:], responses[:, UNCERTAIN:, :UNCERTAIN]
    floor = 1e-12 * np.linalg.norm(responses, axis=(1, 2)) + 1e-300
    evened = np.log((largest_gain(back) + floor) / (largest_gain(out) + floor)) / 2
    # The bracket runs from `far` to `near`, either way round, with the best point so far nearer to `near`.
    far, near = evened - _SEARCH_WIDTH, evened + _SEARCH_WIDTH
    best = far + _GOLDEN * (near - far)
    least = largest_gain(scaled(responses, best))
    for _ in range(steps):
        trial = near + _GOLDEN * (far - near)
        value = largest_gain(scaled(responses, trial))
        better = value < least
        far, near = np.where(better, far, near), np.where(better, best, trial)
        best, least = np.where(better, trial, best), np.minimum(value, least)
    return least, best


def grid_for(loop: System, per_decade: int = _POINTS_PER_DECADE) -> np.ndarray:
    """From far below the loop's slowest pole to far above its fastest, since a weight's fault may lie at either end."""
    poles = loop.poles()
    return frequency_grid(max(abs(poles).min(), 1e-7) / 100, abs(poles).max() * 30, per_decade, poles)


def analyse(loop: System) -> Analysis:
    """Of a closed loop, which must be stable for the figures to mean anything."""
    frequencies = grid_for(loop)
    responses = loop.response(frequencies)
    uncertain, rest = slice(UNCERTAIN), slice(UNCERTAIN, None)
    blocks = (largest_gain(responses[:, block, block]) for block in (uncertain, rest))
    return Analysis(frequencies, structured_gain(responses)[0], *blocks)


def degradation(loop: System) -> tuple[np.ndarray, np.ndarray]:
    """Sizes of uncertainty, and the worst weighted gain that each allows.

    If μ is m with the uncertainty's outputs multiplied by ρ, then a size of ρ/m allows just the gain m.
    """
    responses = loop.response(grid_for(loop, 10))
    ratios, is_uncertain = np.array([0, 0.2, 0.45, 0.7, 1, 1.4, 2, 3, 5, 10]), np.arange(len(loop.d)) < UNCERTAIN
    weights = (np.where(is_uncertain, ratio, 1)[:, None] for ratio in ratios)
    gains = np.array([structured_gain(responses * weight, 16)[0].max() for weight in weights])
    return ratios / gains, gains
