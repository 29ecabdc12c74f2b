"""What `jaxacs tune` and `jaxacs train` both say and write."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import typer

from jaxacs.cli import REQUIREMENT_FAILED
from jaxacs.cli.options import warn
from jaxacs.cli.terminal import progress_bar, say, show_table
from jaxacs.core.errors import RunError
from jaxacs.core.modelling.model import unit_at
from jaxacs.files.csv_out import write_csv
from jaxacs.files.folder import Folder
from jaxacs.report.convergence import plot_convergence
from jaxacs.report.quantities import digits, labelled, listed, unit_for
from jaxacs.simulation.metrics import metrics_of
from jaxacs.studies.optimisation.fitting import RESIDUAL, RESIDUAL_UNIT
from jaxacs.studies.optimisation.risk import CONFIDENCE, Comparison
from jaxacs.studies.optimisation.search import Optimised, Progress, Watcher
from jaxacs.studies.study import Study

FINDINGS = ("summary.json", "history.csv", "convergence.png")
_VERDICTS = {
    "improved": "Improved.",
    "safer": "Fewer cases fail, or the limits are nearer to being met. The cost is not shown to be lower.",
    "inconclusive": "No improvement is shown: the cost is lower, but by no more than chance could explain.",
    "not_improved": "Not improved, so the starting values are kept.",
}


@contextmanager
def watching(
    title: str, steps: int, save: Callable[[Progress, Mapping[str, Any]], None], done: int = 0
) -> Iterator[Watcher]:
    """Show progress, and `save` the best values whenever they are reviewed, so that not even a kill loses them."""
    with progress_bar(f"{title} (the first step compiles)", steps, done) as advance:

        def watch(progress: Progress, best: Mapping[str, Any]) -> None:
            if progress.validated:
                save(progress, best)
            advance(1)

        yield watch


def changes(study: Study, result: Optimised, paths: Iterable[str]) -> dict[str, dict[str, Any]]:
    return {path: {"before": study.nominal(path), "after": result.scenario.nominal(path)} for path in paths}


def show_changes(title: str, study: Study, parameters: Mapping[str, Mapping[str, Any]], written: str) -> None:
    units = {path: unit_for(path, unit_at(study, path)) for path in parameters}
    rows = [
        [labelled(path, units[path]), *(listed(value, units[path]) for value in values.values())]
        for path, values in parameters.items()
    ]
    show_table(title, ["", "before", f"in {written}"], rows)


def write_findings(folder: Folder, result: Optimised, summary: Mapping[str, Any]) -> None:
    """`summary.json`, which begins with `summary`, and the history as a table and as a plot."""
    goal, history = result.goal, result.history
    findings = {
        "controller": result.controller,
        "complete": not result.interrupted,
        "verdict": result.verdict,
        "steps": len(history) - 1,
        "risk": goal.risk,
        "level": goal.level if goal.risk == "cvar" else None,
        "cost": goal.cost,
        "limits": goal.limits,
        "limits_met": result.limits_met,
        "held_out": _described(result.held_out),
        "closed_loop": result.closed_loop and _described(result.closed_loop),
        "cases": {name: int(np.nansum(history[name].to_numpy())) for name in ("failed", "masked", "clipped")},
        "warnings": result.warnings,
    }
    folder.write_json("summary.json", {**summary, **findings})
    write_csv(folder.file("history.csv"), [history])
    plot_convergence(result, folder.file("convergence.png"))


def conclude(result: Optimised, written: str, resuming: str = "") -> None:
    """Print the findings, and end with the exit status that they call for."""
    units = {name: fold.unit for name, fold in metrics_of(result.scenario).items()} | {RESIDUAL: RESIDUAL_UNIT}
    risk = "mean" if result.goal.risk == "mean" else f"CVaR at {result.goal.level:g}"
    cases = "windows" if RESIDUAL in result.held_out.metrics else "cases"
    _show(f"{result.controller}: {risk} over {result.held_out.cases:,} held-out {cases}", result.held_out, units)
    if result.verdict == "improved" and (result.shortcomings or not result.limits_met):
        say(f"The cost is lower, but {'; '.join(result.shortcomings) or 'a limit on the margins is not met'}.\n")
    else:
        say(f"{_VERDICTS[result.verdict]}\n")
    if (flown := result.closed_loop) is not None:
        _show(f"{result.controller} in the closed loop, over {flown.cases:,} held-out cases", flown, units)
    for warning in result.warnings:
        warn(warning)
    say(written)
    if result.interrupted:
        warn(f"interrupted after step {len(result.history) - 1}; its best so far is written{resuming}")
        raise KeyboardInterrupt
    if not math.isfinite((result.held_out.after if result.values else result.held_out.before).cost):
        raise RunError("no held-out case has a finite cost; start from values that fly, or lengthen the flight")
    if not result.limits_met:
        raise typer.Exit(REQUIREMENT_FAILED)


def _show(title: str, comparison: Comparison, units: Mapping[str, str]) -> None:
    before, after = comparison.before, comparison.after
    rows = [["cost", digits(before.cost), digits(after.cost)], ["failed", str(before.failed), str(after.failed)]]
    for name, risks in comparison.metrics.items():
        rows.append([labelled(name, units[name]), *(digits(risk, units[name]) for risk in risks)])
    show_table(title, ["", "before", "best found"], rows)
    if math.isfinite(comparison.change):
        share = f" ({comparison.change / before.cost:+.1%})" if before.cost else ""
        interval = f"{CONFIDENCE:.0%} paired interval {comparison.interval[0]:+.4g} to {comparison.interval[1]:+.4g}"
        say(f"Change in cost: {comparison.change:+.4g}{share}, {interval}.")


def _described(comparison: Comparison) -> dict[str, Any]:
    sides = {
        side: {**standing._asdict(), "metrics": {name: risks[index] for name, risks in comparison.metrics.items()}}
        for index, (side, standing) in enumerate({"before": comparison.before, "after": comparison.after}.items())
    }
    change = {"change": comparison.change, "interval": comparison.interval, "confidence": CONFIDENCE}
    return {"cases": comparison.cases, **sides, **change, "verdict": comparison.verdict}
