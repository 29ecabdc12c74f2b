"""Limit states in standard normal space whose probabilities of failure are known exactly."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import integrate, special, stats

from jaxacs.studies.rare.problem import Points, ReliabilityProblem, Scores


@dataclass
class LimitState(ReliabilityProblem):
    """`response` takes a row for each case."""

    dimension: int
    limit: float
    response: Callable[[np.ndarray], np.ndarray]
    exact: float

    def score(self, points: Points) -> Scores:
        responses = self.response(points.normals)
        return Scores(responses, np.zeros(len(responses)), 1.0 * (responses > self.limit))

    def slope(self, normals: np.ndarray) -> tuple[float, np.ndarray]:
        responses = self.response(normals + 1e-7 * np.eye(self.dimension + 1, self.dimension))
        with np.errstate(invalid="ignore"):  # where the response is infinite
            return responses[-1], (responses[:-1] - responses[-1]) / 1e-7


def plane(dimension: int, exact: float) -> LimitState:
    return LimitState(dimension, -special.ndtri(exact), lambda u: u.sum(axis=1) / math.sqrt(dimension), exact)


def parabola() -> LimitState:
    """(u₁ − u₂)/√2 is a standard normal, independent of the sum."""
    exact = integrate.quad(lambda v: stats.norm.pdf(v) * stats.norm.sf(4 + 2.5 * v**2), -3, 3, epsabs=0)[0]
    return LimitState(100, 4, lambda u: u.sum(axis=1) / 10 - 1.25 * (u[:, 0] - u[:, 1]) ** 2, exact)


def four_regions(limit: float) -> LimitState:
    """The product of two standard normals has the density K₀(|x|)/π."""
    exact = 2 / math.pi * integrate.quad(special.k0, limit, limit + 40, epsabs=0)[0]
    return LimitState(2, limit, lambda u: abs(u[:, 0] * u[:, 1]), exact)


def any_of(dimension: int, regions: int, exact: float) -> LimitState:
    limit = float(stats.norm.isf(-math.expm1(math.log1p(-exact) / regions)))
    return LimitState(dimension, limit, lambda u: u[:, :regions].max(axis=1), exact)


def corner(dimension: int, exact: float) -> LimitState:
    """A sum of uniform draws comes within s ≤ 1 of its greatest value with a probability of sⁿ/n!."""
    gap = (exact * math.factorial(dimension)) ** (1 / dimension)
    return LimitState(dimension, -gap, lambda u: -special.ndtr(-u).sum(axis=1), exact)


def stairs() -> LimitState:
    """A response that moves in steps of half a standard deviation, and is infinite from 5.5 on."""

    def response(u: np.ndarray) -> np.ndarray:
        along = u.sum(axis=1) / math.sqrt(10)
        return np.where(along < 5.5, np.floor(2 * along) / 2, np.inf)

    return LimitState(10, 7, response, float(stats.norm.sf(5.5)))


PROBLEMS = {
    "One of 2 dimensions": any_of(2, 1, 1e-5),
    "Four regions, 2 dimensions": four_regions(19),
    "Three regions, 100 dimensions": any_of(100, 3, 1e-9),
    "Steps and infinite values, 10 dimensions": stairs(),
    "A corner of 8 uniform draws": corner(8, 1e-9),
    "A parabola, 100 dimensions": parabola(),
}
