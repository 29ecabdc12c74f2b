"""One design, ready to fly any of its cases on the very loop that a campaign flies."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jaxacs.core.errors import InputError, RunError
from jaxacs.engine import Engine
from jaxacs.engine.cuda.driver import CardError
from jaxacs.engine.task import joined, rows_of
from jaxacs.simulation.results import known_warnings
from jaxacs.studies.campaign import Campaign
from jaxacs.studies.requirements import shortfalls
from jaxacs.studies.step_check.changes import Columns, columns_of
from jaxacs.studies.study import Study
from jaxacs.studies.sweep.grid import Grid, ParameterLevel, design_of, require_flown
from jaxacs.studies.tuning import best_gains, tuning_problem

MAX_CASES = 1_000_000
MAX_FLIGHTS = 1_000_000_000
MAX_LOOPS = 200
# In cases. It bounds the memory that their histories take before they are dropped.
_CHUNK = 65_536


class Impossible(Exception):
    """The values of one design contradict each other, or its controller cannot be synthesised or tuned."""


class SweptDesign(NamedTuple):
    """The scenario with its swept values, any `gains` that were tuned for it, by path, and its own warnings."""

    study: Study
    gains: Mapping[str, Any]
    warnings: Sequence[str]


@dataclass(frozen=True)
class Trade:
    """How the designs of one study are flown. If each `has_every_core`, no other flies beside it."""

    controllers: Sequence[str]
    engine: Engine
    retune: bool
    has_every_core: bool

    def design(self, study: Study, levels: Sequence[ParameterLevel]) -> SweptDesign:
        with _as_impossible():
            design = design_of(study, levels)
            design, gains, warnings = _retuned(design, self.engine) if self.retune else SweptDesign(design, {}, ())
        return SweptDesign(design, gains, [*known_warnings(design, tuple(design.drawn())), *warnings])

    def flights(self, design: Study) -> DesignFlights:
        with _as_impossible():
            return DesignFlights(Campaign(design, self.controllers, self.engine, chunk=_CHUNK), self.has_every_core)


def checked_trade(grid: Grid, trade: Trade) -> Trade:
    """With any retuning that the grid implies. It refuses what is too large, or would give a false picture."""
    trade = replace(trade, retune=trade.retune or grid.needs_retuning)
    study, cases = grid.study, grid.study.monte_carlo.cases
    if cases > MAX_CASES:
        raise InputError(f"found {cases:,}, and a design flies at most {MAX_CASES:,}; give fewer", "monte_carlo.cases")
    if (flights := len(grid) * cases * len(trade.controllers)) > MAX_FLIGHTS:
        found = f"found {len(grid):,} designs of {cases:,} cases, which is {flights:,} flights"
        raise InputError(f"{found}, and the limit is {MAX_FLIGHTS:,}; give fewer values or fewer cases", "sweep")
    if (loops := math.prod(len(one.levels) for one in grid.parameters if one.shapes_the_loop)) > MAX_LOOPS:
        found = f"its names and settings make {loops:,} different loops to compile, and the limit is {MAX_LOOPS}"
        raise InputError(f"{found}; give fewer of them", "sweep")
    for parameter in grid.parameters:
        require_flown(study, parameter)
    if trade.retune:
        problem, settings = tuning_problem(study, trade.engine)
        if problem.controller not in trade.controllers:
            raise InputError(
                f"{problem.controller!r} is tuned, but does not fly; add it, or tune another", "tune.controller"
            )
        for parameter, tuned in itertools.product(grid.parameters, settings.ranges(study)):
            if tuned in parameter.paths:
                raise InputError(f"{tuned} is tuned too; take it out of one of the two", f'sweep."{parameter.name}"')
    return trade


class DesignFlights:
    def __init__(self, campaign: Campaign, has_every_core: bool) -> None:
        self.campaign, self._has_every_core = campaign, has_every_core
        self.draws = campaign.draw(range(campaign.study.monte_carlo.cases))

    def columns(self, controller: str, cases: np.ndarray) -> Columns:
        """A metric that only another controller has is NaN, as it is in a campaign."""
        chunks = (cases[first : first + _CHUNK] for first in range(0, len(cases), _CHUNK))
        flown = columns_of(joined([self._fly(controller, chunk) for chunk in chunks]))
        return {**dict.fromkeys(self.campaign.metrics, np.full(len(cases), np.nan)), **flown}

    def tested(self, metric: str, columns: Columns) -> np.ndarray:
        """Which cases say anything of the metric."""
        needed = self.campaign.metrics[metric].tested_by
        return np.ones_like(columns["ok"]) if needed is None else columns[needed] != 0

    def shortfalls(self, requirement: str, columns: Columns) -> np.ndarray:
        """How far each case falls short, from 0 to 1; NaN for one that does not test the requirement."""
        terms = self.campaign.study.requirements[requirement].terms
        return np.where(
            self.tested(terms["metric"], columns), shortfalls(requirement, terms, columns.__getitem__), np.nan
        )

    @property
    def requirements(self) -> list[str]:
        """Those whose metric some controller that flies has."""
        return [name for name, one in self.campaign.study.requirements.items() if one.metric in self.campaign.metrics]

    def _fly(self, controller: str, cases: np.ndarray) -> Any:
        draws = rows_of(self.draws, cases)
        return self.campaign.outcome(controller, draws, cases, on_every_core=self._has_every_core)._replace(columns={})


def _retuned(design: Study, engine: Engine) -> SweptDesign:
    assert design.tune is not None  # as `checked_trade` demands
    found = best_gains(design, engine)
    if found.interrupted:  # a tuning on its own would go on with its best so far
        raise KeyboardInterrupt
    gains = {path: found.scenario.nominal(path) for path in design.tune.ranges(design)}
    # What still fails is for the verdicts to tell.
    return SweptDesign(
        found.scenario, gains, [f"tune: {text}" for text in found.warnings if text not in found.shortcomings]
    )


@contextmanager
def _as_impossible() -> Iterator[None]:
    try:
        yield
    except CardError:  # which is no fault of the design's
        raise
    except (InputError, RunError) as error:
        raise Impossible(str(error)) from error
