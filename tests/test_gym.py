"""Gymnasium's environments, held to its own checks, to its own vectorising, and to `evaluate`."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode
from numpy.testing import assert_allclose, assert_array_equal

import jaxacs
from tests.support import CAMPAIGN, scenario

SHORT = {"simulation.duration": 0.5, "simulation.max_rate": 0.1, "faults.loss.start": 0.1}


def study(changes=None):
    return scenario(changes=changes, base=CAMPAIGN)


def pd(observations):
    return -4 * observations[..., :3] - 5 * observations[..., 3:6]


@pytest.mark.filterwarnings("ignore:.*(normalized space|infinity|not having a spec)")
@pytest.mark.filterwarnings("error::UserWarning:gymnasium")
def test_it_passes_gymnasiums_checks():
    check_env(jaxacs.gym.Env(study(SHORT)))


@pytest.mark.parametrize(("engine", "count"), [("kernel", 3), ("kernel", 8200), ("xla", 3)])
def test_outside_software_that_closes_the_loop_flies_the_campaigns_cases(engine, count):
    short = study(
        {
            "simulation.duration": 3,
            "tune": {"cost": {"itae": 1, "effort": 0.3}, "parameters": {"kp": {"low": 1, "high": 9}}},
        }
    )
    envs, rewards = jaxacs.gym.VectorEnv(short, count, engine=engine), 0
    observations, _ = envs.reset(options={"cases": range(count)})
    for _ in range(30):
        observations, reward, terminated, truncated, info = envs.step(pd(observations))
        rewards += reward
    expected = jaxacs.evaluate(short, "pd", cases=range(count))
    assert truncated.all() and not terminated.any()
    assert_allclose(info["metrics"]["final_error"], expected["final_error"], rtol=1e-12)
    assert_allclose(rewards, -expected["itae"] - 0.3 * expected["effort"], rtol=1e-12)
    assert_allclose(envs.truth()["error_angle"], expected["final_error"], rtol=1e-12)
    envs.step(pd(observations))
    assert len(set(envs.cases)) == count and envs.cases.min() > 100_000_000


class Listed(gymnasium.Wrapper):
    """Flies the cases that it is told to."""

    case = 0

    def reset(self, **_):
        return self.env.reset(options={"case": self.case})


@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_episodes_end_and_begin_as_in_gymnasiums_own_vector_environment(mode):
    short = study(SHORT)
    ours = jaxacs.gym.VectorEnv(short, 2, autoreset_mode=mode)
    theirs = gymnasium.vector.SyncVectorEnv([lambda: Listed(jaxacs.gym.Env(short))] * 2, autoreset_mode=mode)

    def assert_alike(method, *arguments, **keywords):
        result = getattr(ours, method)(*arguments, **{key: dict(value) for key, value in keywords.items()})
        for env, case in zip(theirs.envs, ours.cases, strict=True):
            env.case = case
        *arrays, info = getattr(theirs, method)(*arguments, **keywords)
        assert data_equivalence(list(result[:-1]), arrays, exact=True)
        assert data_equivalence(known(result[-1]), known(info))
        return result

    def known(info):
        entries = ((name, value, info[f"_{name}"]) for name, value in info.items() if f"_{name}" in info)
        return {
            name: known(value) if isinstance(value, dict) else np.nan_to_num(np.stack(value[mask]).astype(float))
            for name, value, mask in entries
        }

    assert_alike("reset")
    endings = np.zeros((2, 2), int)
    for _ in range(13):
        _, _, terminated, truncated, _ = assert_alike("step", np.array([[0.1, 0, 0], [5, 5, 5]]))
        endings += [terminated, truncated]
        if mode is AutoresetMode.DISABLED and (terminated | truncated).any():
            assert_alike("reset", options={"reset_mask": terminated | truncated})
    assert endings[0, 1] > 2 and endings[1, 0] == 2 and not endings.diagonal().any()


def test_a_seed_decides_the_cases_and_gymnasiums_wrappers_take_it():
    envs = gymnasium.wrappers.vector.RecordEpisodeStatistics(jaxacs.gym.VectorEnv(study(SHORT), 4))
    first, again, other = (envs.reset(seed=seed)[1]["case"] for seed in (1, 1, 2))
    assert_array_equal(first, again)
    assert not set(first) & set(other)
    for _ in range(5):
        *_, info = envs.step(np.zeros((4, 3)))
    assert_allclose(info["episode"]["r"], -info["metrics"]["itae"], rtol=1e-12)


def test_the_spaces_follow_the_vehicle_and_the_users_own_observation():
    cmgs = jaxacs.gym.VectorEnv(jaxacs.load("agile-cmg"), 2)
    assert (cmgs.single_action_space.high > 0).all() and cmgs.single_action_space.is_bounded()
    thruster = {"type": "thruster", "position": [1, 0, 0], "direction": [0, 1, 0], "max_thrust": 2}
    mixed = scenario(changes={"actuators.jet": thruster, "actuators.y.max_torque": None})
    assert jaxacs.gym.Env(mixed).action_space.high.tolist() == [5, np.inf, 7]
    assert jaxacs.gym.Env(mixed, action="commands").action_space.low.tolist() == [-5, -np.inf, -5, 0]
    env = jaxacs.gym.Env(scenario(changes={"simulation.precision": "float32"}), observe=lambda o: o.clock.time[None])
    env.reset()
    observation = env.step([0, 0, 0])[0]
    assert observation.dtype == np.float32 and observation in env.observation_space
    assert_allclose(observation, [0.1])


def test_misuse_is_named():
    short = study(SHORT)
    envs = jaxacs.gym.VectorEnv(short, 2)
    with pytest.raises(gymnasium.error.ResetNeeded):
        envs.step(np.zeros((2, 3)))
    envs.reset()
    for misuse, message in [
        (lambda: envs.step(np.zeros(3)), r"actions: found the shape \(3,\); give \(2, 3\)"),
        (lambda: envs.step([[0, 0, 0], [0, np.nan, 0]]), r"actions\[1\]: found NaN"),
        (lambda: envs.step("left"), "give an array of numbers"),
        (lambda: envs.reset(options={"case": 1}), "did you mean 'cases'"),
        (lambda: envs.reset(options={"cases": [1]}), "one for each environment"),
        (lambda: envs.reset(options={"reset_mask": [0, 1]}), "give 2 booleans"),
        (lambda: jaxacs.gym.VectorEnv(short, 0), "num_envs: found 0"),
        (lambda: jaxacs.gym.VectorEnv(short, autoreset_mode="next"), "Choose from: NextStep"),
        (lambda: jaxacs.gym.VectorEnv(short, observe=lambda o: o.error), "observe: it returns"),
        (lambda: jaxacs.gym.VectorEnv(short, observe=lambda o: o.eror), r"test_gym\.py: line \d+: AttributeError"),
    ]:
        with pytest.raises(jaxacs.InputError, match=message):
            misuse()
