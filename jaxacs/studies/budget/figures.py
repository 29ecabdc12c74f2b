"""A budget's figures, each with its interval. All flights meet the same cases, so their differences are paired."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

CONFIDENCE = 0.95


class BudgetFigure(NamedTuple):
    """A `value` worked out from means over the cases, and each case's `influence` on it, which gives its interval.

    A case that has no finite value in some flight is left out of that flight's mean, and has no influence through it.
    """

    value: float
    influence: np.ndarray

    @staticmethod
    def mean_square(values: np.ndarray) -> BudgetFigure:
        if not (known := np.isfinite(values)).any():
            return BudgetFigure(math.nan, np.zeros(len(values)))
        squares = np.where(known, values, 0) ** 2
        mean = squares.sum() / known.sum()
        return BudgetFigure(float(mean), np.where(known, squares - mean, 0) / known.mean())

    def plus(self, other: BudgetFigure, times: float = 1) -> BudgetFigure:
        return BudgetFigure(self.value + times * other.value, self.influence + times * other.influence)

    def minus(self, other: BudgetFigure) -> BudgetFigure:
        return self.plus(other, -1)

    def root(self) -> BudgetFigure:
        """By the delta method. A sum of squares less a baseline can fall below zero, and is then zero."""
        root = math.sqrt(max(self.value, 0))
        return BudgetFigure(root, self.influence / (2 * root) if root else np.zeros_like(self.influence))

    @property
    def interval(self) -> tuple[float, float]:
        """Student's."""
        from scipy.special import stdtrit

        cases = len(self.influence)
        half = stdtrit(cases - 1, (1 + CONFIDENCE) / 2) * self.influence.std(ddof=1) / math.sqrt(cases)
        return self.value - float(half), self.value + float(half)


def added(baseline: BudgetFigure, each_alone: Sequence[BudgetFigure]) -> BudgetFigure:
    """Every flight has the baseline in it, and the sum counts that once."""
    total = baseline
    for alone in each_alone:
        total = total.plus(alone).minus(baseline)
    return total
