"""Subset simulation: Au and Beck, "Estimation of small failure probabilities in high dimensions by subset simulation".

The worst tenth of a sample seeds Markov chains that stay as bad, and so on, a decade at a time, until a tenth fails.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxacs.engine.task import joined, rows_of
from jaxacs.studies.rare.moves import Moves
from jaxacs.studies.rare.problem import Points, ReliabilityProblem, Scores
from jaxacs.studies.rare.strata import Stratum

FLOOR = 1e-13
"""The probability at which a search ends, if it has found no failure."""

CHAIN = 10
# A stratum is not searched if its probability is under this share of the failures found so far.
_NEGLIGIBLE = 1e-3
# The most responses that a level adds to the curve.
_MARKS = 256
# The cases that are kept as examples.
_KEPT = 32


class Level(NamedTuple):
    """A sample of a region that has this `probability`. It grew from so many distinct `seeds`.

    Those cases that `rise` above the `bar` make the next level.
    """

    probability: float
    seeds: int
    points: Points
    scores: Scores
    bar: Scores
    rise: np.ndarray

    @property
    def is_flat(self) -> bool:
        """Whether nearly all of its worst tenth has one response, so that the response does not show the way."""
        return float(np.mean(self.scores.responses > self.bar.responses)) < 1 / CHAIN**2


class Repeat(NamedTuple):
    """One independent estimate of the `probability` of failing, among the share of draws that is `possible`.

    `marks` are responses, each of which stands for the probability in `masses`. `normals` and `noise` are a fair sample
    of its failures, or else its highest cases, with their `responses`. If it met a `plateau`, which is NaN if not, each
    independent case that it had there stood for a probability of `grain`.
    """

    probability: float
    possible: float
    runs: int
    marks: np.ndarray
    masses: np.ndarray
    normals: np.ndarray
    noise: np.ndarray
    responses: np.ndarray
    plateau: float
    grain: float


def most_runs(stratum: Stratum, size: int) -> int:
    """What a repeat spends on it if no failure is found."""
    return size + (size - size // CHAIN) * _decades(stratum)


def repeat(problem: ReliabilityProblem, strata: Sequence[Stratum], size: int, seed: Sequence[int]) -> Repeat:
    """With `size` cases in each level."""
    rng, curve, ends, plateaus = np.random.default_rng(seed), [], [], []
    failing, possible, runs = 0.0, 0.0, 0
    for stratum in strata:
        if stratum.probability < (floor := max(FLOOR, _NEGLIGIBLE * failing)):
            break
        flat, runs = [], runs + size
        for depth, level in enumerate(_levels(problem, stratum, size, floor, rng)):
            possible += 0 if depth else level.probability
            runs += size - size // CHAIN if depth else 0
            responses = level.scores.responses
            curve.append(_thinned(responses[~level.rise], level.probability / len(responses), rng))
            if level.is_flat and level.bar.responses <= problem.limit:
                flat.append((level.bar.responses, level.probability / level.seeds))
            if not level.rise.any():
                failing += level.probability * level.scores.shortfalls.mean()
                ends.append(_last_cases(problem, stratum, level, rng))
        plateaus += flat[:1]
    if not ends:
        nothing, (normals, noise) = np.zeros(0), problem.drawn(0, rng)
        return Repeat(0, 0, runs, nothing, nothing, normals, noise, nothing, math.nan, 0)
    (marks, masses), (points, responses, weights) = joined(curve), joined(ends)
    kept = _resampled(weights, _KEPT, rng) if failing else np.argsort(-responses)[:_KEPT]
    plateau, grain = plateaus[0][0] if plateaus else math.nan, sum(grain for _, grain in plateaus) / possible
    (normals, noise), responses = rows_of((points, responses), kept)
    return Repeat(
        failing / possible, possible, runs, marks, masses / possible, normals, noise, responses, plateau, grain
    )


def _levels(
    problem: ReliabilityProblem, stratum: Stratum, size: int, floor: float, rng: np.random.Generator
) -> Iterator[Level]:
    """From plain Monte Carlo to the last level, from which no case rises."""

    def score(points: Points) -> Scores:
        return problem.score(stratum.placed(points, problem.odds))

    points, moves = problem.drawn(size, rng), Moves(problem)
    scores = score(points)
    points, scores = rows_of((points, scores), ~np.isnan(scores.responses))
    seeds = len(scores.responses)
    probability = stratum.probability * seeds / size
    for decades in range(_decades(stratum), -1, -1) if seeds else ():
        bar = _bar(points, scores)
        # Ties with the bar stay behind, and the share that rises is counted. So a plateau biases nothing.
        rise = scores.exceed(bar) & (bar.responses <= problem.limit and probability > floor and decades > 0)
        yield Level(probability, seeds, points, scores, bar, rise)
        if not rise.any():
            return
        probability *= rise.mean()
        starts = rows_of((points, scores), _resampled(rise, size // CHAIN, rng))
        seeds = len(np.unique(starts[0].identities, axis=0))
        points, scores = joined(list(_chains(*starts, bar, score, moves, rng)))


def _decades(stratum: Stratum) -> int:
    return max(math.ceil(math.log10(stratum.probability / FLOOR) - 1e-9), 0)


def _bar(points: Points, scores: Scores) -> Scores:
    """The score that a tenth of the distinct cases exceed.

    Were copies counted too, a case with many could never be above the bar, and the estimate would come out too low.
    """
    rows = np.column_stack([scores.responses, scores.guides, points.normals.sum(axis=1)])
    order = np.lexsort(rows.T[::-1])
    distinct = order[np.append(True, (rows[order[1:]] != rows[order[:-1]]).any(axis=1))]
    ranked = distinct if len(distinct) >= 2 * CHAIN else order
    return rows_of(scores, ranked[-1 - len(ranked) // CHAIN])


def _chains(
    points: Points, scores: Scores, bar: Scores, score: Any, moves: Moves, rng: np.random.Generator
) -> Iterator[tuple[Points, Scores]]:
    """The states of chains that begin at `points` and stay above the `bar`."""
    moves.begin_level()
    ranks = np.sort(scores.responses), np.sort(scores.guides)
    telling = int(ranks[0][0] == ranks[0][-1])  # the guides, on a plateau
    yield points, scores
    for _ in range(CHAIN - 1):
        proposed = moves.propose(points, rng)
        tried, before = score(proposed), np.searchsorted(ranks[telling], scores[telling])
        accepted = tried.exceed(bar)
        points, scores = _where(accepted, (proposed, tried), (points, scores))
        moves.learn(accepted, (np.searchsorted(ranks[telling], scores[telling]) - before) / len(before))
        yield points, scores


def _last_cases(
    problem: ReliabilityProblem, stratum: Stratum, level: Level, rng: np.random.Generator
) -> tuple[Points, np.ndarray, np.ndarray]:
    """Some of its failures, or else its highest cases; their responses; and the chance of failing that each carries."""
    responses, _, shortfalls = level.scores
    kept = _resampled(shortfalls, _KEPT, rng) if shortfalls.any() else np.argsort(-responses)[:_KEPT]
    weights = np.full(len(kept), level.probability * shortfalls.mean() / _KEPT)
    return stratum.placed(rows_of(level.points, kept), problem.odds), responses[kept], weights


def _thinned(responses: np.ndarray, mass: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    count = min(len(responses), _MARKS)
    return np.sort(responses)[_resampled(np.ones(len(responses)), count, rng)], np.full(
        count, mass * len(responses) / count
    )


def _resampled(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Rows in proportion to their weights, evenly spaced from a random start."""
    edges = np.cumsum(weights)
    return np.searchsorted(edges, (np.arange(1, count + 1) - rng.random()) / count * edges[-1])


def _where(condition: np.ndarray, chosen: Any, other: Any) -> Any:
    return jax.tree.map(lambda first, second: np.where(condition, first.T, second.T).T, chosen, other)
