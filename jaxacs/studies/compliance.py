"""How near a campaign comes to each limit, whatever it proves."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxacs.simulation.checks.coverage import ColumnByName
from jaxacs.studies.findings import DRIVER_CASES, worst_cases
from jaxacs.studies.requirements import shortfalls, time_share
from jaxacs.studies.results import Results

_CURVE_POINTS = 200
_WORST = 3


class RequirementCases(NamedTuple):
    """One controller's cases against one requirement, in a size that does not grow with their number.

    Cases that do not test it are left out.

    It is about the `column` that `limit` bounds: the metric, or where the probability is of time, the share of time
    beyond the metric's limit. A case that is not ok, or has no value, is given the worst that there is. `sign` is 1 if
    high is bad, and −1 if low is. `allowed` is the share of cases that may be beyond the limit, or None if it is their
    mean that counts. `reached` is the tightest limit that the cases flown would so meet.
    """

    column: str
    limit: float
    sign: int
    allowed: float | None
    reached: float
    cases: int
    varies: bool
    curve: tuple[np.ndarray, np.ndarray]
    first_values: np.ndarray
    worst_first: np.ndarray

    @staticmethod
    def of(results: Results, requirement: str, controller: str) -> RequirementCases:
        terms = results.summary["requirements"][requirement]
        column = functools.partial(results.column, controller=controller)
        ok, metric, tested = column("ok"), column(terms["metric"]), results.tested(terms["metric"], controller)
        name, limit, sign, allowed, values = limited = _Limited.of(requirement, terms, column)
        if terms["interpretation"] == "ensemble":
            worst = worst_cases(np.where(tested, metric, -sign * np.inf), ok, _WORST, terms["side"])
        else:
            worst = worst_cases(values if values.any() else metric, ok, _WORST)
        first, values = np.where(tested, values, np.nan)[:DRIVER_CASES].copy(), values[tested]
        if not len(values):
            return RequirementCases(name, limit, sign, allowed, math.nan, 0, False, (values, values), first, worst)
        reached, varies = limited.reached(tested), bool(values.min() != values.max())
        curve = exceedance(values, sign)
        return RequirementCases(name, limit, sign, allowed, reached, len(values), varies, curve, first, worst)

    @property
    def margin(self) -> float:
        """Positive on the good side of the limit."""
        return self.sign * (self.limit - self.reached) + 0.0


class _Limited(NamedTuple):
    """What a requirement bounds, in the terms of `RequirementCases`, with its `values` by case."""

    column: str
    limit: float
    sign: int
    allowed: float | None
    values: np.ndarray

    @staticmethod
    def of(requirement: str, terms: Mapping[str, Any], column: ColumnByName) -> _Limited:
        spare = 1 - terms["probability"]
        if terms["interpretation"] == "ensemble":
            metric, sign = column(terms["metric"]), 1 if terms["side"] == "at_most" else -1
            values = np.where(column("ok") & ~np.isnan(metric), metric, sign * np.inf)
            return _Limited(terms["metric"], terms["limit"], sign, spare, values)
        values = shortfalls(requirement, {"interpretation": "mixed"}, column)
        return _Limited(time_share(requirement), spare, 1, 0 if terms["interpretation"] == "temporal" else None, values)

    def reached(self, tested: np.ndarray) -> float:
        if not len(values := self.values[tested]):
            return math.nan
        return values.mean() if self.allowed is None else _sparing(values, self.sign, self.allowed)


def reached_by(requirement: str, terms: Mapping[str, Any], column: ColumnByName, tested: np.ndarray) -> float:
    """As `RequirementCases.reached`, for cases that are not a campaign's."""
    return _Limited.of(requirement, terms, column).reached(tested)


def exceedance(values: np.ndarray, sign: int) -> tuple[np.ndarray, np.ndarray]:
    """Some of the finite values, worst first, and the share of all that are at each or beyond."""
    worst_first = np.sort(-sign * values)
    count, first = len(worst_first), np.count_nonzero(worst_first == -np.inf) + 1
    ranks = np.concatenate([spaced(first, count, _CURVE_POINTS) for spaced in (np.geomspace, np.linspace)])
    levels = np.unique(worst_first[np.minimum(ranks.round().astype(int), count) - 1])
    levels = levels[np.isfinite(levels)]
    return -sign * levels, np.searchsorted(worst_first, levels, side="right") / count


def _sparing(values: np.ndarray, sign: int, share: float) -> float:
    """The worst value once that `share` of the worst are spared. The 1e-6 undoes the rounding of 1 − probability."""
    place = max(len(values) - 1 - math.floor(share * len(values) + 1e-6), 0)
    return float(sign * np.partition(sign * values, place)[place])
