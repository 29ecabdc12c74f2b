"""Each bundled example's first controller on one core: its speed, and its compilation cold and from the cache."""

import tempfile
from collections.abc import Iterator

import jaxacs
from experiments.benchmarks._timing import Figure, mc
from jaxacs.files.scenario.examples import examples


def measure() -> Iterator[Figure]:
    for name in examples():
        study = jaxacs.load(name)
        controller = study.controller_name(None)
        options = (f"--controller={controller}", "--set=simulation.step_check=false")
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (mc(name, study.monte_carlo.cases, *options, cache=cache) for _ in range(2))
        yield f"{name}, {controller}: speed", max(cold.rate, warm.rate), "cases/s"
        yield f"{name}, {controller}: compiling", cold.compile_seconds, "s"
        yield f"{name}, {controller}: from the cache", warm.compile_seconds, "s"
