"""Whether an uncertainty weight covers a family of plants, and a weight that does."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from jaxacs.core.geometry.vectors import Vec3
from jaxacs.synthesis.linear.system import System, frequency_grid, largest_gain
from jaxacs.synthesis.robust.weights import Weight

_POINTS_PER_DECADE = 20
# The least magnitude of a fitted weight.
_FLOOR = 1e-3
# The factor by which the weight is raised, to leave room.
_ROOM = 1.02
# What a shortfall costs against an excess, in the last fit.
_SHORTFALL_COST = 20
_MAX_SECTIONS = 3
# A section is added only where the fit falls short by more than this factor.
_CLOSE_ENOUGH = 1.4
_MAX_EVALUATIONS = 200


class Family(NamedTuple):
    """The relative errors P P₀⁻¹ − I of some plants, of shape (plants, frequencies, 3, 3).

    `alike` says whether all have as many unstable poles as P₀, without which no stable Δ turns it into them.
    """

    frequencies: np.ndarray
    errors: np.ndarray
    alike: bool

    @staticmethod
    def of(nominal: System, plants: Sequence[System], bandwidth: float) -> "Family":
        poles = [plant.poles() for plant in (nominal, *plants)]
        highest = max(bandwidth * 1e3, abs(poles[0]).max() * 30)
        frequencies = frequency_grid(bandwidth / 1e5, highest, _POINTS_PER_DECADE, np.concatenate(poles))
        inverse = np.linalg.pinv(nominal.response(frequencies))
        errors = np.array([plant.response(frequencies) @ inverse - np.eye(3) for plant in plants])
        return Family(frequencies, errors, len({np.sum(each.real > 1e-7 * bandwidth) for each in poles}) == 1)

    @property
    def envelope(self) -> np.ndarray:
        """The largest error that each axis's angle gives rise to, of shape (frequencies, 3)."""
        return np.linalg.norm(self.errors, axis=2).max(axis=0)

    def magnitudes(self, weight: System) -> np.ndarray:
        return abs(np.diagonal(weight.response(self.frequencies), axis1=1, axis2=2))

    def needed(self, weight: System) -> np.ndarray:
        """The size of Δ = (P P₀⁻¹ − I) W⁻¹ at each frequency. The weight covers the family where it is at most 1."""
        return largest_gain(self.errors / np.maximum(self.magnitudes(weight), 1e-100)[:, None]).max(axis=0)

    def fitted(self) -> Weight:
        """A weight that follows the envelope on each axis, raised until it covers every plant."""
        floored = np.maximum(self.envelope, _FLOOR)
        # Where the axes' errors add up, as at a resonance that they share, each needs more than its own envelope.
        together = np.maximum(largest_gain(self.errors / floored[:, None]).max(axis=0), 1)
        axes = [_bound(self.frequencies, envelope * together) for envelope in floored.T]
        gains, *sides = zip(*axes, strict=True)
        length = max(map(len, sides[0]))
        numerator, denominator = (np.array([np.pad(row, (length - len(row), 0)) for row in side]) for side in sides)
        shape = Weight(gain=Vec3(*gains), numerator=numerator, denominator=denominator)
        raised = Vec3(*gains) * (_ROOM * max(self.needed(shape.system()).max(), 1))
        return Weight(gain=raised, numerator=numerator, denominator=denominator)


def _bound(frequencies: np.ndarray, envelope: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Gain, numerator and denominator above the envelope. Each further section goes where the fit is worst."""
    s, target = 1j * frequencies, np.log(envelope)

    def excess(logs: np.ndarray) -> np.ndarray:
        corner, damping = np.exp(logs[1:]).reshape(-1, 2, 1).swapaxes(0, 1)
        factors = np.log(abs(s * s + 2 * damping * corner * s + corner**2))
        return logs[0] + factors[::2].sum(axis=0) - factors[1::2].sum(axis=0) - target

    # Points crowd about a resonance, and must not outvote the decades between.
    widths = np.sqrt(np.maximum(np.gradient(np.log(frequencies)), 0.02))

    def fit(logs: np.ndarray, shortfall_cost: float) -> np.ndarray:
        def cost(logs: np.ndarray) -> np.ndarray:
            over = excess(logs)
            return widths * np.where(over < 0, shortfall_cost * over, over)

        low = np.array([-np.inf, *[np.log(frequencies[0]), np.log(1e-4)] * (len(logs) // 2)])
        high = np.array([np.inf, *[np.log(frequencies[-1]), np.log(100)] * (len(logs) // 2)])
        start = np.clip(logs, low + 1e-6, high - 1e-6)
        return scipy.optimize.least_squares(cost, start, bounds=(low, high), max_nfev=_MAX_EVALUATIONS).x

    # The first fits run through the envelope, so that a resonance stands out rather than lifting all the rest.
    rise = np.log(frequencies[np.argmax(envelope > envelope[-1] / 2)])
    logs = fit(np.array([target[-1], rise + (target[0] - target[-1]) / 2, 0, rise, 0]), 1)
    for _ in range(_MAX_SECTIONS - 1):
        if (shortfall := -excess(logs).min()) > np.log(_CLOSE_ENOUGH):
            worst = np.log(frequencies[excess(logs).argmin()])
            logs = fit(np.array([*logs, worst, np.log(0.05) + shortfall, worst, np.log(0.05)]), 2)
    logs = fit(logs, _SHORTFALL_COST)
    factors = [np.array([1, 2 * damping * corner, corner**2]) for corner, damping in np.exp(logs[1:]).reshape(-1, 2)]
    numerator, denominator = (functools.reduce(np.polymul, factors[first::2]) for first in (0, 1))
    return float(np.exp(logs[0] - excess(logs).min())), numerator, denominator
