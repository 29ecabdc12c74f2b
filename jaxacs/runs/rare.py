"""`rare`: a very small probability of failing, on this machine or on a cluster, and its files."""

from __future__ import annotations

import logging
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.core.modelling.model import unit_at
from jaxacs.engine import Engine
from jaxacs.engine.record import merged
from jaxacs.files.csv.writing import write_csv
from jaxacs.files.json_files import as_stored
from jaxacs.files.scenario.source import units_as_written
from jaxacs.report.quantities import Unit, unit_for
from jaxacs.report.terminal.rare import show_rare
from jaxacs.runs.executor import ClusterSize, executor_for
from jaxacs.runs.feedback import Feedback
from jaxacs.runs.output import FilePath, Output, Result, chosen_controllers, output_in, refuse_both, within
from jaxacs.runs.storage.identity import identity_of, records_code
from jaxacs.runs.storage.journal import Journal
from jaxacs.runs.storage.replay_check import TOLERANCES
from jaxacs.simulation.checks.idealisations import idealisations
from jaxacs.studies.campaign import sized
from jaxacs.studies.jobs import Job
from jaxacs.studies.rare import RareEvent, investigate
from jaxacs.studies.rare.failure_event import FailureEvent
from jaxacs.studies.rare.flights import Flights
from jaxacs.studies.rare.problem import Points
from jaxacs.studies.rare.replays import WANTED, Replay
from jaxacs.studies.rare.search import RUNS, TOLERANCE, Search, check_effort
from jaxacs.studies.rare.subset import Repeat
from jaxacs.studies.study import Study
from jaxacs.studies.warning_checks import with_warnings

_RECORD, _NEAREST = "search.json", "nearest.toml"
_FAILURES = [f"failure-{number + 1}.toml" for number in range(WANTED)]
_FILES = ("summary.json", "curve.csv", "probability.png", "failures.png", _NEAREST, *_FAILURES)
_FIGURES = ("requirement", "controller", "probability", "low", "high", "abrupt", "runs", "repeats", "verdict")
# Its warnings also reach any log that a program keeps, but Python is not to print them twice.
_log = logging.getLogger("jaxacs.rare")
_log.addHandler(logging.NullHandler())


@dataclass(frozen=True, kw_only=True, repr=False)
class RareResult(Result, RareEvent):
    """What `rare` returns."""

    _target: FailureEvent

    def __repr__(self) -> str:
        found = f"under {self.high:.2g}" if self.probability is None else f"{self.probability:.3g}"
        return f"<Rare failures of {self.requirement} under {self.controller}: probability {found}; {self.verdict}>"

    @property
    def passed(self) -> bool:
        """Whether the `verdict` is a pass."""
        return self.verdict == "pass"

    def show(self) -> None:
        unit = units_as_written(self._given).limits[self.requirement]
        show_rare(self, self.summary, unit, _units_of_traits(self, self._given))

    def _write(self, output: Output) -> None:
        from jaxacs.report.rare import plot_probability, plot_traits  # Matplotlib is slow to import

        (folder, source), target = output, self._target
        folder.save_scenario("scenario.toml", source)
        for name, case in replays(self).items():
            output.save_case(name, case.scenario, case.draws)
        write_csv(folder.file("curve.csv"), [self.curve])
        unit = source.units.metrics.get(target.column, target.accumulator.unit)
        plot_probability(self, target, unit, folder.file("probability.png"))
        if self.traits:
            plot_traits(self.traits, _units_of_traits(self, self._given), folder.file("failures.png"))


@with_warnings
def rare(
    scenario: Study,
    requirement: str | None = None,
    controller: str | None = None,
    *,
    runs: int = RUNS,
    tolerance: float = TOLERANCE,
    seed: int | None = None,
    gradient: bool = True,
    out: FilePath | None = None,
    force: bool = False,
    resume: bool = False,
    scheduler: str | None = None,
    engine: Engine | str = "auto",
    progress: bool | Feedback = True,
) -> RareResult:
    """The probability that a case fails a requirement, over the dispersions and the noise, with a 95 % interval.

    Args:
        scenario: From `load`, with any changes.
        requirement: Its name, which is needed if there are several.
        controller: By default the first that the requirement binds.
        runs: The most flights to spend.
        tolerance: It stops sooner, once the interval is within this share of the estimate.
        seed: Picks the draws and the noise, in place of `monte_carlo.seed`.
        gradient: Make a second estimate, by importance sampling.
        out: A folder that keeps each part of the search as it ends, and then the results.
        force: Replace any results that `out` already holds.
        resume: Finish the search in `out`.
        scheduler: The address of a Dask cluster to fly on. It needs `out`.
        engine: "auto", "kernel", "cuda" or "xla".
        progress: Show it, if this runs in a terminal or a notebook.
    """
    check_effort(runs, tolerance)
    refuse_both(force, resume)
    if scheduler and out is None:
        raise InputError("a cluster's results are stored as they land; give `out`", "scheduler")
    scenario, feedback = sized(scenario, seed=seed), Feedback.of(progress)
    engine = Engine.of(engine, is_client=bool(scheduler))
    with within(scenario), feedback.working("compiling"):
        target = FailureEvent(scenario, requirement, controller)
        chosen_controllers(scenario, target.controller)
        flights = Flights(target, engine)
    with output_in(out, scenario, force, resume) as output:
        began, names = time.perf_counter(), [target.controller]
        if output:
            _begin(output, target, {"--requirement": target.name, "--runs": runs, "--tolerance": tolerance}, feedback)
        elsewhere = (_SearchWorker.on_a_cluster, target.name, target.controller)
        with executor_for(_SearchWorker(flights), scheduler, output and output.source, names, *elsewhere) as executor:
            with feedback.working("compiling on the workers"):
                executor.compile()
            with feedback.bar("runs, of at most", runs) as advance:
                journal = Journal(output and output.folder, "search", executor, advance, feedback.warn)
                _require_same_physics(journal, flights)
                search = Search(flights, journal, scenario.monte_carlo.seed, runs, tolerance)
                found = investigate(scenario, flights, search, gradient)
        effort = {"seed": scenario.monte_carlo.seed, "most_runs": runs, "tolerance": tolerance}
        effort["seconds"] = time.perf_counter() - began
        flown_by = merged([engine.summary, executor.flown_by])
        summary = as_stored(_described(found, target, scenario) | effort | flown_by)
        result = RareResult(**vars(found), summary=summary, _given=scenario, _target=target)
        result._write_to(output)
    for warning in result.warnings:
        _log.warning(f"warning: {warning}")
    return result


def replays(found: RareEvent) -> dict[str, Replay]:
    """The cases that can be flown again, by the names of their files."""
    return {_NEAREST: found.nearest} if found.nearest else dict(zip(_FAILURES, found.failures, strict=False))


def _units_of_traits(found: RareEvent, scenario: Study) -> dict[str, Unit]:
    return {
        path: unit_for(path, unit_at(scenario, path)) if trait.usual.dtype.kind == "f" else ""
        for path, trait in found.traits.items()
    }


def _begin(output: Output, target: FailureEvent, options: Mapping[str, Any], feedback: Feedback) -> None:
    """Check this search against the folder's record of it, or make that record."""
    (folder, source), identity = output, identity_of(output.source, [target.controller])
    if begun := output.begun(_RECORD, identity, "search", options=dict):
        output.require_options(begun, options)
        if not records_code(begun["identity"]):
            identity = begun["identity"]  # so that it warns for as long as the folder holds those jobs
            feedback.warn(
                f"{folder.path} was begun by a release that did not record its code. A change that touches none of the "
                "cases that are flown again would be mixed in; to be sure, start afresh with --force"
            )
    folder.reserve(*_FILES)
    folder.write_json(_RECORD, {"identity": identity, "options": options})
    folder.save_scenario("scenario.toml", source)


def _require_same_physics(journal: Journal, flights: Flights) -> None:
    """Refuse to go on unless the cases that a stored repeat has kept fly as they did."""
    stored = (journal.stored(name, Repeat) for name in journal.names("repeat-*"))
    if repeat := next((one for one in stored if one and len(one.responses)), None):
        again = flights.score(Points(repeat.normals, repeat.noise.astype(np.uint32))).responses
        if not np.allclose(again, repeat.responses, *TOLERANCES[flights.target.study.simulation.precision]):
            raise journal.refusal_of_other_physics()


def _described(found: RareEvent, target: FailureEvent, scenario: Study) -> dict[str, Any]:
    cases = [{"file": name, "value": case.value, "status": case.status} for name, case in replays(found).items()]
    return {
        "command": "rare",
        **{key: getattr(found, key) for key in _FIGURES},
        "passed": found.verdict == "pass",
        "terms": target.terms,
        "failures": [] if found.nearest else cases,
        "nearest": cases[0] if found.nearest else None,
        "importance": found.importance and found.importance._asdict(),
        "without_importance": found.without_importance,
        "outlasting": found.outlasting,
        "traits": {path: trait.summary for path, trait in found.traits.items()},
        "step_check": found.step_check and found.step_check._asdict() | {"probability": found.finer},
        "warnings": found.warnings,
        "idealisations": idealisations(scenario),
    }


class _SearchWorker:
    """One machine's part in a search."""

    def __init__(self, flights: Flights) -> None:
        self._flights, self.engine, self.threads = flights, flights.engine, flights.engine.workers

    @staticmethod
    def on_a_cluster(study: Study, engine: Engine, _: ClusterSize, requirement: str, controller: str) -> _SearchWorker:
        return _SearchWorker(Flights(FailureEvent(study, requirement, controller), engine))

    def compile(self) -> None:
        """Its flights were compiled when they were made."""

    def do(self, job: Job) -> Any:
        return job.do(self._flights)
