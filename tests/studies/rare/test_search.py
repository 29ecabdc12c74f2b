"""The estimators on limit states with exact answers."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special, stats

from experiments.rare.limit_states import PROBLEMS, LimitState, any_of, corner, four_regions, parabola, plane
from jaxacs.studies.jobs import on_threads
from jaxacs.studies.rare.judgement import Judgement
from jaxacs.studies.rare.problem import Scores, option_at
from jaxacs.studies.rare.search import Search
from jaxacs.studies.rare.strata import strata
from jaxacs.studies.rare.subset import FLOOR, repeat

TARGET = SimpleNamespace(
    column="response", guide="guide", terms={"interpretation": "ensemble", "probability": 1 - 1e-8, "confidence": 0.95}
)


def evidence(problem, runs=100_000, seed=0, workers=1, second=True):
    search = Search(problem, on_threads(problem, workers), seed, runs)
    plain, tail = search.plain(), search.tail()
    second = search.second(tail, plain, search.examples(tail, 16)) if second else None
    assert plain.runs + tail.runs + (second.runs if second else 0) <= runs
    return Judgement(TARGET, tail, plain, second, [], search.left_out, {})


def covers(estimate, exact):
    low, high = estimate.bounds(0.999)
    return low <= exact <= high


def test_the_exact_answers_are_the_published_ones():
    assert (parabola().exact, four_regions(12.5).exact) == pytest.approx((6.6206e-6, 8.0351e-7), rel=1e-4)


@pytest.mark.parametrize("name", PROBLEMS)
def test_both_estimates_find_the_exact_answer(name):
    found, exact = evidence(PROBLEMS[name], 150_000), PROBLEMS[name].exact
    assert covers(found.estimate, exact) and found.estimate.probability == pytest.approx(exact, rel=0.6)
    assert covers(found.second.estimate, exact) and found.second.estimate.scatter < 0.2
    assert found.agrees


def test_the_interval_covers_the_truth_nine_times_in_ten():
    problem = plane(2, 1e-3)
    bounds = np.array(
        [Search(problem, on_threads(problem), seed, 200_000, 0.9).tail().estimate.bounds() for seed in range(50)]
    )
    assert np.sum((bounds[:, 0] <= 1e-3) & (bounds[:, 1] >= 1e-3)) >= 45


def test_the_interval_covers_the_truth_even_with_the_fewest_runs():
    problem = plane(2, 1e-3)
    bounds = np.array(
        [Search(problem, on_threads(problem), seed, 50_000, 0.3).tail().estimate.bounds() for seed in range(80)]
    )
    covered = np.sum((bounds[:, 0] <= 1e-3) & (bounds[:, 1] >= 1e-3))
    assert stats.binomtest(covered, len(bounds), 0.9, alternative="less").pvalue > 0.05


def test_small_levels_do_not_stall_where_one_coordinate_decides():
    problem = any_of(3, 1, 1e-9)
    found = [repeat(problem, strata({}), 500, [seed]).probability for seed in range(30)]
    assert np.median(found) > problem.exact / 4


def test_the_curve_is_right_in_every_decade():
    responses, probabilities, _, _ = evidence(plane(3, 1e-9), 300_000, second=False).tail.curve().T
    inside = probabilities > 1e-9
    assert probabilities.max() > 0.9 and probabilities.min() < 1e-9
    np.testing.assert_allclose(probabilities[inside], stats.norm.sf(responses[inside]), rtol=0.3)


def test_it_stops_once_the_interval_is_narrow_enough():
    found = evidence(plane(2, 0.01), 1_000_000, second=False)
    assert found.tail.runs < 200_000 and found.estimate.bounds()[1] < 1.1 * found.estimate.probability


def test_a_seed_repeats_exactly_on_any_number_of_workers():
    alone, shared, other = (evidence(plane(2, 1e-4), 50_000, *how) for how in ((0, 1), (0, 2), (1, 1)))
    assert (alone.estimate, alone.second) == (shared.estimate, shared.second)
    assert alone.estimate != other.estimate


def test_a_limit_out_of_reach_gives_a_bound_and_no_estimate():
    found = evidence(replace(corner(3, 1e-9), limit=0.1), 1_000_000)
    assert (found.estimate.probability, found.second.centres, found.verdict) == (0, 0, "pass")
    assert FLOOR <= found.estimate.bounds()[1] < 1e-11


@pytest.mark.parametrize("exact", [1e-4, 1e-7])
def test_on_a_plateau_it_claims_no_more_than_plain_cases_would(exact):
    found = evidence(LimitState(1, 0.5, lambda u: 1.0 * (u[:, 0] > -special.ndtri(exact)), exact), second=False)
    assert covers(found.estimate, exact) and found.estimate.bounds()[1] > 3 / found.tail.runs
    assert found.verdict != "pass" and "plateau" in next(found.warnings())


def test_a_way_to_fail_that_subset_simulation_misses_is_a_disagreement():
    """The second way starts far lower, and overtakes the first only beyond 4.9σ, where too few cases go."""

    def response(u):
        return np.maximum(u[:, 0], np.where(u[:, 2] > 0, 100 * (u[:, 1] - 5) + 7, -np.inf))

    class Deceptive(LimitState):
        def slope(self, normals):
            return (100 * (normals[1] - 5) + 7, np.array([0, 100.0, 0])) if normals[0] < 0 else super().slope(normals)

    found = evidence(Deceptive(3, 7, response, stats.norm.sf(5) / 2), 300_000)
    assert found.estimate.bounds()[1] < 1e-9 and covers(found.second.estimate, stats.norm.sf(5) / 2)
    assert (found.agrees, found.verdict) == (False, "not_proven") and "disagree" in next(found.warnings())


def test_repeats_that_scatter_widely_do_not_bound_the_probability():
    """Every case is a peak of its own, so no chain can move and each repeat ends at a response of its own."""
    problem = LimitState(1, 5.6, lambda u: special.ndtri(np.sin(u[:, 0] * 1e30) ** 2 * 1e6 % 1), stats.norm.sf(5.6))
    found = evidence(problem, second=False)
    assert found.estimate.bounds()[1] > problem.exact and found.verdict == "not_proven"


@pytest.mark.parametrize(("odds", "shifts"), [([1 - 1e-7, 1e-7], [0, 6]), ([1e-11, 0.7, 0.3], [9, 0, 0.5])])
def test_seldom_choices_count_by_their_odds(odds, shifts):
    odds, shifts = np.array(odds), np.array(shifts)
    problem = LimitState(2, 6, lambda u: u[:, 0] + shifts[option_at(u[:, 1], odds)], odds @ stats.norm.sf(6 - shifts))
    problem.odds = {1: odds}
    found = evidence(problem, 1_000_000)
    assert covers(found.estimate, problem.exact) and found.estimate.scatter < 0.2
    assert covers(found.second.estimate, problem.exact) and found.second.estimate.scatter < 0.1


def test_seldom_choices_that_there_are_no_runs_for_count_as_failures():
    problem = plane(6, 1e-12)
    problem.odds = dict.fromkeys(range(1, 6), np.array([0.999, 0.001]))
    found = evidence(problem, 50_000, second=False)
    assert found.estimate.bounds()[1] > found.left_out == pytest.approx(1 - 0.999**5)
    assert any("not searched" in warning for warning in found.warnings())


def test_cases_that_cannot_exist_are_left_out_of_the_distribution():
    class Halved(LimitState):
        def score(self, points):
            possible, (responses, guides, shortfalls) = points.normals[:, 0] > 0, super().score(points)
            return Scores(np.where(possible, responses, np.nan), guides, shortfalls * possible)

    found = evidence(Halved(1, 4, lambda u: u[:, 0], 2 * stats.norm.sf(4)))
    assert found.estimate.probability == pytest.approx(2 * stats.norm.sf(4), rel=0.25)
    assert found.second.estimate.probability == pytest.approx(2 * stats.norm.sf(4), rel=0.1)
