"""The searches on problems with closed-form answers: one gain x, and a draw d for each case."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytest

from jaxacs.core.errors import RunError
from jaxacs.studies.optimisation.descent import descend
from jaxacs.studies.optimisation.evolution import evolve
from jaxacs.studies.optimisation.problem import ClosedLoop
from jaxacs.studies.optimisation.risk import tabulate
from jaxacs.studies.optimisation.search import optimise
from jaxacs.studies.optimisation.spaces import Gains
from jaxacs.studies.optimisation.tables import Goal, Range
from tests.support import scenario

KP = "controllers.pd.kp"


@dataclass(frozen=True, eq=False)
class Formula(ClosedLoop):
    """d is the square of a uniform draw, so its mean is 1/3. `spoil` may change the slopes."""

    metrics: Any
    spoil: Any

    def scores(self, points, cases):
        draws = np.random.default_rng(cases.start).random(len(cases)) ** 2
        return [self.metrics(np.exp(point[0]) / 10, draws) for point in points]

    def gradients(self, point, cases):
        at, above, below = (tabulate(m, self.goal) for m in self.scores([point, point + 1e-6, point - 1e-6], cases))
        return at, self.spoil(((above - below) / 2e-6)[..., None])


def bowl(x, d):
    return {"itae": (x - d) ** 2, "effort": x + 0 * d}


def search(metrics=bowl, spoil=lambda slopes: slopes, method="gradient", high=100, watch=None, resume=None, **goal):
    study = scenario(changes={KP: 9})
    space = Gains.of(study, {KP: Range(low=0.01, high=high)})
    problem = Formula(space, Goal(cost={"itae": 1.0}, cases=512, **goal), study, "pd", metrics, spoil)

    def moves(last, steps):
        return evolve(problem, steps, 0) if method == "cmaes" else descend(problem, last, steps, 0.25, (0.7, 0.9))

    result = optimise(study, "pd", problem, moves, 60, watch, resume)
    return result, float(result.scenario.get(KP)) / 10


@pytest.mark.parametrize("method", ["gradient", "cmaes"])
def test_finds_the_least_mean_and_the_least_cvar(method):
    assert search(method=method)[1] == pytest.approx(1 / 3, abs=0.02)
    # The worst twentieth lies at both ends, and balances where x is near the middle of the range.
    draws = np.linspace(0, 1, 20_001) ** 2
    best = min(np.arange(0.4, 0.6, 0.002), key=lambda x: np.sort((x - draws) ** 2)[-1000:].mean())
    assert search(method=method, risk="cvar")[1] == pytest.approx(best, abs=0.02)


@pytest.mark.parametrize("method", ["gradient", "cmaes"])
def test_ends_just_inside_a_limit_that_binds(method):
    result, x = search(method=method, limits={"effort": 0.2})
    assert result.limits_met
    assert 0.19 < x <= 0.2


@pytest.mark.parametrize("power", [0.02, 10])
def test_holds_a_limit_however_little_or_much_its_metric_moves(power):
    result, x = search(lambda x, d: bowl(x, d) | {"effort": x**power + 0 * d}, limits={"effort": 0.2**power})
    assert result.limits_met
    assert 0.19 < x <= 0.2


def test_says_when_a_limit_cannot_be_met_and_when_a_bound_binds():
    result, x = search(limits={"effort": 1e-4})
    assert not result.limits_met
    assert x == 0.001
    assert "ended on a bound" in result.warnings[0]


def test_exploding_and_undefined_gradients_of_a_few_cases_do_not_mislead():
    def spoil(slopes):
        slopes[:4], slopes[4:7] = -1e21, np.nan
        return slopes

    result, x = search(spoil=spoil)
    assert x == pytest.approx(1 / 3, abs=0.04)
    assert result.history["masked"].sum() == 3 * 60
    assert result.history["clipped"].iloc[1:].min() >= 4
    assert "180 cases" in result.warnings[0]


def test_does_not_buy_a_lower_cost_with_failures():
    result, x = search(lambda x, d: {"itae": np.where((x < 0.5) & (d > 0.1), np.nan, x + d)})
    assert result.history["failed"].sum() > 0
    assert result.held_out.after.failed == 0
    assert 0.5 <= x < 0.55


def test_keeps_the_start_when_the_gradient_misleads():
    result, x = search(spoil=lambda slopes: -slopes)
    assert (result.verdict, result.values, x) == ("not_improved", {}, 0.9)


def test_warns_of_gradients_that_vanish_or_explode():
    assert "always zero" in search(spoil=lambda slopes: 0 * slopes)[0].warnings[0]
    assert "exploded in 60 of 60" in search(spoil=lambda slopes: 0 * slopes + 1e30)[0].warnings[0]


def test_a_start_where_every_case_fails_points_to_cmaes_which_escapes_it():
    def cliff(x, d):
        return {"itae": np.where(x > 0.7, np.nan, (x - d) ** 2)}

    with pytest.raises(RunError, match=r"every case fails.*cmaes"):
        search(cliff)
    result, x = search(cliff, method="cmaes")
    assert result.verdict == "safer"
    assert x == pytest.approx(1 / 3, abs=0.02)


def test_an_interrupt_keeps_the_best_and_resuming_ends_where_an_unbroken_run_does():
    seen = []

    def interrupt(progress, _):
        seen.append(progress)
        if progress.step == 7:
            raise KeyboardInterrupt

    stopped, x = search(watch=interrupt, limits={"effort": 0.3})
    assert stopped.interrupted
    assert x < 0.5
    resumed, whole = (search(resume=resume, limits={"effort": 0.3})[0] for resume in (seen[-1], None))
    assert resumed.history.equals(whole.history)
    assert resumed.values == whole.values
