"""The example of PPO learns, and its policy leaves as a scenario that needs neither skrl nor Flax."""

import jax
import pytest

import jaxacs
from experiments._script import FAULTY_SLEW
from experiments.learning import ppo, ppo_against_gradients


@pytest.mark.slow
@pytest.mark.parametrize(("learn", "steps"), [(ppo.trained, 640), (ppo_against_gradients.descended, 10)])
def test_a_short_training_beats_the_law_that_it_adds_to(learn, steps, tmp_path):
    scenario = jaxacs.load(FAULTY_SLEW)
    with jax.numpy_rank_promotion("allow"):  # as Flax and skrl need
        policy = ppo.as_controller(learn(scenario, steps, "pd", 0))
        jaxacs.save(scenario.with_controller("net", policy, base="pd"), tmp_path / "trained.toml")
    trained = jaxacs.load(tmp_path / "trained.toml")
    before, after = (ppo_against_gradients.costs(trained, name, range(256)).mean() for name in ("pd", "net"))
    assert after < 0.6 * before
