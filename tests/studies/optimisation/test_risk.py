import numpy as np
import pytest
from scipy import stats

from jaxacs.studies.optimisation.risk import CandidateScore, PairedComparison, contributions
from jaxacs.studies.optimisation.tables import Goal

MEAN = Goal(cost={"a": 1.0})


@pytest.mark.parametrize("seed", range(5))
def test_cvar_is_the_least_value_of_rockafellar_and_uryasevs_function(seed):
    generator = np.random.default_rng(seed)
    values, tail = generator.lognormal(size=generator.integers(3, 60)), generator.uniform(0.01, 1)
    least = min(edge + np.maximum(values - edge, 0).mean() / tail for edge in values)
    assert contributions(values, tail).mean() == pytest.approx(least)


def test_interval_is_scipys_paired_one():
    before, noise = np.random.default_rng(0).normal(10, [[3], [0.2]], (2, 50))
    after = before - 10.1 + noise
    comparison = PairedComparison.of({"a": before}, {"a": after}, MEAN)
    np.testing.assert_allclose(comparison.interval, stats.ttest_rel(after, before).confidence_interval())


def test_interval_of_a_cvar_covers_the_closed_form_as_often_as_it_says():
    goal, generator = Goal(cost={"a": 1.0}, risk="cvar", level=0.9), np.random.default_rng(1)
    truth = -0.5 * stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1
    draws = generator.normal(size=(400, 1000))
    intervals = np.array([PairedComparison.of({"a": draw}, {"a": draw / 2}, goal).interval for draw in draws])
    assert 0.92 < np.mean((intervals[:, 0] < truth) & (truth < intervals[:, 1])) < 0.98


@pytest.mark.parametrize(
    ("before", "after", "verdict"),
    [
        ([4, 5, 6], [3, 4, 5.1], "improved"),
        ([4, 5, 6], [5, 3, 6.5], "inconclusive"),
        ([4, 5, 6], [4, 5, 6], "not_improved"),
        ([4, 5, 6], [5, 6, 7], "not_improved"),
        ([4, 5, 6], [1, 2, np.nan], "not_improved"),  # cheaper only because a case is lost
        ([4, 5, 6], [1, 2, np.inf], "not_improved"),
        ([4, 5, np.nan], [5, 6, 7], "safer"),
        ([np.nan] * 3, [5, 6, 7], "safer"),
    ],
)
def test_verdict(before, after, verdict):
    assert PairedComparison.of({"a": np.array(before, float)}, {"a": np.array(after, float)}, MEAN).verdict == verdict


def test_meeting_a_limit_outranks_cost():
    goal = Goal(cost={"a": 1.0}, limits={"b": 2.0})
    cheap, dear = ({"a": np.full(4, a), "b": np.full(4, b)} for a, b in ((1.0, 3.0), (9.0, 2.0)))
    assert CandidateScore.of(cheap, goal) == (0, 0.5, 1)
    assert PairedComparison.of(cheap, dear, goal).verdict == "safer"
    assert PairedComparison.of(dear, cheap, goal).verdict == "not_improved"
