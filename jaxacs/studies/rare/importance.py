"""Importance sampling about the likeliest failures, which are found by gradient."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr, softmax

from jaxacs.studies.rare.problem import Points, ReliabilityProblem, normal_for, option_at

# The bound on each coordinate of a search, in standard deviations.
_REACH = 8.0
# A response within this share of its scale from the limit counts as failing.
_NEAR_ENOUGH = 1e-3
# Points with the same choices are distinct if they lie this many standard deviations apart.
_APART = 0.3
# The share of the sample that ignores how likely each centre is.
_EVEN = 0.2
# The share of the sample that ignores a centre's choice.
_FREE = 0.2


class DesignPoint(NamedTuple):
    """The failing point nearest the origin that a search met. It is NaN if it met none."""

    normals: np.ndarray
    runs: int


class Weighed(NamedTuple):
    """Over so many `runs`: the sum of each one's shortfall times its weight, and the sum of that one's square."""

    total: float
    squares: float
    runs: int


class _Ended(Exception):
    """The search has spent its runs, or has come to where there is no slope."""


def design_point(problem: ReliabilityProblem, start: np.ndarray, scale: float, most_runs: int) -> DesignPoint:
    """A local search, in which the choices stay as they `start`. `scale` is a usual distance from the limit."""
    free, met = _continuous(problem), dict[bytes, tuple[float, np.ndarray]]()
    failing = [np.full(len(start), np.nan)]

    def excess(at: np.ndarray) -> tuple[float, np.ndarray]:
        if at.tobytes() not in met:
            if len(met) == most_runs:
                raise _Ended
            point = start.copy()
            point[free] = at
            response, slope = problem.slope(point)
            met[at.tobytes()] = ((response - problem.limit) / scale, slope[free] / scale)
            if response > problem.limit - _NEAR_ENOUGH * scale:
                failing.append(point)
            if not (math.isfinite(response) and np.isfinite(slope[free]).all()):
                raise _Ended
        return met[at.tobytes()]

    with suppress(_Ended):
        minimize(
            lambda at: (at @ at / 2, at),
            np.clip(start[free], -_REACH, _REACH),
            jac=True,
            method="SLSQP",
            bounds=[(-_REACH, _REACH)] * free.sum(),
            constraints={"type": "ineq", "fun": lambda at: excess(at)[0], "jac": lambda at: excess(at)[1]},
            options={"ftol": 1e-4},
        )
    return DesignPoint(min(failing[1:] or failing, key=lambda point: np.linalg.norm(point[free])), len(met))


def distinct(problem: ReliabilityProblem, found: Sequence[DesignPoint]) -> np.ndarray:
    """The failures that were found, the nearest first, less those that repeat one before them."""
    free, kept = _continuous(problem), list[np.ndarray]()
    points = (one.normals for one in found if not np.isnan(one.normals).any())
    for point in sorted(points, key=lambda point: np.linalg.norm(point[free])):
        for place, odds in problem.odds.items():
            point[place] = normal_for(option_at(point[place], odds), odds)
        alike = (other for other in kept if (other == point)[~free].all())
        if all(np.linalg.norm(other - point) > _APART for other in alike):
            kept.append(point)
    return np.reshape(kept, (-1, problem.dimension))


def weigh(problem: ReliabilityProblem, centres: np.ndarray, count: int, seed: Sequence[int]) -> Weighed:
    """Fly cases from a mixture of unit normals about the `centres`, in plain noise."""
    rng, free = np.random.default_rng(seed), _continuous(problem)
    means = centres * free
    choices = {place: option_at(centres[:, place], odds) for place, odds in problem.odds.items()}
    chances = log_ndtr(-np.linalg.norm(means, axis=1))
    chances += sum(np.log(problem.odds[place][options]) for place, options in choices.items())
    shares = (1 - _EVEN) * softmax(chances) + _EVEN / len(centres)

    picks, (normals, noise) = rng.choice(len(centres), count, p=shares), problem.drawn(count, rng)
    normals += means[picks]
    # The logarithm of each centre's density over the plain one.
    ratios = normals @ means.T - np.sum(means**2, axis=1) / 2
    for place, options in choices.items():
        odds = problem.odds[place]
        normals[:, place] = np.where(rng.random(count) < _FREE, normals[:, place], centres[picks, place])
        same = option_at(normals[:, place], odds)[:, None] == options
        ratios += np.log(_FREE + (1 - _FREE) * same / odds[options][None])
    weights = np.exp(-np.logaddexp.reduce(ratios + np.log(shares)[None], axis=1))
    values = weights * problem.score(Points(normals, noise)).shortfalls
    return Weighed(float(values.sum()), float(values @ values), count)


def _continuous(problem: ReliabilityProblem) -> np.ndarray:
    return ~np.isin(np.arange(problem.dimension), list(problem.odds))
