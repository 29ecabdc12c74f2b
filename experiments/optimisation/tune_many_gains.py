"""Gradients against CMA-ES on the 36 gains of a scheduled PID, which is also an example of a user's own law."""

import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

import jaxacs
from experiments._script import FAULTY_SLEW, begin, markdown, write_tables
from jaxacs.models import MATRIX, Controller, Delivery, Demand, Observation, Vec3, Vehicle, number
from jaxacs.report.style import figure
from jaxacs.studies.optimisation.risk import CandidateScore
from jaxacs.studies.tuning import tuning_problem

KNEES = (0.002, 0.02, 0.1)
START = {"kp": 4.0, "kd": 8.0, "ki": 0.3}
SCHEDULED = {
    "controllers.scheduled": {"type": "scheduled_pid"} | {name: np.full((4, 3), g) for name, g in START.items()},
    "tune.controller": "scheduled",
    "tune.parameters": {name: {"low": 0.001, "high": 1000} for name in START},
}


class ScheduledPID(Controller):
    """Each gain has a row for each of four sizes of error, from small to large, and a column for each axis."""

    type = "scheduled_pid"
    kp: Any = number("Gain on the error.", "N*m", MATRIX, min=0)
    kd: Any = number("Gain on the rate error.", "N*m*s/rad", MATRIX, min=0)
    ki: Any = number("Gain on the integral of the error.", "N*m/s", MATRIX, min=0)

    def init(self, vehicle: Vehicle) -> Vec3:
        return Vec3.zero()

    def step(self, state: Vec3, observation: Observation) -> tuple[Vec3, Demand]:
        error, rate = observation.error.attitude.shortest().vector, observation.error.rate
        return state, Demand(state - error * scheduled(self.kp, error) - rate * scheduled(self.kd, error))

    def adapt(self, state: Vec3, observation: Observation, demand: Demand, delivery: Delivery) -> Vec3:
        error = observation.error.attitude.shortest().vector
        return state - error * scheduled(self.ki, error) * observation.clock.period


def scheduled(rows: Any, error: Vec3) -> Vec3:
    gain, squared = Vec3.from_array(rows[0]), error.dot(error)
    for row, knee in enumerate(KNEES, 1):
        gain += Vec3.from_array(rows[row] - rows[row - 1]) * (squared / (squared + knee**2))
    return gain


class Course(NamedTuple):
    """At each review of a search: the step, the CPU time so far, and the held-out cost of its best so far."""

    steps: np.ndarray
    seconds: np.ndarray
    costs: np.ndarray

    def first_reaching(self, cost: float) -> int | None:
        reached = np.flatnonzero(self.costs <= cost)
        return int(reached[0]) if len(reached) else None


def course(changes: Mapping[str, Any]) -> Course:
    study, began, reviews = jaxacs.load(FAULTY_SLEW, {**SCHEDULED, **changes}), time.process_time(), []

    def watch(progress: Any, _: Any) -> None:
        if progress.validated:
            reviews.append((progress.step, time.process_time() - began, progress.best))

    jaxacs.tune(study, watch=watch)
    (steps, seconds, points), (problem, settings) = zip(*reviews, strict=True), tuning_problem(study)
    held_out = [CandidateScore.of(metrics, settings).cost for metrics in problem.scores(points, problem.held_out)]
    return Course(np.array(steps), np.array(seconds), np.array(held_out))


def main() -> None:
    out = begin(__doc__, "tune-many-gains", cache=False)
    # A first step of each pays for compiling. CMA-ES needs only the forward loop; gradients need that and their own.
    forward, backward = (course({"tune.method": name, "tune.steps": 1}).seconds[0] for name in ("cmaes", "gradient"))
    evolved, descended = course({"tune.method": "cmaes", "tune.steps": 500}), course({"tune.steps": 150})
    final = evolved.costs[-1]
    marks = {
        "CMA-ES, at its end": (evolved, -1, forward),
        "CMA-ES, within 1 % of that": (evolved, evolved.first_reaching(1.01 * final), forward),
        "Gradient, at CMA-ES's final cost": (descended, descended.first_reaching(final), forward + backward),
        "Gradient, at its end": (descended, -1, forward + backward),
    }
    rows = [
        [name, "never", "", "", ""]
        if at is None
        else [name, run.steps[at], f"{run.costs[at]:.3f}", f"{run.seconds[at]:.1f}", f"{run.seconds[at] + start:.1f}"]
        for name, (run, at, start) in marks.items()
    ]
    with figure(out / "courses.png", size=(6, 3.6)) as axes:
        for name, run in {"gradient": descended, "CMA-ES": evolved}.items():
            axes[0, 0].semilogx(run.seconds, run.costs, label=name)
        axes[0, 0].set(xlabel="CPU seconds, once compiled", ylabel="held-out cost", ylim=(0, 3 * final))
        axes[0, 0].legend()
    write_tables(out, markdown(["", "Step", "Held-out cost", "CPU seconds", "With compiling"], rows))


if __name__ == "__main__":
    main()
