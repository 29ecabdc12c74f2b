"""Running a search: keeping its best, and judging that on cases that it has never seen."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxacs.simulation.checks.coverage import untested_warnings
from jaxacs.simulation.scoring.metrics import metrics_of, possible_metrics
from jaxacs.studies.optimisation.descent import Move
from jaxacs.studies.optimisation.margins import TunedMargins
from jaxacs.studies.optimisation.problem import OptimisationProblem
from jaxacs.studies.optimisation.risk import CandidateScore, Metrics, PairedComparison
from jaxacs.studies.optimisation.tables import Goal
from jaxacs.studies.requirements import shortfalls
from jaxacs.studies.study import Study
from jaxacs.studies.verdicts import Verdict

if TYPE_CHECKING:
    import pandas as pd

HISTORY = ("step", "cost", "validation_cost", "failed", "masked", "clipped", "median_gradient", "largest_gradient")
EXPLODED = 1e3
_VALIDATE_EVERY = 5
_MARGIN = 2.0


class Progress(NamedTuple):
    """All that a search needs to go on. `best` did best on the validation cases; `history` has a row for each step."""

    last: Move
    best: np.ndarray
    standing: CandidateScore
    history: np.ndarray

    @property
    def step(self) -> int:
        return len(self.history) - 1

    @property
    def validated(self) -> bool:
        """Whether the last step was tried on the validation cases, so that `best` may be new."""
        return not math.isnan(self.history[-1, HISTORY.index("validation_cost")])


Watcher = Callable[[Progress, Mapping[str, Any]], None]
"""Is told of each step, with the best values so far by path: none while the start is still the best."""


@dataclass(frozen=True)
class Optimised:
    """What a search found.

    `scenario` holds the new `values`, which are by path. If they did no better on the held-out cases, it is the
    scenario as given, and `values` is empty. `held_out` compares the search's best with the start either way.
    After supervised training, `closed_loop` compares their costs in flight, if the scenario has a cost.
    `shortcomings` says what still fails with the values that are kept, whatever the verdict.
    In place of the `margins` there may be the reason why it has none.
    `margins_held_out` judges the share of cases that keep them, if one was asked for.
    """

    scenario: Study
    controller: str
    values: Mapping[str, Any]
    goal: Goal
    held_out: PairedComparison
    history: pd.DataFrame
    interrupted: bool
    warnings: tuple[str, ...]
    closed_loop: PairedComparison | None = None
    shortcomings: tuple[str, ...] = ()
    margins: TunedMargins | str = "they are worked out only for tuning"
    margins_held_out: Verdict | None = None

    @property
    def verdict(self) -> str:
        """`improved`, `safer`, `inconclusive` or `not_improved`."""
        return self.held_out.verdict

    @property
    def limits_met(self) -> bool:
        is_proven = self.margins_held_out is None or self.margins_held_out.verdict == "pass"
        return is_proven and (self.held_out.after if self.values else self.held_out.before).excess == 0


def optimise(
    study: Study,
    controller: str,
    problem: OptimisationProblem,
    search: Callable[[Move, range], Iterator[Move]],
    steps: int,
    watch: Watcher | None = None,
    resume: Progress | None = None,
) -> Optimised:
    """Run `search` until it has taken `steps` in all. An interrupt ends it early, with its best so far."""
    import pandas as pd

    space, interrupted = problem.space, False
    progress = resume or _begin(problem)
    try:
        for move in search(progress.last, range(progress.step, steps)):
            progress = _advance(problem, progress, move, steps)
            if watch:
                watch(progress, {} if np.array_equal(progress.best, space.origin) else space.values(progress.best))
    except KeyboardInterrupt:
        interrupted = True
    before, after = problem.scores([space.origin, progress.best], problem.held_out)
    held_out = PairedComparison.of(before, after, problem.goal)
    held_out = held_out._replace(
        before=problem.penalised(held_out.before, space.origin), after=problem.penalised(held_out.after, progress.best)
    )
    accepted = held_out.verdict != "not_improved"
    history = pd.DataFrame(progress.history, columns=list(HISTORY)).astype({"step": int})
    metrics, standing = (after, held_out.after) if accepted else (before, held_out.before)
    reached = {name: risks[accepted] for name, risks in held_out.metrics.items()}
    shortcomings = (
        *_failures(study, controller, metrics, standing, held_out.cases),
        *_unmet_limits(study, problem.goal, reached),
    )
    goals = (name for name in (*problem.goal.cost, *problem.goal.limits) if name in metrics)
    untested = untested_warnings(possible_metrics(study, controller), goals, lambda key: np.asarray(metrics[key]))
    return Optimised(
        space.applied(study, progress.best) if accepted else study,
        controller,
        space.values(progress.best) if accepted else {},
        problem.goal,
        held_out,
        history,
        interrupted,
        (*_warnings_due(study, problem, progress, history), *untested, *shortcomings),
        shortcomings=shortcomings,
    )


def _unmet_limits(study: Study, goal: Goal, reached: Mapping[str, float]) -> Iterator[str]:
    for name, limit in goal.limits.items():
        if not reached[name] <= limit:
            unit = metrics_of(study)[name].unit
            yield f"the limit on {name} is not met: {reached[name]:.4g} against {limit:.4g} {unit}".rstrip()


def _failures(study: Study, controller: str, metrics: Metrics, standing: CandidateScore, cases: int) -> Iterator[str]:
    if standing.failed:
        yield f"{standing.failed:,} of the {cases:,} held-out cases still fail, and the cost leaves them out"
    columns = {**metrics, "ok": np.ones(cases, bool)}  # a case that is not ok has no values, and so fails too
    for name, requirement in study.requirements.items():
        if requirement.binds(controller) and requirement.metric in metrics and requirement.interpretation == "ensemble":
            failures = np.count_nonzero(shortfalls(name, requirement.terms, columns.__getitem__))
            if failures > (1 - requirement.probability) * cases:
                yield f"{failures:,} of the {cases:,} held-out cases still fail requirements.{name}"


def _validate(problem: OptimisationProblem, point: np.ndarray) -> CandidateScore:
    return problem.penalised(
        CandidateScore.of(problem.scores([point], problem.validation)[0], problem.goal, _MARGIN), point
    )


def _row(**figures: float) -> np.ndarray:
    return np.array([[figures.get(name, math.nan) for name in HISTORY]])


def _begin(problem: OptimisationProblem) -> Progress:
    origin = problem.space.origin
    standing = _validate(problem, origin)
    return Progress(Move(origin, {}, {}), origin, standing, _row(step=0, validation_cost=standing.cost))


def _advance(problem: OptimisationProblem, progress: Progress, move: Move, steps: int) -> Progress:
    step, record = progress.step + 1, dict(move.record)
    if step % _VALIDATE_EVERY == 0 or step in (1, steps):
        standing = _validate(problem, move.point)
        record["validation_cost"] = standing.cost
        if standing < progress.standing:
            progress = progress._replace(best=move.point, standing=standing)
    return progress._replace(last=move, history=np.concatenate([progress.history, _row(step=step, **record)]))


def _warnings_due(study: Study, problem: OptimisationProblem, progress: Progress, history: Any) -> Iterator[str]:
    space = problem.space
    if study.monte_carlo.cases_from:
        yield "monte_carlo.cases_from was not used: a search needs fresh cases, which it draws from [dispersions]"
    if exploded := int((history["median_gradient"] > EXPLODED).sum()):
        remedy = "start from calmer values, set `truncate` to a few settling times, or tune with --method cmaes"
        yield f"gradients exploded in {exploded} of {progress.step} steps, as they do in a chattering loop; {remedy}"
    if masked := int(history["masked"].sum()):
        yield f"{masked:,} cases had a gradient that was not finite, and were left out of their steps"
    if "felt" in progress.last.memory and (
        numb := [name for name, felt in space.split(progress.last.memory["felt"]).items() if not felt.any()]
    ):
        cause = "it has no effect on the cost, or acts only through a switch, which --method cmaes can see past"
        yield f"the gradient of {', '.join(numb)} was always zero: {cause}"
    low, high = space.bounds
    pressed = space.split(((progress.best <= low) | (progress.best >= high)) & (low < high))
    if names := [name for name, flags in pressed.items() if flags.any()]:
        yield f"{', '.join(names)} ended on a bound, so wider bounds may do better"
