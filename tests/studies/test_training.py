import jax
import numpy as np
import pytest

import jaxacs
from jaxacs import train, tune
from jaxacs.core.errors import InputError
from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.studies.optimisation.recordings import Recording
from jaxacs.studies.optimisation.risk import tabulate
from jaxacs.studies.training import training_problem
from tests.studies.optimisation.support import WIDTH, study
from tests.support import scenario


def test_untrained_the_neural_controller_is_its_base_law():
    problem, *_ = training_problem(study(), None)
    [neural] = problem.scores([problem.space.origin], range(64))
    base = jaxacs.monte_carlo(study({"controllers.pd.kp": 8, "controllers.pd.kd": 12}), cases=64, controllers=["pd"])
    np.testing.assert_allclose(neural["itae"], base["itae"], rtol=1e-10)


def test_gradient_in_the_weights_matches_finite_differences():
    problem, *_ = training_problem(study(), None)
    shift, direction = np.random.default_rng(0).normal(size=(2, problem.space.origin.size))
    point, cases = problem.space.origin + 0.002 * shift, range(WIDTH)
    above, below = problem.scores([point + 1e-8 * direction, point - 1e-8 * direction], cases)
    expected = (tabulate(above, problem.goal) - tabulate(below, problem.goal)) / 2e-8
    np.testing.assert_allclose(problem.gradients(point, cases)[1] @ direction, expected, rtol=1e-3)


def test_a_trained_network_beats_tuned_pd_and_pid():
    pd = tune(study({"tune.steps": 60}))
    start = {f"controllers.pid.{name}": pd.scenario.get(f"controllers.pd.{name}") for name in ("kp", "kd")}
    integral = {"tune.controller": "pid", "tune.parameters.ki": {"low": 1e-3, "high": 1e3}, "controllers.pid.ki": 5}
    pid = tune(study(start | integral | {"tune.method": "cmaes", "tune.steps": 25}))
    neural = train(study({"train.steps": 80}))
    assert neural.held_out.after.cost < 0.75 * pd.held_out.after.cost
    assert neural.held_out.after.cost < 0.9 * pid.held_out.after.cost


def test_fitting_rollouts_learns_the_unmodelled_torque_and_reports_the_flight_too():
    result = train(study({"train.mode": "supervised", "train.steps": 100}))
    assert result.held_out.after.cost < 0.2 * result.held_out.before.cost
    assert result.closed_loop.after.cost < result.closed_loop.before.cost


def test_mfftcs_networks_recover_a_known_effectiveness_and_bias():
    """On a sphere, J ω̇ = 0.6 τ + b exactly."""
    law = {"type": "mfftc", "slope": 1, "gain": 1, "boundary": 0.1, "gamma_f": 0, "gamma_g": 0, "hidden": [1, 1, 1]}
    given = scenario(changes={"spacecraft.inertia": [20, 20, 20], "controllers.pd": law, "train.steps": 300})
    torque, bias = np.random.default_rng(0).normal(size=(400, 3)), np.array([[0.2, -0.1, 0.05]])
    rate = np.cumsum(np.vstack([0 * bias, (0.6 * torque + bias)[:-1] * 0.05 / 20]), axis=0)
    recording = Recording(0.05 * np.arange(400), np.tile([1.0, 0, 0, 0], (400, 1)), rate, torque)
    fitted = jax.tree.map(np.asarray, train(given, [recording]).scenario.controllers["pd"])
    f, g = fitted.estimates(Quaternion.identity(), Vec3.from_array(rate[200]))
    np.testing.assert_allclose([list(f), list(g)], [bias[0], [0.6] * 3], atol=0.01)


def still(samples, period):
    return [Recording(period * np.arange(samples), np.eye(4)[[0] * samples], *np.zeros((2, samples, 3)))]


@pytest.mark.parametrize(
    ("changes", "telemetry", "message"),
    [
        ({"controllers.neural": None}, None, r"no controller has networks; add one"),
        ({"train.controller": "pd"}, None, r"'pd' has no networks; choose from: neural"),
        ({"train.parameters.kp": {"low": 1, "high": 2}}, None, r"train\.parameters.*controller 'neural': 'kp'"),
        ({"train.parameters.base.kp": {"low": 1, "high": 2}}, None, r"train\.parameters.*outside its bounds"),
        ({"tune": None}, None, r"train\.cost: found none"),
        ({"train.cost": {"settling_time": 1}}, None, r"no useful gradient"),
        ({"controllers.neural.base": {"type": "neural", "max_torque": 1, "base": {"type": "none"}}}, None, "inside"),
        ({}, still(56, 0.1), r"at least 57 samples"),
        ({}, still(57, 1.0), r"control_period: found 0\.1 s.*every 1 s"),
    ],
)
def test_what_cannot_be_trained_is_refused(changes, telemetry, message):
    with pytest.raises(InputError, match=message):
        train(study(changes), telemetry)
