"""One network, trained by PPO and by gradients through the simulator, beside the tuned PD and the scheduled PID."""

import functools
import statistics
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optax

import jaxacs
from experiments._script import FAULTY_SLEW, begin, markdown, write_tables
from experiments.learning import ppo
from experiments.optimisation.tune_many_gains import SCHEDULED
from jaxacs.engine.kernel import program_for

HELD_OUT, FIRST_TRAINING_CASE, BATCH = range(1024), 2**28, 64
SEEDS = (0, 1, 2)

Trained = tuple[Any, str]
"""A scenario, and the name of the controller in it that was trained."""


def costs(scenario: Any, controller: str, cases: Any) -> jax.Array:
    metrics = jaxacs.evaluate(scenario, controller, cases=cases)
    return sum(weight * metrics[name] for name, weight in scenario.tune.cost.items())


def descended(scenario: Any, steps: int, base: str | None, seed: int) -> Any:
    """The weights of PPO's own network, after so many steps of Adam on the cost itself."""
    adam = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(optax.cosine_decay_schedule(2e-2, steps)))

    def loss(weights: Any, cases: jax.Array) -> jax.Array:
        return costs(scenario.with_controller("net", ppo.as_controller(weights), base=base), "net", cases).mean()

    @jax.jit
    def step(weights: Any, state: Any, cases: jax.Array) -> tuple[Any, Any]:
        changes, state = adam.update(jax.grad(loss)(weights, cases), state)
        return optax.apply_updates(weights, changes), state

    weights = ppo.Network(3).init(jax.random.key(seed), jnp.zeros(ppo.FEATURES))["params"]
    state = adam.init(weights)
    for number in range(seed * steps, (seed + 1) * steps):
        weights, state = step(weights, state, FIRST_TRAINING_CASE + number * BATCH + jnp.arange(BATCH))
    return weights


def tuned(controller: str, changes: dict[str, Any]) -> Trained:
    return jaxacs.tune(jaxacs.load(FAULTY_SLEW, changes | {"tune.steps": 150}), progress=False).scenario, controller


def learnt(learn: Callable[..., Any], steps: int, base: str | None, seed: int) -> Trained:
    scenario = jaxacs.load(FAULTY_SLEW)
    return scenario.with_controller("net", ppo.as_controller(learn(scenario, steps, base, seed)), base=base), "net"


def row(name: str, periods: float, runs: list[Callable[[], Trained]]) -> list[str]:
    """Each run starts with nothing compiled."""
    seconds, reached = [], []
    for run in runs:
        jax.clear_caches()
        program_for.cache_clear()
        began = time.process_time()
        trained = run()
        seconds.append(time.process_time() - began)
        reached.append(float(costs(*trained, HELD_OUT).mean()))
    spread = f"{min(reached):.2f} to {max(reached):.2f}" if len(runs) > 1 else ""
    cells = [
        name,
        f"{statistics.median(reached):.2f}",
        spread,
        f"{periods / 1e6:.0f}",
        f"{statistics.median(seconds):.0f}",
    ]
    print(*cells, sep=" | ", flush=True)
    return cells


def main() -> None:
    out = begin(__doc__, "ppo-against-gradients", cache=False)
    each_step = BATCH * jaxacs.load(FAULTY_SLEW).simulation.periods
    rows = [
        row("PD, tuned", 150 * each_step, [functools.partial(tuned, "pd", {})]),
        row("Scheduled PID, tuned", 150 * each_step, [functools.partial(tuned, "scheduled", SCHEDULED)]),
    ]
    learners = [("gradients", descended, 300, each_step), ("PPO", ppo.trained, 12_000, ppo.ENVS)]
    for base, role in (("pd", "on a soft PD"), (None, "alone")):
        for method, learn, steps, periods in learners:
            runs = [functools.partial(learnt, learn, steps, base, seed) for seed in SEEDS]
            rows.append(row(f"The network {role}, by {method}", steps * periods, runs))
    write_tables(out, markdown(["Controller", "Cost", "Over the seeds", "Million periods", "CPU seconds"], rows))


if __name__ == "__main__":
    main()
