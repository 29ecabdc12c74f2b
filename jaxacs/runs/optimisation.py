"""`tune` and `train`, which keep their best values in the results folder as they go."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.engine import Engine
from jaxacs.files.csv.writing import write_csv
from jaxacs.files.json_files import as_stored
from jaxacs.files.readers.recordings import read_telemetry
from jaxacs.files.readers.weights import save_weights
from jaxacs.report.terminal import say_engine
from jaxacs.report.terminal.optimisation import show_changes, show_findings, show_margins, show_margins_held_out
from jaxacs.runs.feedback import Feedback
from jaxacs.runs.output import FilePath, Output, Result, output_in, within
from jaxacs.runs.storage.checkpoint import Checkpoint
from jaxacs.studies import training, tuning
from jaxacs.studies.optimisation.margins import TunedMargins
from jaxacs.studies.optimisation.recordings import Recording
from jaxacs.studies.optimisation.risk import CONFIDENCE, PairedComparison
from jaxacs.studies.optimisation.search import Optimised, Progress, Watcher
from jaxacs.studies.study import Study
from jaxacs.studies.warning_checks import with_warnings

_FINDINGS = ("summary.json", "history.csv", "convergence.png")
_CHECKPOINT, _WEIGHTS = "checkpoint.safetensors", "weights.safetensors"


@dataclass(frozen=True, kw_only=True, repr=False)
class Tuned(Result, Optimised):
    """What `tune` returns."""

    def __repr__(self) -> str:
        costs = f"cost {self.held_out.before.cost:.4g} to {self.held_out.after.cost:.4g}"
        return f"<{type(self).__name__} {self.controller}: {self.verdict}; {costs}>"

    def show(self) -> None:
        self._show_values()
        say_engine(self.summary)
        show_findings(self)

    def _show_values(self) -> None:
        show_changes(self._given, self, self.summary["parameters"], "tuned.toml")
        show_margins(self.margins)
        if self.margins_held_out:
            show_margins_held_out(self.margins_held_out, self._given)

    def _write(self, output: Output) -> None:
        from jaxacs.report.convergence import plot_convergence  # Matplotlib is slow to import

        self._write_values(output)
        write_csv(output.folder.file("history.csv"), [self.history])
        plot_convergence(self, output.folder.file("convergence.png"))

    def _write_values(self, output: Output) -> None:
        _write_tuned(output, self.values)


@dataclass(frozen=True, kw_only=True, repr=False)
class Trained(Tuned):
    """What `train` returns."""

    def _show_values(self) -> None:
        show_changes(self._given, self, self.summary["parameters"], "trained.toml")

    def _write_values(self, output: Output) -> None:
        _write_trained(output, self.controller, self.values)


@with_warnings
def tune(
    scenario: Study,
    *,
    out: FilePath | None = None,
    force: bool = False,
    watch: Watcher | None = None,
    engine: Engine | str = "auto",
    progress: bool | Feedback = True,
) -> Tuned:
    """Optimise what the scenario's `[tune]` table names.

    Args:
        scenario: From `load`, with any changes.
        out: A folder that keeps the best values as they are found, and then the results.
        force: Replace any results that `out` already holds.
        watch: Is called after each step, with the search's progress and the best values so far by path.
        engine: "auto", "kernel", "cuda" or "xla".
        progress: Show it, if this runs in a terminal or a notebook.
    """
    engine = Engine.of(engine)
    with within(scenario):
        problem, settings = tuning.tuning_problem(scenario, engine)
    with output_in(out, scenario, force) as output, within(scenario):

        def keep(latest: Progress, values: Mapping[str, Any]) -> None:
            if output:
                _write_tuned(output, values)
                output.folder.write_json("summary.json", {"command": "tune", "complete": False, "steps": latest.step})
                output.folder.commit()

        if output:
            output.folder.reserve("tuned.toml", *_FINDINGS)
        with _watching(f"Tuning {problem.controller}", range(settings.steps), keep, watch, progress) as watcher:
            found = tuning.tune(scenario, watch=watcher, engine=engine)
        summary = {
            "command": "tune",
            "method": settings.method,
            "differentiation": problem.mode if settings.method == "gradient" else None,
            "parameters": _changes(scenario, found, settings.ranges(scenario)),
        }
        summary["margins_held_out"] = found.margins_held_out and found.margins_held_out._asdict()
        summary |= _margins(found.margins) | engine.summary | _findings(found)
        result = Tuned(**vars(found), summary=as_stored(summary), _given=scenario)
        result._write_to(output)
    return result


@with_warnings
def train(
    scenario: Study,
    telemetry: Sequence[Recording | FilePath] | None = None,
    *,
    out: FilePath | None = None,
    force: bool = False,
    resume: Progress | bool | None = None,
    watch: Watcher | None = None,
    engine: Engine | str = "auto",
    progress: bool | Feedback = True,
) -> Trained:
    """Train a controller's networks, as the scenario's `[train]` table says.

    Args:
        scenario: From `load`, with any changes.
        telemetry: Fit these in place of simulated flights: CSV files, or what `read_telemetry` gives.
        out: A folder that keeps a checkpoint and the best weights as they are found, and then the results.
        force: Replace any results that `out` already holds.
        resume: True goes on from the checkpoint in `out`. It may also be any progress that `watch` was told of.
        watch: Is called after each step, with the search's progress and the best values so far by path.
        engine: "auto", "kernel", "cuda" or "xla".
        progress: Show it, if this runs in a terminal or a notebook.
    """
    engine, feedback = Engine.of(engine), Feedback.of(progress)
    files = [Path(one) for one in telemetry or () if not isinstance(one, Recording)]
    if out is not None and len(files) < len(telemetry or ()):
        raise InputError("a checkpoint records its files; give their paths, or `save` the result", "telemetry")
    recordings = None if telemetry is None else list(_recordings(telemetry, scenario))
    with within(scenario):
        settings, name = training.training_goal(scenario, supervised=telemetry is not None)
    with output_in(out, scenario, force, resume is True, files) as output, within(scenario):
        start, checkpoint = resume if isinstance(resume, Progress) else None, None
        if output:
            folder, checkpoint = output.folder, Checkpoint(output.folder.path / _CHECKPOINT, output.source, files)
            if folder.resumed and not checkpoint.path.exists():
                raise InputError(f"{folder.path} holds results but no checkpoint; choose another folder", "--resume")
            start = checkpoint.load(feedback.warn) if folder.resumed else start
            folder.reserve(_CHECKPOINT, _WEIGHTS, "trained.toml", *_FINDINGS, *output.source.portable(folder.path)[1])

        def keep(latest: Progress, values: Mapping[str, Any]) -> None:
            if output and checkpoint:
                output.folder.commit()
                checkpoint.save(latest)
                _write_trained(output, name, values)
                output.folder.write_json("summary.json", {"command": "train", "complete": False, "steps": latest.step})

        steps = range(start.step if start else 0, settings.steps)
        with _watching(f"Training {name}", steps, keep, watch, feedback) as watcher:
            found = training.train(scenario, recordings, watch=watcher, resume=start, engine=engine)
        parameters = _changes(scenario, found, settings.ranges(scenario) if settings.mode == "loop" else ())
        summary = {"command": "train", "mode": settings.mode, "weights": _WEIGHTS, "parameters": parameters}
        result = Trained(**vars(found), summary=as_stored(summary | engine.summary | _findings(found)), _given=scenario)
        result._write_to(output)
    return result


@contextmanager
def _watching(
    title: str, steps: range, keep: Watcher, watch: Watcher | None, progress: bool | Feedback
) -> Iterator[Watcher]:
    """It will `keep` the best values whenever they are reviewed, so that not even a kill loses them."""
    with Feedback.of(progress).bar(f"{title} (the first step compiles)", steps.stop, steps.start) as advance:

        def watcher(latest: Progress, best: Mapping[str, Any]) -> None:
            if latest.validated:
                keep(latest, best)
            advance(1)
            if watch:
                watch(latest, best)

        yield watcher


def _recordings(telemetry: Iterable[Recording | FilePath], scenario: Study) -> Iterator[Recording]:
    for one in telemetry:
        yield from [one] if isinstance(one, Recording) else read_telemetry(one, scenario)


def _write_tuned(output: Output, values: Mapping[str, Any]) -> None:
    output.folder.save_scenario("tuned.toml", output.source.changed(values))


def _write_trained(output: Output, controller: str, values: Mapping[str, Any]) -> None:
    (folder, source), path = output, f"controllers.{controller}.weights"
    learner: Any = source.study.controllers[controller]
    folder.reserve(_WEIGHTS, "trained.toml")
    folder.commit()  # first, since the scenario is read back with its weights in their place
    save_weights(values[path] if path in values else learner.with_weights().weights, folder.file(_WEIGHTS))
    folder.save_scenario("trained.toml", source.changed({**values, path: (folder.path / _WEIGHTS).absolute()}))


def _changes(scenario: Study, found: Optimised, paths: Iterable[str]) -> dict[str, dict[str, Any]]:
    return {path: {"before": scenario.nominal(path), "after": found.scenario.nominal(path)} for path in paths}


def _margins(found: TunedMargins | str) -> dict[str, Any]:
    if isinstance(found, str):
        return {"margins": None, "no_margins": found}
    return {"margins": {"before": found.before._asdict(), "after": found.after._asdict()}}


def _findings(found: Optimised) -> dict[str, Any]:
    goal, history = found.goal, found.history
    return {
        "controller": found.controller,
        "complete": not found.interrupted,
        "verdict": found.verdict,
        "steps": len(history) - 1,
        "risk": goal.risk,
        "level": goal.level if goal.risk == "cvar" else None,
        "cost": goal.cost,
        "limits": goal.limits,
        "limits_met": found.limits_met,
        "held_out": _described(found.held_out),
        "closed_loop": found.closed_loop and _described(found.closed_loop),
        "cases": {name: int(np.nansum(history[name].to_numpy())) for name in ("failed", "masked", "clipped")},
        "warnings": found.warnings,
    }


def _described(comparison: PairedComparison) -> dict[str, Any]:
    sides = {
        side: {**standing._asdict(), "metrics": {name: risks[index] for name, risks in comparison.metrics.items()}}
        for index, (side, standing) in enumerate({"before": comparison.before, "after": comparison.after}.items())
    }
    change = {"change": comparison.change, "interval": comparison.interval, "confidence": CONFIDENCE}
    return {"cases": comparison.cases, **sides, **change, "verdict": comparison.verdict}
