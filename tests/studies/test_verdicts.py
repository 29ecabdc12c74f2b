"""Verdicts on made-up campaigns, and their calibration by simulation."""

import functools

import numpy as np
import pytest
from scipy import stats

from jaxacs.report.verdicts import in_words, verdicts
from jaxacs.studies.bounds import Tally
from jaxacs.studies.requirements import Requirement, shortfalls
from jaxacs.studies.verdicts import Claim
from tests.support import scenario

CLAIM = Claim("ensemble", 0.99, 0.95)


@functools.cache
def judged(claim, failures, cases):
    return claim.judge(Tally.counted(failures, cases))


@pytest.mark.parametrize(("failures", "cases"), [(0, 299), (3, 1000), (500, 1000), (10, 10)])
def test_bounds_on_a_count_are_clopper_and_pearsons(failures, cases):
    exact, found = stats.binomtest(cases - failures, cases).proportion_ci(0.9), judged(CLAIM, failures, cases)
    assert (found.lower_bound, found.upper_bound) == pytest.approx(exact, abs=1e-9)


@pytest.mark.parametrize(("shape", "cases"), [((0.3, 30), 300), ((2, 2), 20), ((0.02, 0.5), 100)])
def test_bounds_on_shares_are_quantiles_under_random_weights(shape, cases):
    random = np.random.default_rng(0)
    shares, weights = random.beta(*shape, cases), random.dirichlet(np.ones(cases + 1), 20_000)
    tally = Tally.of(shares)
    assert np.mean(weights @ np.append(1 - shares, 0) < tally.lower_bound(0.95)) == pytest.approx(0.05, abs=0.005)
    assert np.mean(weights @ np.append(1 - shares, 1) > tally.upper_bound(0.95)) == pytest.approx(0.05, abs=0.005)


def test_the_three_verdicts():
    counts = [(0, 299), (0, 298), (1, 100), (3, 100), (4, 100)]
    assert [judged(CLAIM, *count).verdict for count in counts] == ["pass", *["not_proven"] * 3, "fail"]
    assert judged(CLAIM, 0, 298)[-3:] == (299, 0.95, None)
    assert judged(CLAIM, 1, 100).cases_needed is None


@pytest.mark.parametrize("cases", [30, 299, 1000])
def test_false_passes_and_false_fails_of_a_count_stay_within_the_risk(cases):
    chances = {"pass": 0, "fail": 0, "not_proven": 0}
    for failures in range(min(cases, 40)):
        chances[judged(CLAIM, failures, cases).verdict] += stats.binom.pmf(failures, cases, 0.01)
    assert max(chances["pass"], chances["fail"]) <= 0.05
    assert sum(chances.values()) == pytest.approx(1)


@pytest.mark.parametrize("shape", [(0.01, 0.09), (0.2, 1.8), (20, 180)])
def test_false_passes_and_false_fails_of_shares_stay_within_the_risk(shape):
    tallies = list(map(Tally.of, np.random.default_rng(1).beta(*shape, (300, 200))))
    assert np.mean([Claim("mixed", 0.9, 0.9).is_proved_by(tally) for tally in tallies]) <= 0.1
    assert np.mean([tally.upper_bound(0.9) < 0.9 for tally in tallies]) <= 0.1


@pytest.mark.parametrize("first", [20, 29, 50, 100])
def test_following_the_advice_until_it_ends_keeps_the_confidence(first):
    random, passes = np.random.default_rng(2), []
    for _ in range(2000):
        claim, cases = Claim("ensemble", 0.9, 0.95), first
        while cases:
            found = judged(claim, random.binomial(cases, 0.1), cases)
            claim, cases = claim._replace(confidence=found.confidence_needed), found.cases_needed
        passes.append(found.verdict == "pass")
    assert stats.binomtest(sum(passes), len(passes), 0.05, alternative="greater").pvalue > 0.01


def test_steady_shares_of_time_never_fail_and_enough_of_them_pass():
    claim, steady = Claim("mixed", 0.997, 0.95), Tally.of(np.full(1000, 0.002))
    found = claim.judge(steady)
    assert found.verdict == "not_proven"
    assert claim._replace(confidence=found.confidence_needed).is_proved_by(steady.scaled(found.cases_needed))
    assert claim.judge(Tally.counted(0, 998)).verdict == "pass"


def test_a_share_of_time_is_not_a_share_of_cases():
    terms = Requirement(metric="ape", limit=1, probability=0.68, interpretation="temporal").terms
    assert [judged(Claim.of(terms), *count).verdict for count in [(0, 8), (0, 299), (1, 9999)]] == [
        "not_proven",
        "pass",
        "fail",
    ]
    assert "68 % of the time in each case flown, and so in 99 % of all cases" in in_words(terms, "")


def test_a_case_that_is_not_ok_fails_whatever_its_metric():
    columns = {"ise": np.array([0.5, 1, 2, np.nan, 0.5]), "ok": np.array([True, True, True, False, False])}
    columns["r.time_outside"] = columns["ise"] / 2
    terms = Requirement(metric="ise", limit=1).terms
    assert shortfalls("r", terms, columns.get).tolist() == [False, False, True, True, True]
    assert shortfalls("r", terms | {"side": "at_least"}, columns.get).tolist() == [True, False, False, True, True]
    assert shortfalls("r", terms | {"interpretation": "mixed"}, columns.get).tolist() == [0.25, 0.5, 1, 1, 1]


def test_a_stored_verdict_without_an_upper_bound_is_judged_again():
    terms = {"interpretation": "ensemble", "probability": 0.99, "confidence": 0.95}
    stored = {"passed": False, "cases": 100, "failures": 1, "lower_bound": 0.95, "cases_needed": None, "binding": True}
    summary = {"seed": 0, "requirements": {"r": terms}, "controllers": {"pd": {"requirements": {"r": stored}}}}
    assert (verdicts(summary)[0].word, verdicts(summary)[0].upper_bound) == ("NOT PROVEN", "99.9488 %")


def test_a_confidence_that_looks_like_ecss_s_is_warned_of():
    table = '[requirements]\nr = { metric = "ise", limit = 1, %s = 0.997 }'
    assert "confidence level" in "".join(scenario(table % "confidence").warnings())
    assert scenario(table % "probability").warnings() == []
