"""What a finer integration step would make of a rare failure's probability."""

from __future__ import annotations

import numpy as np

from jaxacs.engine.task import joined, rows_of
from jaxacs.studies.rare.estimate import Tail
from jaxacs.studies.rare.flights import Flights
from jaxacs.studies.rare.problem import Points
from jaxacs.studies.step_check import StepCheck, check_cases
from jaxacs.studies.step_check.changes import Changes, Reflight

_OF_EACH = 64


def check_step(flights: Flights, tail: Tail, usual: Points, examples: Points) -> tuple[StepCheck, list[float]]:
    """Fly some `usual` cases again, and some `examples` of failures, or else of the cases that came nearest.

    The list has the probability at the finer step, and then were the changes twice as large. The requirement is doubted
    if the first lies outside the interval.
    """
    target, usual = flights.target, rows_of(usual, slice(_OF_EACH))
    rows, fair = flights.rows(joined([usual, rows_of(examples, slice(_OF_EACH))])), len(usual.normals)
    (low, high), finer = tail.estimate.bounds(), list[float]()

    def probability(changes: Changes) -> float:
        before, after = target.scores(changes.coarse), target.scores(changes.real)
        # Too few usual cases are flown to show a rare one. So one that newly fails says that failure is not rare.
        if (newly := np.mean((after.shortfalls - before.shortfalls)[:fair] * (before.shortfalls[:fair] == 0))) > high:
            return float(newly)
        before, after = rows_of((before, after), slice(fair, None))
        kept = after.shortfalls.sum() / before.shortfalls.sum() if before.shortfalls.any() else 0
        finite = np.isfinite(before.responses)
        rise = np.median(after.responses[finite] - before.responses[finite]) if finite.any() else 0
        # If the failures rise, so do the cases just short of the limit, which the curve counts.
        lowered, own = tail.beyond(np.array([target.limit - max(rise, 0), target.limit])).mean(axis=0)
        return float(min(tail.estimate.probability * kept * lowered / own if own else lowered, 1))

    def doubted(changes: Changes) -> list[str]:
        finer.append(probability(changes))
        return [] if low <= finer[0] <= high else [target.name]

    def reflight(substeps: int) -> Reflight:
        return Reflight(flights.engine.aside(), target.study, target.controller, flights.seed, rows, fair, substeps)

    check = check_cases(target.study, reflight, lambda _: flights.columns(rows), {target.name: target.terms}, doubted)
    return check, finer
