"""This machine's cards, beside XLA on the same cards and the kernel on every core. It does nothing without one."""

import functools
import os
import tempfile
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

import jaxacs
from experiments.benchmarks._timing import HERE, Figure, best_time, mc
from experiments.benchmarks.gradients import gradient
from jaxacs.engine import Engine
from jaxacs.engine.cuda.driver import CardError, cards
from jaxacs.engine.task import everything, rows_of
from jaxacs.simulation.flight import Flight, draws_for
from jaxacs.simulation.run import fly_case, without_history
from jaxacs.studies.sampling import draw

# With the cases for a card.
SCENARIOS = {"A": (HERE / "a.toml", 2**20), "B": (HERE / "b.toml", 2**18), "cubesat-nadir": ("cubesat-nadir", 2**17)}
TOLERANCES = {"float64": 1e-6, "float32": 1e-2}
COMPARED, MILLION = 256, 1_000_000


def measure() -> Iterator[Figure]:
    try:
        print(f"  {', '.join(card.name for card in cards())}")
    except CardError as absence:
        print(f"  There is no card here: {absence}")
        return
    for name, (scenario, cases) in SCENARIOS.items():
        for precision in TOLERANCES:
            study = jaxacs.load(scenario, {"simulation.precision": precision})
            yield from beside_the_others(f"{name}, {precision}", study, cases)
    with tempfile.TemporaryDirectory() as cache:
        options = ("--controller=pid", "--engine=cuda", "--set=simulation.step_check=false")
        run = mc("cubesat-nadir", MILLION, *options, cores=os.sched_getaffinity(0), cache=cache)
    yield "cubesat-nadir: `mc` flying and storing a million orbits", run.summary["timing"]["run_seconds"], "s"
    yield "cubesat-nadir: `mc` compiling", run.compile_seconds, "s"


def beside_the_others(title: str, study: Any, cases: int) -> Iterator[Figure]:
    """In memory, with the draws made beforehand. A speed is given only once its results equal the kernel's."""
    shared, tolerance = (Flight.of(study), np.uint32(0)), TOLERANCES[study.simulation.precision]
    rows = draws_for(draw(study, range(cases)), study.controller_name(None)), np.arange(cases, dtype=np.uint32)

    def timed(choice: str, function: Callable[..., Any], count: int) -> tuple[np.ndarray, float]:
        """The first cases' ITAE or its gradient, and the cases a second."""
        keep = without_history if function is fly_case else everything
        run = functools.partial(Engine(choice).map_each, function, [shared], rows_of(rows, slice(count)), count, keep)
        [found] = run()
        return (found.metrics["itae"] if function is fly_case else found)[:COMPARED], count / best_time(run, 2)

    def difference(found: np.ndarray, expected: np.ndarray) -> float:
        apart = float(np.max(abs(found - expected) / abs(expected).max(axis=0)))
        if not apart <= tolerance:
            raise RuntimeError(f"{title}: the engines differ by {apart:.2g}")
        return apart

    few = min(max(cases // 64, COMPARED), cases)
    (expected, on_cpu), (found, rate) = timed("kernel", fly_case, few), timed("cuda", fly_case, cases)
    yield f"{title}: difference from the kernel", difference(found, expected), "relative"
    yield f"{title}: speed", rate, "cases/s"
    yield f"{title}: that in steps", rate * study.simulation.periods / 1e6, "M steps/s"
    yield f"{title}: over the kernel on every core", rate / on_cpu, "×"
    if study.simulation.precision == "float32":
        return
    found, on_xla = timed("xla", fly_case, min(cases, 2**17))
    difference(found, expected)
    yield f"{title}: over XLA on {jax.local_devices()[0].device_kind}", rate / on_xla, "×"
    (expected, _), (found, slopes) = timed("kernel", gradient, min(COMPARED, cases)), timed("cuda", gradient, cases)
    yield f"{title}: the gradient's difference from the kernel's", difference(found, expected), "relative"
    yield f"{title}: a reverse gradient", rate / slopes, "flights"
