"""PD tuned by gradient, against the best of a grid that is chosen on the very cases that judge both."""

import itertools
from typing import Any, NamedTuple

import numpy as np

import jaxacs
from experiments._script import FAULTY_SLEW, begin, markdown, write_tables
from jaxacs.studies.optimisation.risk import CandidateScore
from jaxacs.studies.tuning import tuning_problem

SCALAR_GAINS = {"controllers.pd.kp": 4, "controllers.pd.kd": 8, "tune.held_out": 256}


class Best(NamedTuple):
    kp: float
    kd: float
    cost: float
    runs: int


def by_grid(study: Any, points: int) -> Best:
    """A logarithmic grid over the bounds, then one as large over the cells around its best."""
    problem, settings = tuning_problem(study)
    low, high = bounds = problem.space.bounds
    best, cost = low, np.inf
    for _ in range(2):
        grid = np.array(list(itertools.product(*np.linspace(low, high, points).T)))
        standings = [CandidateScore.of(metrics, settings) for metrics in problem.scores(list(grid), problem.held_out)]
        best, cost, cell = grid[standings.index(min(standings))], min(standings).cost, (high - low) / (points - 1)
        low, high = np.clip([best - cell, best + cell], *bounds)
    return Best(*np.exp(best), cost, 2 * points**2 * settings.held_out)


def by_gradient(study: Any) -> Best:
    result = jaxacs.tune(study)
    return Best(*map(float, result.values.values()), result.held_out.after.cost, study.tune.steps * study.tune.batch)


def main() -> None:
    out, study = begin(__doc__, "tune-grid"), jaxacs.load(FAULTY_SLEW, SCALAR_GAINS)
    found = {"gradient": by_gradient(study), "two grids of 21 × 21": by_grid(study, 21)}
    rows = [[name, f"{b.kp:.0f}", f"{b.kd:.0f}", f"{b.cost:.3f}", f"{b.runs:,}"] for name, b in found.items()]
    write_tables(out, markdown(["Method", "kp", "kd", "Cost", "Cases searched on"], rows))


if __name__ == "__main__":
    main()
