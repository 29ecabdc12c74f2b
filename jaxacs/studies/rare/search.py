"""The course of a search: how its runs are shared among plain cases, repeats and importance sampling."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxacs.core.errors import InputError, located
from jaxacs.core.modelling.fields import Bounds
from jaxacs.engine.task import joined, rows_of
from jaxacs.studies.jobs import Execute, Job
from jaxacs.studies.rare.estimate import ProbabilityEstimate, Tail
from jaxacs.studies.rare.importance import DesignPoint, Weighed, design_point, distinct, weigh
from jaxacs.studies.rare.problem import Points, ReliabilityProblem, normal_for
from jaxacs.studies.rare.strata import Stratum, strata
from jaxacs.studies.rare.subset import CHAIN, FLOOR, Repeat, most_runs, repeat

# The defaults of a search.
RUNS = 1_000_000
TOLERANCE = 0.1
FEWEST_RUNS = 50_000
MOST_RUNS = 100_000_000
# Shares of the runs: for plain cases, for the repeats of subset simulation, for the searches by slope and for
# importance sampling. The rest is for the flights that explain the failures.
_PLAIN = 0.02
_REPEATS = 0.87
_SLOPES = 0.02
_WEIGHED = 0.08
_FIRST_REPEATS = 16
_MOST_REPEATS = 512
# Cases in a level of subset simulation.
_SMALLEST_LEVEL = 200
_LARGEST_LEVEL = 20_000
# The searches by slope that start from failures. As many again start anywhere.
_STARTS = 16
# The most slopes that one of them may take.
_MOST_SLOPES = 150
# The most runs in a batch of plain or importance sampling.
_BATCH = 5000
_MOST_PLAIN = 100_000
_PLAIN_STREAM, _REPEAT_STREAM, _WEIGHED_STREAM, _START_STREAM, _EXAMPLE_STREAM, _SPARE_STREAM = range(6)


class PlainSample(NamedTuple):
    """Plain Monte Carlo cases, less any that cannot exist."""

    responses: np.ndarray
    shortfalls: np.ndarray
    runs: int


class ImportanceEstimate(NamedTuple):
    """The estimate by importance sampling about so many `centres`, which is worth so many `effective` failures."""

    estimate: ProbabilityEstimate
    centres: int
    effective: float
    runs: int


def check_effort(runs: int, tolerance: float) -> None:
    with located("runs"):
        Bounds(min=FEWEST_RUNS, max=MOST_RUNS).check(runs)
    with located("tolerance"):
        Bounds(min=0, below=1).check(tolerance)


def level_size(runs: int, searched: Sequence[Stratum]) -> int:
    """The cases in each level, if the first repeats are to be affordable however deep they go."""
    chains = _REPEATS * runs / _FIRST_REPEATS / sum(most_runs(stratum, CHAIN) for stratum in searched)
    return min(CHAIN * int(chains), _LARGEST_LEVEL)


@dataclass(frozen=True)
class Search:
    """It spends at most `runs`, and stops sooner once its interval is within `tolerance` of the estimate.

    What it does next depends only on finished jobs, and never on the order in which they finished.
    """

    problem: ReliabilityProblem
    execute: Execute
    seed: int
    runs: int = RUNS
    tolerance: float = TOLERANCE

    @cached_property
    def strata(self) -> list[Stratum]:
        """As many as there are runs for."""
        first, *others = strata(self.problem.odds)
        searched = [first]
        for stratum in others:
            if stratum.probability < FLOOR or level_size(self.runs, [*searched, stratum]) < _SMALLEST_LEVEL:
                break
            searched.append(stratum)
        return searched

    @property
    def left_out(self) -> float:
        """The probability of the other strata."""
        return max(1 - math.fsum(stratum.probability for stratum in self.strata), 0)

    def plain(self) -> PlainSample:
        batches = self._batches(min(_PLAIN * self.runs, _MOST_PLAIN), _PLAIN_STREAM)
        parts = self.execute([Job(f"plain-{n}", PlainSample, _plain, batch) for n, batch in enumerate(batches)])
        responses, shortfalls = joined([part[:2] for part in parts])
        if not len(responses):
            raise InputError("no draw gave a possible vehicle; narrow them", "dispersions")
        return PlainSample(responses, shortfalls, sum(size for size, _ in batches))

    def tail(self) -> Tail:
        size, repeats, wanted = level_size(self.runs, self.strata), list[Repeat](), _FIRST_REPEATS
        dearest = sum(most_runs(stratum, size) for stratum in self.strata)
        while wanted > 0:
            seeds = {n: self._stream(_REPEAT_STREAM, n) for n in range(len(repeats), len(repeats) + wanted)}
            repeats += self.execute([Job(f"repeat-{n}", Repeat, repeat, (self.strata, size, seeds[n])) for n in seeds])
            affordable = (_REPEATS * self.runs - sum(one.runs for one in repeats)) // dearest
            wanted = min(self._needed(Tail(repeats, self.problem.limit)), _MOST_REPEATS) - len(repeats)
            wanted = int(min(wanted + wanted % 2, affordable))
        return Tail(repeats, self.problem.limit)

    def second(self, tail: Tail, plain: PlainSample, failures: Points) -> ImportanceEstimate:
        """Half of its searches start from `failures`, and half anywhere, to find what subset simulation has missed."""
        problem, rng = self.problem, np.random.default_rng(self._stream(_START_STREAM))
        anywhere = rng.standard_normal((_STARTS, problem.dimension))
        for place, odds in problem.odds.items():
            anywhere[:, place] = normal_for(rng.permutation(np.resize(np.arange(len(odds)), _STARTS)), odds)
        gaps = abs(plain.responses[np.isfinite(plain.responses)] - problem.limit)
        scale, most = float(np.median(gaps)) if len(gaps) else 0, int(_SLOPES * self.runs / (2 * _STARTS))
        starts = enumerate([*failures.normals[:_STARTS], *anywhere])
        limits = (scale or 1, min(most, _MOST_SLOPES))
        # Stored searches know these jobs by their names.
        found = self.execute(
            [Job(f"likeliest-{n}", DesignPoint, design_point, (start, *limits)) for n, start in starts]
        )
        centres, searching = distinct(problem, found), int(sum(one.runs for one in found))
        if not len(centres):
            return ImportanceEstimate(ProbabilityEstimate(0, 0, 0), 0, 0, searching)
        batches = self._batches(_WEIGHED / _REPEATS * tail.runs, _WEIGHED_STREAM)
        jobs = [Job(f"weighed-{n}", Weighed, weigh, (centres, *batch)) for n, batch in enumerate(batches)]
        total, squares, count = np.array(self.execute(jobs)).sum(axis=0)
        estimate = ProbabilityEstimate(total / count, math.sqrt(max(squares - total**2 / count, 0)) / count, int(count))
        possible = float(np.mean([one.possible for one in tail.repeats]))
        return ImportanceEstimate(
            estimate.scaled(1 / possible), len(centres), total and total**2 / squares, searching + int(count)
        )

    def examples(self, tail: Tail, count: int) -> Points:
        """A fair sample of the failures, in no order; or if none was found, the highest cases, the highest first."""
        repeats, rng = tail.repeats, np.random.default_rng(self._stream(_EXAMPLE_STREAM))
        normals, noise, responses = joined([(one.normals, one.noise, one.responses) for one in repeats])
        weights = np.concatenate([np.full(len(one.responses), one.probability) for one in repeats])
        kept = rng.choice(len(weights), count, p=weights / weights.sum()) if weights.any() else np.argsort(-responses)
        return rows_of(Points(normals, noise.astype(np.uint32)), kept[:count])

    def spare_generator(self) -> np.random.Generator:
        """Independent of all that the search itself draws."""
        return np.random.default_rng(self._stream(_SPARE_STREAM))

    def _stream(self, *numbers: int) -> tuple[int, ...]:
        return self.seed, *numbers

    def _batches(self, runs: float, stream: int) -> list[tuple[int, tuple[int, ...]]]:
        """The size and the seed of each."""
        count = math.ceil(runs / _BATCH)
        return [(int(runs / count), self._stream(stream, number)) for number in range(count)]

    def _needed(self, tail: Tail) -> int:
        """How many repeats would bring the interval within the tolerance."""
        estimate = tail.estimate
        if not (tail.is_settled and self.tolerance):
            return _MOST_REPEATS
        width = estimate.bounds()[1] / estimate.probability - 1
        return math.ceil(len(tail.repeats) * min(width / self.tolerance, _MOST_REPEATS) ** 2)


def _plain(problem: ReliabilityProblem, count: int, seed: Sequence[int]) -> PlainSample:
    responses, _, shortfalls = problem.score(problem.drawn(count, np.random.default_rng(seed)))
    possible = ~np.isnan(responses)
    return PlainSample(responses[possible], shortfalls[possible], count)
