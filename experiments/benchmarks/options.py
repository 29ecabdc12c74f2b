"""What each of the XLA options that `configure` sets is worth to a user's `vmap` and `grad` on XLA, under this JAX."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator

import jax
import jax.numpy as jnp

import jaxacs
from experiments.benchmarks._timing import HERE, ROOT, Figure, processor_seconds
from jaxacs.runtime import CPU_OPTIONS, with_cpu_options

CASES, REPEATS = 256, 5


def seconds() -> dict[str, float]:
    """In processor time, under this process's flags."""
    study, times = jaxacs.load(HERE / "b.toml"), {"compiling": 0.0}

    def itae(kp: jax.Array) -> jax.Array:
        return jaxacs.evaluate(study.set(f"controllers.{study.controller_name()}.kp", kp), engine="xla")["itae"]

    uses = {"vmap": (jax.vmap(itae), jnp.linspace(3, 5, CASES)), "grad": (jax.grad(itae), jnp.asarray(4.0))}
    for name, (function, gains) in uses.items():
        lowered, programs = jax.jit(function).lower(gains), []
        times["compiling"] += processor_seconds(lambda: programs.append(lowered.compile()))  # noqa: B023
        runs = (processor_seconds(lambda: programs[0](gains).block_until_ready()) for _ in range(REPEATS))  # noqa: B023
        times[name] = min(runs)
    return times


def seconds_under(options: dict[str, str]) -> dict[str, float]:
    variables = os.environ | {"XLA_FLAGS": with_cpu_options("", options) if options else ""}
    return json.loads(subprocess.check_output([sys.executable, "-m", __name__], env=variables, cwd=ROOT))


def measure() -> Iterator[Figure]:
    with_all = seconds_under(CPU_OPTIONS)
    fewer = {name: {key: value for key, value in CPU_OPTIONS.items() if key != name} for name in CPU_OPTIONS}
    for name, options in (fewer | {"any": {}}).items():
        for what, taken in seconds_under(options).items():
            yield f"without {name}: {what}", taken / with_all[what], "× the time"


if __name__ == "__main__":
    jaxacs.configure(cpu_options=False, cache=False)
    print(json.dumps(seconds()))
