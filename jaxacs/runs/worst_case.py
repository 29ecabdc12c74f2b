"""`worst_case`, and the scenario that replays what it found."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from jaxacs.core.errors import warn_of
from jaxacs.engine import Engine
from jaxacs.files.json_files import as_stored
from jaxacs.files.scenario.source import units_as_written
from jaxacs.report.terminal.worst_case import show_worst_case
from jaxacs.runs.feedback import Feedback
from jaxacs.runs.output import FilePath, Output, Result, output_in, within
from jaxacs.simulation.scoring.metrics import is_margin
from jaxacs.studies.campaign import with_margins
from jaxacs.studies.study import Study
from jaxacs.studies.warning_checks import with_warnings
from jaxacs.studies.worst_case import WorstCase, check_search, search

REPLAY = "worst.toml"
_FIGURES = ("controller", "metric", "value", "status", "runs", "gradient_runs")


@dataclass(frozen=True, kw_only=True, repr=False)
class WorstResult(Result, WorstCase):
    """What `worst_case` returns."""

    def __repr__(self) -> str:
        return f"<Worst case of {self.controller}: {self.metric} = {self.value:.4g}; {self.status}>"

    def show(self) -> None:
        show_worst_case(self, self.summary, self._given, units_as_written(self._given).metrics[self.metric])

    def _write(self, output: Output) -> None:
        truth = {path: found.value for path, found in self.sensitivities.items()}
        output.save_case(REPLAY, self.scenario, truth, "monte_carlo.cases_from")


@with_warnings
def worst_case(
    scenario: Study,
    metric: str,
    controller: str | None = None,
    *,
    starts: int = 64,
    steps: int = 24,
    quantile: float = 0.999,
    lowest: bool = False,
    gradient: bool = True,
    out: FilePath | None = None,
    force: bool = False,
    watch: Callable[[], None] = lambda: None,
    engine: Engine | str = "auto",
    progress: bool | Feedback = True,
) -> WorstResult:
    """Search the dispersions' bounds for the draw with the highest metric. A flight that fails is worse than any.

    Args:
        scenario: From `load`, with any changes.
        metric: Its name.
        controller: By default the first.
        starts: How many points to climb from.
        steps: In each of the two climbs.
        quantile: How far to follow a normal distribution that has no bound.
        lowest: Low is bad, for this metric. For a stability margin that goes without saying.
        gradient: Climb by gradient, if the metric has one, and otherwise by random moves.
        out: A folder for the results.
        force: Replace any results that `out` already holds.
        watch: Is called after each step.
        engine: "auto", "kernel", "cuda" or "xla".
        progress: Show it, if this runs in a terminal or a notebook.
    """
    engine = Engine.of(engine)
    with within(scenario):
        name = check_search(scenario, metric, controller, starts, steps, quantile)
    if is_margin(scenario, metric):
        if not scenario.has_margins:
            warn_of(scenario.margins.warnings(scenario, name))
        scenario, lowest = with_margins(scenario), True
    with output_in(out, scenario, force) as output, within(scenario):
        if output:
            output.folder.reserve(REPLAY, "summary.json")
        with Feedback.of(progress).bar(f"Searching {name}", 2 * steps) as advance:

            def step_taken() -> None:
                advance(1)
                watch()

            found = search(scenario, metric, name, starts, steps, quantile, lowest, gradient, step_taken, engine)
        summary = {
            "command": "worst-case",
            **{key: getattr(found, key) for key in _FIGURES},
            "starts": starts,
            "steps": steps,
            "quantile": quantile,
            "lowest": lowest,
            "noise": found.noise and found.noise._asdict(),
            "step_check": found.step_check and found.step_check._asdict(),
            **engine.summary,
            "sensitivities": {path: one._asdict() for path, one in found.sensitivities.items()},
        }
        result = WorstResult(**vars(found), summary=as_stored(summary), _given=scenario)
        result._write_to(output)
    return result
