import jax.numpy as jnp
import numpy as np
import pytest

import jaxacs
from experiments.optimisation import tune_grid, tune_many_gains, tune_mfftc
from jaxacs import tune
from jaxacs.core.errors import InputError
from jaxacs.flight.controllers.pid import PD
from jaxacs.studies.optimisation import problem as problems
from jaxacs.studies.optimisation.risk import tabulate
from jaxacs.studies.optimisation.spaces import Gains
from jaxacs.studies.tuning import tuning_problem
from tests.studies.optimisation.support import WIDTH, study
from tests.support import central_difference, scenario


class Placed(PD):
    """Designs in NumPy, as a user's own specification might."""

    type = "placed_for_test"

    def design(self, scenario):
        return PD(kp=np.asarray(self.kp) * 2, kd=self.kd)


def test_gradients_match_finite_differences_in_both_modes(monkeypatch):
    def slopes_of(changes):
        problem, _ = tuning_problem(study(changes))
        point, cases = problem.space.origin, range(WIDTH)

        def terms(at):
            return tabulate(problem.scores([at], cases)[0], problem.goal)

        values, slopes = problem.gradients(point, cases)
        np.testing.assert_allclose(values, terms(point), rtol=1e-10)
        # Gains are flown rounded to six digits, which limits how fine a difference can be.
        np.testing.assert_allclose(slopes, central_difference(terms, point, 2e-3).transpose(1, 2, 0), 5e-3, 5e-3)
        return problem.mode, slopes

    first, forward = slopes_of({})
    monkeypatch.setattr(problems, "_PARAMETERS_FOR_EACH_TERM", 0)
    second, reverse = slopes_of({"tune.limits": {"effort": 5}})
    assert (first, second) == ("forward", "reverse")
    np.testing.assert_allclose(reverse[:, :1], forward, rtol=1e-9)


def test_truncation_keeps_the_cost_and_cuts_the_gradient():
    """Cut at every sample, no gain can reach the attitude, so ITAE has no gradient; uncut, it has."""
    [(cut_cost, cut), (cost, whole)] = [
        (
            problem := tuning_problem(study({"tune.cost": {"itae": 1, "effort": 0}, "tune.truncate": interval}))[0]
        ).gradients(problem.space.origin, range(WIDTH))
        for interval in ("0.1 s", "1 h")
    ]
    np.testing.assert_allclose(cut_cost, cost, rtol=1e-10)
    assert not cut.any()
    assert whole.all()


def test_tuned_pd_matches_a_grid_search_and_is_scored_on_the_campaigns_own_cases():
    result = tune(study({"tune.steps": 60}))
    assert result.verdict == "improved"
    assert result.held_out.after.cost <= 1.01 * tune_grid.by_grid(study(), 7).cost
    replayed = jaxacs.monte_carlo(result.scenario, cases=128, controllers=["pd"])
    assert (replayed["itae"] + 0.3 * replayed["effort"]).mean() == pytest.approx(result.held_out.after.cost, rel=1e-6)


def test_a_search_never_sees_a_campaigns_cases():
    problem, _ = tuning_problem(study({"tune.cases": 65_536}))
    assert problem.validation.start > 100_000_000
    assert problem.validation.stop <= problem.training(0).start
    assert problem.training(0).stop == problem.training(1).start
    assert problem.training(10_000).stop < 2**32


def test_settling_time_is_refused_by_gradient_and_tuned_by_cmaes():
    changes = {"tune.cost": {"settling_time": 1}, "tune.steps": 12}
    with pytest.raises(InputError, match=r"tune\.cost\.settling_time: .*--method cmaes"):
        tune(study(changes))
    held_out = tune(study(changes | {"tune.method": "cmaes"})).held_out
    assert held_out.before.failed > 64
    assert held_out.after.failed < 4


def test_a_design_that_cannot_be_traced_is_refused_by_gradient_and_tuned_by_cmaes():
    changes = {"controllers.pd.type": "placed_for_test", "tune.steps": 3}
    with pytest.raises(InputError, match=r"cannot be differentiated.*--method cmaes"):
        tune(study(changes))
    assert tune(study(changes | {"tune.method": "cmaes"})).verdict == "improved"


def test_with_many_gains_gradients_pass_cmaes_in_a_fifth_of_its_work():
    """A reverse gradient is charged as 14 forward runs, which is one generation.

    Both run until they level off: before that, CMA-ES's path turns on which eigenvectors NumPy happens to choose.
    """
    common = {"tune.cases": WIDTH, "tune.held_out": 64}
    evolved = tune_many_gains.course(common | {"tune.method": "cmaes", "tune.steps": 200})
    descended = tune_many_gains.course(common | {"tune.steps": 40})
    assert descended.costs[-1] < evolved.costs[-1] < evolved.costs[0] / 2


def test_mfftc_is_tuned_through_its_thrusters():
    held_out = tune_mfftc.tuned({"tune.cases": 8, "tune.held_out": 32, "tune.steps": 30}).held_out
    assert held_out.before.cost > 35
    assert held_out.after.cost < 6


def test_parameters_take_units_full_paths_and_a_bound_for_each_axis():
    parameters = {
        "kp": {"low": [1, 1, 2], "high": "9000 mN*m"},
        "controllers.pd.kd": {"low": 0, "high": 10},
        "simulation.settling_band": {"low": "1 deg", "high": "2 deg"},
    }
    given = scenario(changes={"tune": {"parameters": parameters, "cost": {"itae": 1}}})
    space = Gains.of(given, given.tune.ranges(given))
    low, high = (space.applied(given, bound) for bound in space.bounds)
    assert low.get("controllers.pd.kp").tolist() == [1, 1, 2]
    assert high.get("controllers.pd.kp").tolist() == [9, 9, 9]
    assert (low.get("controllers.pd.kd"), high.get("controllers.pd.kd")) == (0, 10)
    assert np.radians(1.99) < high.get("simulation.settling_band") <= np.radians(2)
    np.testing.assert_allclose(space.values(jnp.asarray(space.origin))["controllers.pd.kd"], 5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tune": None}, r"tune: is missing; add"),
        ({"tune.controller": "pdd"}, r"did you mean 'pd'"),
        ({"tune.parameters.kq": {"low": 1, "high": 2}}, r"tune\.parameters\.kq: unknown parameter"),
        ({"tune.parameters.feedforward": {"low": 0, "high": 1}}, r"cannot be tuned"),
        ({"tune.parameters.controllers.pid.ki": {"low": 0, "high": 1}}, r"another controller"),
        ({"tune.parameters.actuators.a.axis": {"low": 0, "high": 1}}, r"cannot move on their own"),
        ({"tune.parameters.faults.loss.end": {"low": 30, "high": 40}}, r"no number to start from"),
        ({"tune.parameters.faults.loss.start": {"low": 1, "high": 40}}, r"is dispersed"),
        ({"tune.parameters.kp.low": 2000}, r"kp\.high: .*reversed"),
        ({"tune.parameters.kp.low": -1}, r"kp\.low: found -1.*at least 0"),
        ({"tune.parameters.kp.low": [1, 2]}, r"kp\.low: .*give one number"),
        ({"tune.parameters.kp.low": "1 deg"}, r"is an angle, and this is a torque"),
        ({"tune.parameters.kp.low": 0, "tune.parameters.kp.scale": "log"}, r"above 0"),
        ({"tune.parameters.kp.low": 5}, r"starts at 4\.0, outside its bounds"),
        ({"tune.cost": {"itea": 1}}, r"tune\.cost\.itea: .*did you mean"),
        ({"tune.cost": {"itae": -1}}, r"tune\.cost\.itae: .*at least 0"),
        ({"tune.cost": {"itae": 0}}, r"every weight is zero"),
        ({"tune.cost": None}, r"tune\.cost: found none"),
        ({"tune.limits": {"final_error": "1 s"}}, r"tune\.limits\.final_error: .*is a time, and this is an angle"),
        ({"tune.steps": 10**6}, r"tune\.steps: .*at most 10,000"),
    ],
)
def test_bad_tables_are_refused_before_anything_flies(changes, message):
    with pytest.raises(InputError, match=message):
        tuning_problem(study(changes))
