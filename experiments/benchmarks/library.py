"""The user's own `jit`, `vmap` and `grad` beside the commands' own loops, a large network, and stepping."""

from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import jaxacs
from experiments._script import FAULTY_SLEW
from experiments.benchmarks._timing import HERE, Figure, campaign_trial, in_turns, processor_seconds
from jaxacs.engine.kernel import program_for
from jaxacs.models import Observation
from jaxacs.studies.training import training_problem

SCENARIOS = {"A": (HERE / "a.toml", 16_384), "B": (HERE / "b.toml", 4096), "cubesat-nadir": ("cubesat-nadir", 256)}
ROUNDS, BATCH, ENVS = 7, 64, 1024


class Wide(eqx.Module):
    mlp: eqx.nn.MLP

    def __call__(self, observation: Observation) -> jax.Array:
        return self.mlp(observation.to_array()) * 0.1


def from_cold(function: Callable[[], Any]) -> float:
    """Processor seconds, with nothing traced or compiled before."""
    jax.clear_caches()
    program_for.cache_clear()
    return processor_seconds(function)


def waiting(function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
    return lambda: jax.block_until_ready(function(*arguments))


def flights(name: str, study: Any, count: int) -> Iterator[Figure]:
    path, cases = f"controllers.{study.controller_name()}.kp", jnp.arange(count)
    kp, kept = jnp.asarray(study.get(path)), {"columns": ["wx", "error_angle"], "every": 10}

    def evaluated(gain: jax.Array, numbers: jax.Array) -> Any:
        return jaxacs.evaluate(study.set(path, gain), cases=numbers)

    uses = {
        "jit of evaluate": evaluated,
        "vmap of evaluate": jax.vmap(evaluated, (None, 0)),
        "jit of simulate": lambda gain, numbers: jaxacs.simulate(study.set(path, gain), cases=numbers, **kept),
    }
    campaign = from_cold(lambda: campaign_trial(study, count))
    own = from_cold(lambda: jax.jit(evaluated).lower(kp, cases).compile())
    yield f"{name}: compiling a jit of evaluate", own, "s"
    yield f"{name}: compiling the campaign", campaign, "s"
    runs = {use: waiting(jax.jit(function), kp, cases) for use, function in uses.items()}
    trials = {use: lambda run=run: count / processor_seconds(run) for use, run in runs.items()}
    rates = in_turns({"campaign": campaign_trial(study, count), **trials}, ROUNDS)
    for use in uses:
        yield f"{name}: {use}", rates["campaign"] / rates[use], "campaigns"


def training(name: str, study: Any, controller: str) -> Iterator[Figure]:
    """Both differentiate the same built-in network, by the same cost, over the same cases."""
    problem = training_problem(study.set("train.controller", controller).set("train.cases", BATCH), None)[0]
    study, path, cases = study.designed(controller), f"controllers.{controller}.weights", problem.training(0)
    point, cost = problem.space.origin, problem.goal.cost

    @jax.jit
    @jax.value_and_grad
    def own(weights: Any, numbers: jax.Array) -> jax.Array:
        metrics = jaxacs.evaluate(study.set(path, weights), controller, cases=numbers)
        return sum(weight * metrics[metric].mean() for metric, weight in cost.items())

    steps = {"own": waiting(own, study.get(path), jnp.array(cases)), "train": lambda: problem.gradients(point, cases)}
    yield f"{name}: compiling your own gradient", from_cold(steps["own"]), "s"
    yield f"{name}: compiling train", from_cold(lambda: (steps["train"](), problem.scores([point], cases))), "s"
    seconds = in_turns({use: lambda step=step: processor_seconds(step) for use, step in steps.items()}, ROUNDS)
    yield f"{name}: your own value and gradient", seconds["own"] / seconds["train"], "steps of train"


def wide_network() -> Iterator[Figure]:
    study, cases = jaxacs.load(FAULTY_SLEW), jnp.arange(BATCH)
    net = Wide(eqx.nn.MLP(12, 3, 216, 2, key=jax.random.key(0), dtype=jnp.float32))
    size = sum(leaf.size for leaf in jax.tree.leaves(eqx.filter(net, eqx.is_array)))

    def loss(network: Wide) -> jax.Array:
        return jaxacs.evaluate(study.with_controller("net", network, base="pd"), "net", cases=cases)["itae"].mean()

    for what, function in {"flight": loss, "value and gradient": eqx.filter_value_and_grad(loss)}.items():
        run = waiting(eqx.filter_jit(function), net)
        yield f"{size:,} weights: the first {what}", from_cold(run), "s"
        yield f"{size:,} weights: each later one, of {BATCH} cases", processor_seconds(run), "s"


def stepping() -> Iterator[Figure]:
    envs = jaxacs.gym.VectorEnv(study := jaxacs.load(HERE / "b.toml"), ENVS)
    actions, steps = np.zeros((ENVS, 3)), study.simulation.periods + 1
    envs.reset(seed=0)

    def episode() -> float:
        return ENVS * steps / processor_seconds(lambda: [envs.step(actions)[1].sum() for _ in range(steps)])

    yield f"B: a vector environment of {ENVS:,}, with its resets", in_turns({"": episode}, 5)[""], "steps a second"


def measure() -> Iterator[Figure]:
    jaxacs.evaluate(jaxacs.load(FAULTY_SLEW), cases=[0])  # so that no first time includes the imports
    for name, (scenario, count) in SCENARIOS.items():
        yield from flights(name, jaxacs.load(scenario), count)
    yield from training("faulty_slew", jaxacs.load(FAULTY_SLEW), "neural")
    yield from training(
        "neural-approximator", jaxacs.load("neural-approximator", {"train.parameters": None}), "untrained"
    )
    yield from wide_network()
    yield from stepping()
