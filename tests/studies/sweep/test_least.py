"""The search for the least value, on cases whose chance of failing is known exactly."""

import numpy as np
import pytest

from jaxacs.studies.bounds import Tally
from jaxacs.studies.sweep.search import PROOFS, STEP, attempts, confidence_at, fine_grid
from jaxacs.studies.verdicts import Claim


class Cases:
    """`fails(value, draws)` says which fail. Each set of cases has its own uniform draws, in so many columns."""

    def __init__(self, fails, claim, count, seed, columns=1):
        random = np.random.default_rng(seed)
        self.fails, self.claim, self.count, self.flights = fails, claim, count, 0
        self.draws = [random.random((count * times, columns)) for times in (1, *(one.times for one in PROOFS.values()))]

    def fly(self, value, number, cases):
        self.flights += len(cases)
        return {"only": self.fails(value, self.draws[number][cases])}

    def passes(self, value, number=0):
        confidence = confidence_at(self.claim.confidence, PROOFS[number]) if number else self.claim.confidence
        claim = self.claim._replace(confidence=confidence)
        return claim.judge(Tally.of(self.fails(value, self.draws[number]))).verdict == "pass"

    def search(self, values, **options):
        return list(attempts(values, self.fly, self.passes, {"only": self.claim}, self.count, **options))


def too_small(value, draws):
    return value < 2 + 3 * draws[:, 0]


def in_windows(value, draws):
    """Only a narrow window passes, and then nothing until much later."""
    return ~((abs(value / 3 - 1) < 0.02 + 0.02 * draws[:, 0]) | (value > 8 + draws[:, 0]))


@pytest.mark.parametrize("fails", [too_small, in_windows])
@pytest.mark.parametrize("probability", [0.9, 0.99])
def test_it_is_within_two_percent_of_a_fine_grid_for_a_tenth_of_the_flights(fails, probability):
    grid, flights = np.geomspace(1, 10, 232), []
    for seed in range(5):
        cases = Cases(fails, Claim("ensemble", probability, 0.95), 1000, seed)
        found = cases.search(fine_grid(1, 10))
        assert found[-1].is_proven and found[0].value == next(filter(cases.passes, fine_grid(1, 10)))
        assert found[-1].value == pytest.approx(next(filter(cases.passes, grid)), rel=0.02)
        flights.append(cases.flights + 1000 * sum(PROOFS[number].times for number in range(1, len(found) + 1)))
    assert np.mean(flights) < len(grid) * 1000 / 10 and sum(plan.risk for plan in PROOFS.values()) <= 1


def test_choosing_among_many_values_gives_no_false_pass():
    """Every value falls just short, and each has luck of its own, so one nearly always passes the search."""
    values, claim = range(100), Claim("ensemble", 0.9, 0.95)
    searches = [
        Cases(lambda value, draws: draws[:, value] < 0.101, claim, 100, seed, len(values)).search(values)
        for seed in range(300)
    ]
    assert np.mean([bool(found) for found in searches]) > 0.8
    assert np.mean([bool(found) and found[-1].is_proven for found in searches]) <= 0.05


def test_after_a_failed_proof_it_takes_more_margin_and_other_cases():
    cases = Cases(too_small, Claim("ensemble", 0.9, 0.95), 100, 0)
    cases.draws[0] *= 0.8  # so the search's own cases are too kind
    found = cases.search(fine_grid(1, 10))
    assert [one.is_proven for one in found] == [False] * (len(found) - 1) + [True] and len(found) > 1
    assert found[0].value < 4.7 < found[-1].value


def test_a_coarse_range_is_bisected_down_to_a_step():
    cases = Cases(too_small, Claim("ensemble", 0.9, 0.95), 1000, 1)
    value = cases.search([1, 4, 7, 10], may_bisect=True)[0].value
    assert cases.passes(value) and not cases.passes(value / STEP)


@pytest.mark.parametrize(("low", "high"), [(2, 3), (0, 5), (-1, 1)])
def test_a_fine_grid_spans_its_range(low, high):
    grid = fine_grid(low, high)
    assert (grid[0], grid[-1]) == (low, high) and 0 < min(np.diff(grid)) < max(np.diff(grid)) <= (STEP - 1) * high
