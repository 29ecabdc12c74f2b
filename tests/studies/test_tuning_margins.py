import numpy as np
import pytest

import jaxacs
from jaxacs import tune
from jaxacs.core.errors import InputError
from jaxacs.studies.optimisation.constraints import projected
from jaxacs.studies.tuning import tuning_problem
from tests.studies.optimisation.support import study

WIDE = (np.full(2, -9.0), np.full(2, 9.0))


def gain_margin(tuned):
    """A sampled PD on a rigid body is stable about a principal axis while kd·T < 2J."""
    least = np.diag(tuned.get("spacecraft.inertia")).min()
    return 2 * least / (tuned.get("controllers.pd.kd") * tuned.simulation.control_period)


@pytest.mark.parametrize(("method", "kd"), [("gradient", 400), ("cmaes", 30)])
def test_the_gain_rises_to_its_margin_and_no_further_even_from_an_unstable_start(method, kd):
    changes = {"tune.method": method, "tune.steps": 12, "controllers.pd.kp": 30, "controllers.pd.kd": kd}
    result = tune(study(changes | {"tune.margins": {"gain": "18 dB"}, "spacecraft.inertia": [20, 17, 15]}))
    assert result.limits_met
    assert 1 <= gain_margin(result.scenario) / 10 ** (18 / 20) < (1.02 if method == "gradient" else 1.5)


def test_margins_are_kept_in_a_share_of_the_cases_and_proven_on_others():
    least = {"gain": "24 dB", "phase": "50 deg", "probability": 0.95}
    result = tune(study({"tune.margins": least, "tune.steps": 15, "controllers.pd.kp": 30, "controllers.pd.kd": 30}))
    assert (result.margins_held_out.verdict, result.margins_held_out.cases, result.limits_met) == ("pass", 800, True)
    cases = jaxacs.monte_carlo(result.scenario.set("margins.every_case", True), cases=800, controllers="pd")
    failing = (cases.gain_margin < 10 ** (24 / 20)) | (cases.phase_margin < np.radians(50))
    assert 4 <= failing.sum() == result.summary["margins_held_out"]["failures"] < 40
    assert gain_margin(result.scenario) > 1.1 * 10 ** (24 / 20)


def test_the_nominal_margins_do_not_mind_a_dispersed_period():
    period = {"type": "uniform", "low": 0.1, "high": 0.3}
    changes = {"sensors.gyro": {"type": "rate", "period": 0.1}, 'dispersions."sensors.gyro.period"': period}
    problem, _ = tuning_problem(study(changes | {"tune.margins": {"gain": "6 dB"}}))
    assert problem.shortfalls(problem.space.origin).max() < 0


def test_a_cost_can_reward_a_margin():
    result = tune(study({"tune.cost": {"itae": 1e-6, "phase_margin": -1}, "tune.steps": 5}))
    before, after = result.held_out.metrics["phase_margin"]
    assert (result.verdict, after > 1.3 * before) == ("improved", True)


def test_a_margin_that_cannot_be_had_is_not_met():
    assert not tune(study({"tune.steps": 2, "tune.margins": {"phase": "100 deg"}})).limits_met


@pytest.mark.parametrize("seed", range(4))
def test_a_projection_is_the_nearest_point_by_the_weights(seed):
    generator = np.random.default_rng(seed)
    normal, weights = generator.uniform(0.5, 2, (2, 2))
    point = generator.uniform(0.05, 0.1, 2)
    found = projected(
        lambda at: normal[None] @ at, lambda at: (normal[None] @ at, normal[None]), point, -point, weights, WIDE
    )
    assert -0.003 < normal @ found <= 0
    pull = weights * (point - found) / normal
    assert pull[0] == pytest.approx(pull[1])


def test_a_step_over_a_cliff_is_shortened():
    found = projected(
        lambda at: np.sign(at[:1] - 0.3),
        lambda _: (np.ones(1), np.zeros((1, 2))),
        np.ones(2),
        np.zeros(2),
        np.ones(2),
        WIDE,
    )
    assert found.tolist() == [0.25, 0.25]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tune.margins": {"gain": 0.5}}, "tune.margins.gain: .*above 1"),
        ({"tune.margins": {"phase": 30}}, "tune.margins.phase"),
        ({"tune.cost": {"disk_margin": 1}}, "tune.cost.disk_margin: .*give a weight below 0"),
        ({"tune.margins": {"probability": 0.9}, "dispersions": None}, "tune.margins.probability: there are no"),
        ({"tune.limits": {"phase_margin": "30 deg"}}, "give it to .tune. as margins"),
    ],
)
def test_bad_limits_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        tuning_problem(study(changes))
