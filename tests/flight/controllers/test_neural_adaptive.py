"""The adaptation against a textbook Kalman filter, one sample at a time, and the trained example in flight."""

from collections import OrderedDict

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import jaxacs
from jaxacs import InputError, RunError
from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.vectors import Mat3, Vec3
from jaxacs.core.records import Channel, Estimate, Observation, Target, Vehicle
from jaxacs.core.timing.clock import Clock
from jaxacs.core.timing.noise import Noise
from jaxacs.flight.controllers.neural_adaptive import NeuralAdaptive
from jaxacs.flight.controllers.pid import PD
from jaxacs.studies.optimisation.recordings import Recording
from jaxacs.studies.training import training_problem
from tests.support import scenario

PERIOD, AXIS = 0.1, np.array([0.6, 0, 0.8])
LAW = {"type": "neural_adaptive", "base": {"type": "pd", "kp": 4, "kd": 5}, "max_torque": 2, "bandwidth": 1}


def test_the_adaptation_is_a_kalman_filter_on_the_momentum_and_the_coefficients():
    """On a sphere, with one actuator and one feature of each kind."""
    rates = {"bandwidth": 0.8, "actuator_adaptation": 2, "body_adaptation": 3, "retention": 5, "doubt": 0.4}
    sizes = {"actuator_features": 1, "body_features": 1, "inputs": ("rate",)}
    law = NeuralAdaptive(base=PD(kp=1, kd=1), max_torque=2, **rates, **sizes).with_weights()
    vehicle = Vehicle(Mat3.diagonal(2.0), PERIOD, {"jet": Channel("torque", -1, 1, Vec3.from_array(3 * AXIS))})

    def replay(state, sample):
        index, rate, torque = sample
        clock, estimate = Clock(index, PERIOD, Noise(0, 0, dtype=jnp.float64)), Estimate(Quaternion.identity(), rate)
        observation = Observation(clock, estimate, Target(Quaternion.identity()), vehicle, None)
        return law.predict(state, observation, torque)

    rates, torques = np.random.default_rng(0).normal(size=(2, 30, 3))
    samples = (np.arange(30), Vec3.from_array(rates), Vec3.from_array(torques))
    found = jax.lax.scan(replay, law.init(vehicle), samples)[1].to_array()

    def feature(name, inputs):
        return np.tanh(np.sinh(4 * law.weights[f"{name}.weight"]) @ inputs + law.weights[f"{name}.bias"])[0]

    fading, spread = np.exp(-PERIOD / 5), np.array([0.8, 0.8, 0.8, 3, 3, 3, 2])
    walk = np.diag([(0.8**2 * PERIOD) ** 2] * 3 + list(spread[3:] ** 2 * (1 - fading**2)))
    mean, covariance, last = np.append(2 * rates[0], np.zeros(7)), np.diag([1, 1, 1, *spread**2]), np.zeros(3)
    for rate, torque, acceleration in zip(rates, torques, found, strict=True):
        gain = covariance[:, :3] @ np.linalg.inv(covariance[:3, :3] + np.eye(3))
        mean, covariance = mean + gain @ (2 * rate - mean[:3]), covariance - gain @ covariance[:3]
        own = feature("actuator", [0, AXIS @ torque / 2, AXIS @ (torque - last) / 2])
        features = np.column_stack([np.eye(3), feature("body", rate) * np.eye(3), own * AXIS])
        assert_allclose(2 * acceleration, torque + features @ mean[3:], rtol=1e-9)
        motion = np.diag([1.0] * 6 + [fading] * 4)
        motion[:3, 3:] = PERIOD * features
        noise = scipy.linalg.block_diag((0.4 * (1 - own**2)) ** 2 * np.outer(AXIS, AXIS), walk)
        mean, covariance = (
            motion @ mean + np.append(PERIOD * torque, np.zeros(7)),
            motion @ covariance @ motion.T + noise,
        )
        last = torque


def test_the_examples_trained_features_beat_every_baseline_on_cases_that_no_search_saw():
    study = jaxacs.load("neural-approximator", {"simulation.substeps": 1})
    drawn = study.controllers["untrained"].with_weights().replaced("seed", 0)  # which then compiles with `learned`
    study = study.replaced("controllers", OrderedDict(study.controllers, untrained=drawn))
    cases = jaxacs.monte_carlo(study, cases=256, seed=1)
    costs = sum(weight * cases[metric] for metric, weight in study.train.cost.items()).groupby(cases.controller).mean()
    assert costs["learned"] < 0.8 * costs.drop("learned").min()


@pytest.fixture(scope="module")
def rubbing():
    """A wheel with friction that the software knows nothing of, which a turn about x takes through zero speed."""
    wheel = {"type": "wheel", "axis": [1, 0, 0], "inertia": 0.05, "max_speed": 100, "initial_speed": -5}
    law = LAW | {"actuator_features": 1, "body_features": 1, "inputs": ["rate"], "filter_rate": True}
    changes = {"actuators": {"x": wheel}, "controllers.pd": law, "initial": {"roll": "30 deg"}}
    spread = {"actuators.x.coulomb_friction": {"type": "uniform", "low": 0.05, "high": 0.15}}
    return lambda more: scenario(changes=changes | {"dispersions": spread} | more)


def test_the_gradient_in_the_weights_and_the_rates_matches_finite_differences(rubbing):
    ranges = {name: {"low": 0.1, "high": 10} for name in ("bandwidth", "actuator_adaptation", "doubt", "base.kd")}
    problem, *_ = training_problem(rubbing({"train": {"cost": {"itae": 1}, "cases": 4, "parameters": ranges}}), None)
    shift, direction = np.random.default_rng(0).normal(size=(2, problem.space.origin.size))
    # Gains are rounded to six digits before they are scored, so the step must be well above that.
    point, step = problem.space.origin + 0.02 * shift, 1e-4
    above, below = problem.scores([point + step * direction, point - step * direction], range(4))
    expected = (above["itae"] - below["itae"]) / (2 * step)
    assert_allclose(problem.gradients(point, range(4))[1][:, 0] @ direction, expected, rtol=0.01)


def test_a_supervised_fit_finds_that_friction_switches_with_the_wheels_speed(rubbing):
    result = jaxacs.train(rubbing({"train": {"mode": "supervised", "cases": 16, "learning_rate": 0.04}}))
    weights = result.values["controllers.pd.weights"]
    slope = np.sinh(4 * weights["actuator.weight"][0, 0])
    assert abs(slope) > 10
    # The feature lies along the torque of a unit command, −x, and friction drags the body the way that the wheel turns.
    assert 0.1 * weights["actuator.output"][0] * np.sign(slope) == pytest.approx(-0.1, rel=0.25)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"inputs": ["rate", "nadir"]}, r"pd\.inputs: 'nadir' needs an orbit"),
        ({"inputs": ["speed"]}, r"pd\.inputs.*'rate'"),
        ({"inputs": []}, r"pd\.inputs: found none"),
        ({"weights": "examples:neural-smc.safetensors"}, r"pd\.weights: they were trained for.*mfftc"),
    ],
)
def test_bad_settings_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        scenario(changes={"controllers.pd": LAW | changes})


def test_it_claims_no_margins():
    with pytest.raises(RunError, match="adaptation"):
        jaxacs.margins(scenario(changes={"controllers.pd": LAW}))


def test_a_fit_needs_the_wheels_speeds():
    still = Recording(
        0.25 * np.arange(60), np.eye(4)[[0] * 60], *np.zeros((2, 60, 3)), None, None, {"w1": np.zeros(60)}
    )
    with pytest.raises(InputError, match=r"reads w2\.speed, w3\.speed, w4\.speed"):
        jaxacs.train(jaxacs.load("neural-approximator"), [still])
