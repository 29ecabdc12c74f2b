"""The margins of each case, beside a loop of python-control over the same linear models."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import jaxacs
from experiments.benchmarks._timing import Figure, best_time, mc, processor_seconds
from jaxacs.engine import Engine
from jaxacs.simulation.flight import Flight, draws_for
from jaxacs.studies.sampling import draw
from jaxacs.synthesis.linear.cases import margins_of_case
from jaxacs.synthesis.linear.margins import sensitivity_of
from jaxacs.synthesis.linear.system import System

CASES, COMPARED = 1024, 16
# Far too few to find a lightly damped mode, and so to python-control's advantage.
FREQUENCIES = 200


def by_control(sensitivity: System, period: float) -> tuple[Any, ...]:
    """Each axis's gain, phase and disk margins, and the joint disk margin. It has no common delay margin."""
    import control

    def loop(system: System) -> Any:
        return control.ss(*system.inverse(), period) - np.eye(len(system.d))

    frequencies = np.geomspace(1e-3, 1, FREQUENCIES) * np.pi / period
    each = [loop(sensitivity.channels([axis], [axis])) for axis in range(3)]
    classical = [control.stability_margins(one, returnall=True) for one in each]
    disks = [control.disk_margins(one, frequencies)[0] for one in each]
    return classical, min(disks), control.disk_margins(loop(sensitivity), frequencies)[0]


def own_seconds(study: Any, cases: int = CASES) -> tuple[float, Any]:
    """For each case, with its linearisation; and the metrics."""
    rows = (draws_for(draw(study, range(cases)), "pid"), np.arange(cases, dtype=np.uint32))
    runner = Engine("kernel").bind(margins_of_case, (Flight.scored(study, "pid"), np.uint32(0)), rows, cases)
    return best_time(lambda: runner(rows)) / cases, runner(rows)


def measure() -> Iterator[Figure]:
    changes = {"margins.every_case": True}
    yield "cubesat-nadir, a case", 1000 * own_seconds(jaxacs.load("cubesat-nadir", changes))[0], "ms"
    slower = jaxacs.load("cubesat-nadir", changes | {"sensors.tracker.period": 5})
    yield "With a cycle of ten samples", 1000 * own_seconds(slower, 64)[0], "ms"

    # python-control has no periodic systems, so here the tracker reads at every sample.
    study = jaxacs.load("cubesat-nadir", changes | {"sensors.tracker.period": None})
    seconds, found = own_seconds(study)
    models = [sensitivity_of(jaxacs.case_of(study, case), "pid", None) for case in range(COMPARED)]
    period = study.simulation.control_period
    theirs = [by_control(model, period) for model in models]
    their_seconds = processor_seconds(lambda: [by_control(model, period) for model in models]) / COMPARED
    yield "With a cycle of one", 1000 * seconds, "ms"
    yield "Speed against python-control, which is given the linear models", their_seconds / seconds, "×"
    joint = np.array([one[2] for one in theirs])
    yield (
        "Largest difference in the joint disk margin",
        abs(joint / found["joint_disk_margin"][:COMPARED] - 1).max(),
        "",
    )

    run = mc("cubesat-nadir", 10_000, "--margins", report=True, cores=(0, 1))
    yield "mc cubesat-nadir --margins: 10,000 cases of both controllers, cold, two cores", run.seconds, "s"
