"""What the estimators work on: points of a standard normal space, each with a response that has a limit."""

from __future__ import annotations

import abc
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from jaxacs.core.timing.noise import TABLE_SHAPE


class Points(NamedTuple):
    """A row for each case: the dispersions' coordinates, and the noise's table, which is empty if there is none."""

    normals: np.ndarray
    noise: np.ndarray

    @property
    def identities(self) -> np.ndarray:
        """A short row for each, which only copies of one case have in common."""
        return np.column_stack([self.normals.sum(axis=1), self.noise.sum(axis=1)])


class Scores(NamedTuple):
    """How bad each case is. `responses` is infinite where its status is not `ok`, and NaN where it cannot exist.

    `guides` ranks cases of equal response. `shortfalls` is 0 within the limit, and up to 1 beyond it.
    """

    responses: np.ndarray
    guides: np.ndarray
    shortfalls: np.ndarray

    def exceed(self, bar: Scores) -> np.ndarray:
        return (self.responses > bar.responses) | ((self.responses == bar.responses) & (self.guides > bar.guides))


class ReliabilityProblem(abc.ABC):
    """A case fails if its response is above `limit`. `odds` has the probabilities of each choice among names."""

    dimension: int
    limit: float
    noisy: bool = False
    odds: Mapping[int, np.ndarray] = {}

    @abc.abstractmethod
    def score(self, points: Points) -> Scores: ...

    @abc.abstractmethod
    def slope(self, normals: np.ndarray) -> tuple[float, np.ndarray]:
        """The response at one point, in any one sequence of noise, and its gradient."""

    def drawn(self, count: int, rng: np.random.Generator) -> Points:
        """Plain Monte Carlo cases."""
        return Points(rng.standard_normal((count, self.dimension)), self.fresh_noise(count, rng))

    def fresh_noise(self, count: int, rng: np.random.Generator) -> np.ndarray:
        rows, columns = TABLE_SHAPE
        return rng.integers(2**32, size=(count, rows * self.noisy, columns), dtype=np.uint32)


def option_at(normals: np.ndarray, odds: np.ndarray) -> np.ndarray:
    """Which of a choice's options each coordinate draws."""
    return np.searchsorted(np.cumsum(odds)[:-1], ndtr(normals) * odds.sum())


def normal_for(options: Any, odds: np.ndarray) -> np.ndarray:
    """A coordinate that draws each of these options."""
    return ndtri((np.cumsum(odds) - odds / 2)[options])
