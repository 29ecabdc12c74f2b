"""Verdicts, summaries and findings, on made-up columns."""

import numpy as np
import pytest
from scipy import stats

from jaxacs.studies.findings import explained, paired, worst_cases
from jaxacs.studies.requirements import Requirement, failing, lower_bound
from jaxacs.studies.summary import statistics

REQUIREMENT = Requirement(metric="ise", limit=1)


@pytest.mark.parametrize(("failures", "cases"), [(0, 299), (3, 1000), (500, 1000), (10, 10)])
def test_lower_bound_is_clopper_and_pearsons(failures, cases):
    exact = stats.binomtest(cases - failures, cases, alternative="greater").proportion_ci(0.95).low
    assert lower_bound(failures, cases, 0.95) == pytest.approx(exact, abs=1e-9)


def test_a_campaign_too_small_says_how_many_cases_would_do():
    assert REQUIREMENT.verdict(0, 299).passed
    assert REQUIREMENT.verdict(0, 298)._replace(lower_bound=0) == (False, 298, 0, 0, 299)
    needed = REQUIREMENT.verdict(5, 1000).cases_needed
    assert lower_bound(0.005 * needed, needed, 0.95) >= 0.99 > lower_bound(0.005 * (needed - 1), needed - 1, 0.95)
    assert REQUIREMENT.verdict(20, 1000).cases_needed is None


def test_a_case_that_is_not_ok_fails_whatever_its_metric():
    columns = {"ise": np.array([0.5, 1, 2, np.nan, 0.5]), "ok": np.array([True, True, True, False, False])}
    terms = {"metric": "ise", "limit": 1, "side": "at_most", "interpretation": "ensemble"}
    assert failing("r", terms, columns.get, 0).tolist() == [False, False, True, True, True]
    assert failing("r", terms | {"side": "at_least"}, columns.get, 0).tolist() == [True, False, False, True, True]


def test_statistics_count_infinite_values_in_percentiles_only():
    values = statistics(np.array([1, np.nan, 2, 3, np.inf, np.inf]))
    assert [values[key] for key in ("count", "finite", "mean", "p50", "p99", "worst_case")] == [5, 3, 2, 3, np.inf, 4]
    assert statistics(np.array([np.nan]))["count"] == 0


def test_paired_difference_has_scipys_interval():
    baseline, noise = np.random.default_rng(0).normal(size=(2, 5000))
    pair, interval = (
        paired(baseline + 0.1 * noise - 0.1, baseline),
        stats.ttest_1samp(0.1 * noise - 0.1, 0).confidence_interval(),
    )
    assert (pair.difference - pair.half_width, pair.difference + pair.half_width) == pytest.approx(interval, rel=1e-4)
    assert pair.share_lower == pytest.approx(stats.norm.cdf(1), abs=0.02)


def test_explained_share_sees_an_effect_that_is_not_monotonic():
    random = np.random.default_rng(0)
    groups, unrelated = random.integers(4, size=(2, 20_000))
    outcome = np.array([1, -1, -1, 1])[groups] + random.normal(size=20_000)
    assert explained(outcome, groups) == pytest.approx(0.5, abs=0.02)
    assert explained(outcome, unrelated) < 1e-3


def test_failed_cases_are_the_worst():
    assert worst_cases(np.array([1, 5, 0, np.inf, 3]), np.array([True, True, False, True, True]), 3).tolist() == [
        2,
        3,
        1,
    ]
