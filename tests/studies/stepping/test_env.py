"""Stepping from outside, held to `simulate` and `evaluate`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxacs
from jaxacs.models import Demand, Vec3
from tests.networks import proportional_derivative
from tests.support import CAMPAIGN, central_difference, scenario

COST = {"itae": 1.0, "effort": 0.3, "final_error": 2.0, "max_error": 0.5}
UNLIMITED = {f"actuators.{axis}.max_torque": None for axis in "xyz"}
# Sensors at two rates, a filter, a monitor, wheels, rods that dump their momentum, and a sky that each case draws.
EQUIPPED = {
    "simulation.epoch": "2026-03-01T12:00:00Z",
    "simulation.duration": 3,
    "orbit": {"semi_major_axis": 7e6, "inclination": 1.0},
    "reference.type": "nadir",
    **{
        f"actuators.{name}": {"type": "wheel", "axis": axis, "inertia": 0.05, "max_torque": 1}
        for name, axis in zip("xyz", np.eye(3), strict=True)
    },
    "actuators.rod": {"type": "magnetorquer", "axis": [1, 0, 0], "max_dipole": 10},
    "sensors.gyro": {"type": "gyro", "angle_random_walk": 1e-4},
    "sensors.tracker": {"type": "star_tracker", "cross_axis_noise": 1e-4, "boresight_noise": 1e-3, "period": 0.5},
    "estimator.type": "mekf",
    "monitors.wheels": {"type": "wheel"},
    "auxiliaries.dump": {"type": "momentum_dumping", "gain": 0.01},
    "controllers.pid": {"type": "pid", "kp": 4, "kd": 5, "ki": 0.5, "feedforward": True},
    "dispersions.orbit.inclination": {"type": "uniform", "low": 0.5, "high": 1.5},
}


def episode(env, policy, case, extra_steps=0):
    """The last state, and at each step the truth, the reward, `terminated` and `truncated`."""

    def step(carry, _):
        state, observation = carry
        after, observation, *results = env.step(state, policy(observation))
        return (after, observation), (env.truth(state), *results)

    (state, _), rows = jax.lax.scan(step, env.reset(case), length=env.steps + extra_steps)
    return state, *rows


def test_a_built_in_law_from_outside_gives_the_campaigns_flights_and_their_cost():
    study, cases = scenario(base=CAMPAIGN), np.array([4, 9])
    env, law = jaxacs.Env(study, cost=COST), study.controllers["pd"]
    run = jax.jit(jax.vmap(lambda case: episode(env, lambda seen: law.step(None, seen)[1], case, extra_steps=3)))
    state, truth, rewards, terminated, truncated = run(cases)
    flights = jaxacs.simulate(study, "pd", cases=cases)
    for column in ("qw", "qz", "wx", "error_angle"):
        assert_allclose(truth[column][:, :101], flights[column], rtol=0, atol=1e-12)
    metrics = jax.vmap(env.metrics)(state)
    for name, values in flights.metrics.items():
        assert_allclose(metrics[name], values, rtol=1e-12)
    assert_allclose(rewards.sum(axis=1), -sum(w * flights.metrics[name] for name, w in COST.items()), rtol=1e-12)
    assert not terminated.any() and not rewards[:, 100:].any()
    assert truncated[0].tolist() == [False] * 99 + [True] * 4
    drawn = jaxacs.case_of(study, 9)
    weak = drawn.get("faults.loss.actuator")
    assert_allclose(truth["spacecraft.inertia"][1, 0], drawn.get("truth.spacecraft.inertia"), rtol=1e-13)
    assert_allclose(truth[f"{weak}.effectiveness"][1, [0, 50]], [1, drawn.get("faults.loss.effectiveness")])


@pytest.mark.slow
def test_the_whole_onboard_software_stays_in_the_loop_around_a_law_with_a_state():
    study = scenario(changes=EQUIPPED, base=CAMPAIGN)
    env, law, flight = jaxacs.Env(study), study.controllers["pid"], jaxacs.simulate(study, "pid", cases=[5])
    (state, observation), rates = env.reset(5), []
    memory = law.init(observation.vehicle)
    for _ in range(env.steps):
        memory, demand = law.step(memory, observation)
        state, later, *_ = env.step(state, demand)
        memory, observation = law.adapt(memory, observation, demand, state.delivery), later
        rates.append(state.loop.motion.rate.x)
    assert_allclose(rates, flight["wx"][0, 1:], rtol=0, atol=1e-12)
    assert_allclose(observation.ephemeris.position.z, flight["orbit.z"][0, -1], rtol=1e-12)
    assert set(observation.alarms) == {"wheels"}


def test_commands_and_a_residual_are_the_same_torque_by_other_ways():
    study = scenario(changes={"controllers.half": {"type": "pd", "kp": 2, "kd": 2.5}})
    expected = jaxacs.evaluate(study, "pd")["itae"]
    ways = [
        (jaxacs.Env(study, action="commands"), lambda seen: proportional_derivative(seen).to_array()),
        (jaxacs.Env(study, base="half"), lambda seen: proportional_derivative(seen) * 0.5),
    ]
    for env, policy in ways:
        assert_allclose(-episode(env, policy, None)[2].sum(), expected, rtol=1e-12)


def test_a_command_beyond_its_limit_leaves_the_others_alone():
    env = jaxacs.Env(scenario(changes={"allocation.saturation": "scale"}), action="commands")
    assert_allclose(list(env.step(env.reset()[0], [500, 1, -2])[0].delivery.commands.values()), [5, 1, -2])


def test_the_gradient_of_the_return_by_the_policy_and_by_the_vehicle():
    base = scenario(changes={"simulation.duration": 2})

    def total_reward(x):
        env = jaxacs.Env(base.set("initial.yaw", x[1]), cost=COST)
        return episode(env, lambda seen: proportional_derivative(seen) * x[0], None)[2].sum()

    both, x = jax.jit(jax.value_and_grad(total_reward)), np.array([0.8, 0.4])
    assert_allclose(both(x)[1], central_difference(lambda at: both(at)[0], x), rtol=1e-6)


def test_a_failure_terminates_and_costs_more_than_flying_on_could():
    env = jaxacs.Env(scenario(changes=UNLIMITED | {"simulation.max_rate": 1}))
    state, _, rewards, terminated, truncated = episode(env, lambda _: Vec3(50.0, 0.0, 0.0), None)
    assert terminated.argmax() == 3 and terminated[3:].all() and not truncated.any()
    assert -50.1 < rewards.sum() < -50 and not rewards[4:].any()
    assert_allclose([env.metrics(state)[name] for name in ("status", "failure_time")], [1, 0.4])


def test_a_cost_that_nothing_bounds_is_warned_of():
    with pytest.warns(jaxacs.ScenarioWarning, match="failure_cost: .* charged 100;"):
        jaxacs.Env(scenario(), cost={"effort": 1})


def test_each_key_draws_another_vehicle_beyond_any_campaign():
    env = jaxacs.Env(scenario(base=CAMPAIGN))
    states, observations = jax.vmap(env.reset)(jax.random.split(jax.random.key(0), 8))
    assert len(set(jax.vmap(env.truth)(states)["faults.loss.effectiveness"].tolist())) == 8
    assert states.case.number.min() > 100_000_000
    assert observations.to_array().shape == (8, 12)
    assert env.reset(jax.random.PRNGKey(1))[0].case.number == env.reset(jax.random.key(1))[0].case.number


def test_a_bad_action_is_refused_at_once_or_when_the_program_runs():
    env = jaxacs.Env(scenario())
    state, _ = env.reset()
    for action, message in [
        (np.zeros(4), r"action: found an array of shape \(4,\)"),
        (np.zeros((2, 3)), r"shape \(2, 3\)"),
        ("left", "found a str"),
        (np.array([0, np.nan, 0]), "action: found NaN"),
        (Demand(Vec3.zero(), {"x": np.inf}), "action: found NaN or an infinity"),
    ]:
        with pytest.raises(jaxacs.InputError, match=message):
            env.step(state, action)
    with pytest.raises(Exception, match="action: found NaN"):
        jax.block_until_ready(jax.jit(lambda action: env.step(state, action)[2])(jnp.full(3, jnp.nan)))
    with pytest.raises(jaxacs.InputError, match=r"use jax\.vmap"):
        env.step(jax.tree.map(lambda leaf: leaf[None], state), np.zeros(3))
    with pytest.raises(jaxacs.InputError, match=r"use jax\.vmap"):
        env.reset([1, 2, 3])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"action": "residual"}, "name that as the `base`"),
        ({"base": "pid"}, "unknown controller 'pid'"),
        ({"cost": {"itea": 1}}, "did you mean 'itae'"),
        ({"cost": {"itae": np.nan}}, "cost.itae"),
        ({"failure_cost": np.inf}, "failure_cost: found inf"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(jaxacs.InputError, match=message):
        jaxacs.Env(scenario(), **options)
