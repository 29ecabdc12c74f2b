"""PPO from skrl on the Gymnasium environment. The policy that it learns then flies as any other controller does."""

from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from skrl.agents.jax.ppo import PPO
from skrl.envs.wrappers.jax import wrap_env
from skrl.memories.jax import RandomMemory
from skrl.models.jax import DeterministicMixin, GaussianMixin, Model
from skrl.resources.preprocessors.jax import RunningStandardScaler
from skrl.trainers.jax import SequentialTrainer
from skrl.utils import set_seed

import jaxacs
from experiments._script import FAULTY_SLEW, begin
from jaxacs.models import Observation

ENVS, ROLLOUT, FEATURES = 1024, 32, 13


def features(observation: Observation) -> jax.Array:
    """The errors, softly limited at a coarse and at a fine scale, and the time, by which ITAE weighs them."""
    errors = observation.to_array()[:6]
    scaled = [errors / jnp.sqrt(errors**2 + scale**2) for scale in (0.2, 0.02)]
    return jnp.concatenate([*scaled, observation.clock.time[None] / 60])


class Network(nn.Module):
    outputs: int

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        x = nn.tanh(nn.Dense(32)(nn.tanh(nn.Dense(32)(x))))
        return nn.Dense(self.outputs, kernel_init=nn.initializers.zeros)(x)


class Actor(GaussianMixin, Model):
    def __init__(self, **spaces: Any) -> None:
        Model.__init__(self, **spaces)
        GaussianMixin.__init__(self)

    @nn.compact
    def __call__(self, inputs: dict[str, Any], role: str) -> tuple[jax.Array, dict[str, Any]]:
        log_std = self.param("log_std", lambda _: jnp.full(3, -1.0, jnp.float32))
        return Network(3, name="mean")(inputs["observations"]), {"log_std": log_std}


class Critic(DeterministicMixin, Model):
    def __init__(self, **spaces: Any) -> None:
        Model.__init__(self, **spaces)
        DeterministicMixin.__init__(self)

    @nn.compact
    def __call__(self, inputs: dict[str, Any], role: str) -> tuple[jax.Array, dict[str, Any]]:
        return Network(1)(inputs["observations"]), {}


def as_controller(weights: Any) -> Callable[[Observation], jax.Array]:
    """The scaling is within it, so it is saved, and written as C, with the weights."""
    return lambda observation: Network(3).apply({"params": weights}, features(observation))


def staggered(envs: Any, steps: int) -> Any:
    """In skrl's wrapper, with its episodes out of step. Or else each rollout would see one stretch of time alone."""
    wrapped, turns = wrap_env(envs, "gymnasium", verbose=False), np.arange(envs.num_envs) * steps // envs.num_envs
    wrapped.reset()
    for turn in range(steps):
        if turn in turns:
            envs.reset(options={"reset_mask": turns == turn})
        wrapped.step(np.zeros((envs.num_envs, 3), np.float32))
    return wrapped


def trained(scenario: Any, steps: int, base: str | None = None, seed: int = 0, envs: int = ENVS, **changes: Any) -> Any:
    """The policy's weights, after so many steps of each environment."""
    set_seed(seed)
    env = staggered(jaxacs.gym.VectorEnv(scenario, envs, base=base, observe=features), scenario.simulation.periods)
    spaces = {"observation_space": env.observation_space, "action_space": env.action_space}
    models = {"policy": Actor(**spaces), "value": Critic(**spaces)}
    for role, model in models.items():
        model.init_state_dict(role=role)
    settings = {
        "rollouts": ROLLOUT,
        "learning_epochs": 4,
        "mini_batches": 8,
        "learning_rate": 1e-3,
        "rewards_shaper": lambda rewards, *_: -jnp.log1p(-100 * rewards),  # they span four orders of magnitude
        "time_limit_bootstrap": True,
        "value_preprocessor": RunningStandardScaler,
        "value_preprocessor_kwargs": {"size": 1},
        "experiment": {"write_interval": 0, "checkpoint_interval": 0},  # its checkpoints are pickles
    }
    agent = PPO(
        models=models, memory=RandomMemory(memory_size=ROLLOUT, num_envs=envs), cfg=settings | changes, **spaces
    )
    quietly = {"timesteps": steps, "headless": True, "disable_progressbar": True, "close_environment_at_exit": False}
    SequentialTrainer(env=env, agents=agent, cfg=quietly).train()
    return models["policy"].state_dict.params["params"]["mean"]


def main() -> None:
    out, scenario = begin(__doc__, "ppo"), jaxacs.load(FAULTY_SLEW)
    scenario = scenario.with_controller("ppo", as_controller(trained(scenario, 6000, base="pd")), base="pd")
    jaxacs.save(scenario, out / "trained.toml")
    jaxacs.campaign(scenario, controllers=["pd", "ppo"]).show()


if __name__ == "__main__":
    main()
