"""A few of a search's cases as scenarios of their own, which `sim` flies to the very same figure."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxacs.engine.task import rows_of
from jaxacs.studies.monte_carlo import MonteCarlo
from jaxacs.studies.rare.flights import Flights
from jaxacs.studies.rare.problem import Points
from jaxacs.studies.study import Study
from jaxacs.studies.worst_case import replayed

# The failures that are sought for replay.
WANTED = 3
# The most examples that are flown alone to find them.
_TRIED = 12


class Replay(NamedTuple):
    """`scenario` flies the `draws` as its truth. Its metric is exactly `value`, which is NaN if it diverges."""

    scenario: Study
    draws: Mapping[str, Any]
    value: float
    status: str


def failures(study: Study, flights: Flights, examples: Points) -> list[Replay]:
    """Distinct ones that fail when flown alone too: a loop that chatters magnifies the rounding of another program."""
    target, found = flights.target, list[Replay]()
    firsts = np.unique(examples.identities, axis=0, return_index=True)[1]
    for row in np.sort(firsts)[:_TRIED]:
        one = replay(study, flights, rows_of(examples, [row]))
        if one.status != "ok" or not target.sign * (one.value - target.terms["limit"]) <= 0:
            found.append(one)
        if len(found) == WANTED:
            break
    return found


def replay(study: Study, flights: Flights, point: Points) -> Replay:
    """Of the first row."""
    target, (draws, case) = flights.target, rows_of((flights.draws(point.normals)[0], flights.cases(point)), 0)
    alone = study.replaced("dispersions", OrderedDict()).replaced("monte_carlo", MonteCarlo(seed=int(flights.seed)))
    alone = alone.with_truth(draws).set("simulation.seed", flights.seed).set("simulation.case", case)
    return Replay(alone, draws, *replayed(alone, target.controller, target.terms["metric"], flights.engine))
