"""From the metrics of many cases to one number, and whether a change in that number is real."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from jaxacs.studies.optimisation.tables import Goal

CONFIDENCE = 0.95

Metrics = Mapping[str, np.ndarray]
"""Each metric of each case; NaN for a case whose status is not `ok`."""


def terms_of(metrics: Mapping[str, Any], cost: Mapping[str, Any], limited: Sequence[str]) -> list[Any]:
    """The cost, then each limited metric."""
    return [sum(weight * metrics[name] for name, weight in cost.items()), *(metrics[name] for name in limited)]


def tabulate(metrics: Metrics, goal: Goal) -> np.ndarray:
    """The terms, with a row for each case. A case has failed unless its whole row is finite."""
    weighted = {name: weight for name, weight in goal.cost.items() if weight}
    return np.stack(terms_of(metrics, weighted, tuple(goal.limits)), axis=1)


def tail_weights(values: np.ndarray, tail: float) -> np.ndarray:
    """Weights, summing to 1, that average the largest `tail` share of `values`, splitting the case on its edge."""
    rank, count = np.argsort(np.argsort(-values, kind="stable")), tail * len(values)
    return np.clip(count - rank, 0, 1) / count


def contributions(values: np.ndarray, tail: float) -> np.ndarray:
    """A number for each case, whose mean is the risk and whose spread gives that risk's standard error.

    This is Rockafellar and Uryasev's form of the CVaR. With the whole for its tail, it returns `values`.
    """
    edge = values[tail_weights(values, tail) > 0].min()
    return edge + np.maximum(values - edge, 0) / tail


class CandidateScore(NamedTuple):
    """How a candidate did. The lesser of two is the better: fewer failures, then nearer its limits, then cheaper.

    `excess` sums the relative amounts by which the limits are exceeded.
    """

    failed: int
    excess: float
    cost: float

    @staticmethod
    def of(metrics: Metrics, goal: Goal, margin: float = 0.0) -> CandidateScore:
        """With a `margin`, a limit must be met by that many standard errors."""
        terms = tabulate(metrics, goal)
        sound = terms[np.isfinite(terms).all(axis=1)]
        if not len(sound):
            return CandidateScore(len(terms), math.inf if goal.limits else 0.0, math.inf)
        cost, *limited = (contributions(column, goal.tail) for column in sound.T)
        excess = sum(
            max((shares.mean() + margin * shares.std() / math.sqrt(len(sound))) / limit - 1, 0)
            for shares, limit in zip(limited, goal.limits.values(), strict=True)
        )
        return CandidateScore(len(terms) - len(sound), float(excess), float(cost.mean()))


class PairedComparison(NamedTuple):
    """Two candidates on the same held-out cases.

    `change` is the second's cost less the first's, over the cases that both completed, and `interval` its
    paired 95 % confidence interval. `metrics` holds the risk of each metric, before and after.
    """

    cases: int
    before: CandidateScore
    after: CandidateScore
    change: float
    interval: tuple[float, float]
    metrics: dict[str, tuple[float, float]]

    @staticmethod
    def of(before: Metrics, after: Metrics, goal: Goal) -> PairedComparison:
        from scipy.special import stdtrit

        first, second = tabulate(before, goal), tabulate(after, goal)
        both = np.isfinite(first).all(axis=1) & np.isfinite(second).all(axis=1)
        change = reach = math.nan
        if (count := int(both.sum())) > 1:
            pairs = contributions(second[both, 0], goal.tail) - contributions(first[both, 0], goal.tail)
            change = float(pairs.mean())
            reach = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2) * pairs.std(ddof=1) / math.sqrt(count))
        risks = {name: (_risk(before[name], goal.tail), _risk(after[name], goal.tail)) for name in before}
        standings = CandidateScore.of(before, goal), CandidateScore.of(after, goal)
        return PairedComparison(len(first), *standings, change, (change - reach, change + reach), risks)

    @property
    def verdict(self) -> Literal["improved", "safer", "inconclusive", "not_improved"]:
        """`safer` means fewer failures or nearer the limits, at a cost that was not shown to be lower."""
        if not self.after < self.before:
            return "not_improved"
        if self.interval[1] < 0:
            return "improved"
        return "safer" if self.after[:2] < self.before[:2] else "inconclusive"


def _risk(values: np.ndarray, tail: float) -> float:
    values = values[~np.isnan(values)]
    if not len(values):
        return math.nan
    weights = tail_weights(values, tail)
    return float(weights[weights > 0] @ values[weights > 0])
