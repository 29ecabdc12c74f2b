import numpy as np
import pytest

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


def test_a_margin_that_cannot_be_had_is_not_met():
    assert not tune(study({"tune.steps": 2, "tune.margins": {"phase": "100 deg"}})).limits_met


@pytest.mark.parametrize("seed", range(4))
def test_a_projection_is_the_nearest_point_by_the_weights(seed):
    generator = np.random.default_rng(seed)
    normal, weights = generator.uniform(0.5, 2, (2, 2))
    point = generator.uniform(0.05, 0.1, 2)
    found = projected(lambda at: np.array([normal @ at]), point, -point, weights, WIDE)
    assert -0.003 < normal @ found <= 0
    pull = weights * (point - found) / normal
    assert pull[0] == pytest.approx(pull[1])


def test_a_step_over_a_cliff_is_shortened():
    found = projected(lambda at: np.sign(at[:1] - 0.3), np.ones(2), np.zeros(2), np.ones(2), WIDE)
    assert found.tolist() == [0.25, 0.25]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tune.margins": {"gain": 0.5}}, "tune.margins.gain: .*above 1"),
        ({"tune.margins": {"phase": 30}}, "tune.margins.phase"),
        ({"tune.limits": {"phase_margin": "30 deg"}}, "give it to .tune. as margins"),
    ],
)
def test_bad_limits_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        tuning_problem(study(changes))
