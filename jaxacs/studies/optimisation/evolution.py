"""CMA-ES, for costs that have no useful gradient."""

from collections.abc import Iterator

import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.studies.optimisation.descent import Move
from jaxacs.studies.optimisation.problem import OptimisationProblem
from jaxacs.studies.optimisation.risk import CandidateScore, Metrics

MAX_PARAMETERS = 1000
_FIRST_SPREAD = 0.7
_LEAST_POPULATION = 8
_MARGIN = 1.5


def evolve(problem: OptimisationProblem, steps: range, seed: int) -> Iterator[Move]:
    """One move for each generation, whose candidates all meet the same fresh cases."""
    from cmaes import CMA

    origin = problem.space.origin
    if origin.size > MAX_PARAMETERS:
        raise InputError(f"found {origin.size:,} numbers; CMA-ES takes at most {MAX_PARAMETERS:,}, so use gradients")
    population = max(4 + int(3 * np.log(origin.size)), _LEAST_POPULATION)
    bounds = np.stack(problem.space.bounds, axis=1)
    strategy = CMA(origin.copy(), _FIRST_SPREAD, bounds, n_max_resampling=10, seed=seed, population_size=population)
    for step in steps:
        candidates = [strategy.ask() for _ in range(population)]
        scores = problem.scores(candidates, problem.training(step))
        flown = (CandidateScore.of(metrics, problem.goal, _MARGIN) for metrics in scores)
        standings = list(map(problem.penalised, flown, candidates))
        order = sorted(range(population), key=lambda index: (standings[index], _wandering(scores[index])))
        strategy.tell([(candidates[index], rank) for rank, index in enumerate(order)])
        best = standings[order[0]]
        yield Move(np.clip(strategy.mean, *bounds.T), {}, {"cost": best.cost, "failed": best.failed})


def _wandering(metrics: Metrics) -> float:
    """Orders candidates that the cost cannot, such as those that never settle."""
    return float(np.nan_to_num(metrics["itae"].mean(), nan=np.inf))
