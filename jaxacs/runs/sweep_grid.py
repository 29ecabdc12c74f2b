"""A sweep of a whole grid, on this machine or on a cluster, and its files."""

from __future__ import annotations

import json
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxacs.core.errors import InputError, unknown
from jaxacs.engine import Engine
from jaxacs.files.csv.writing import write_csv
from jaxacs.files.json_files import as_stored
from jaxacs.files.plugins.scope import loaded_plugins
from jaxacs.files.scenario.source import units_as_written
from jaxacs.files.scenario.sweeps import grid_of
from jaxacs.files.text import write_text
from jaxacs.report.terminal.sweep import show_sweep
from jaxacs.report.trades import Trades
from jaxacs.runs.executor import ClusterSize, Executor, executor_for
from jaxacs.runs.feedback import Feedback
from jaxacs.runs.output import FilePath, Output, Result, output_in, within
from jaxacs.runs.storage.identity import identity_of
from jaxacs.runs.storage.journal import Journal, named_result
from jaxacs.runs.storage.replay_check import TOLERANCES
from jaxacs.simulation.scoring.metrics import metrics_of
from jaxacs.studies.jobs import Job
from jaxacs.studies.study import Study
from jaxacs.studies.sweep.findings import on_the_front, sweep_warnings, table_of
from jaxacs.studies.sweep.flying import Impossible, Trade, checked_trade
from jaxacs.studies.sweep.grid import Grid
from jaxacs.studies.sweep.scores import DesignScores, score_design
from jaxacs.studies.warning_checks import study_warnings

if TYPE_CHECKING:
    import pandas as pd

_RECORD, _TABLE, _REPORT = "sweep.json", "sweep.csv", "report.html"
# With fewer designs than this for each core, cores would stand idle at the end. So each design then takes them all.
_DESIGNS_FOR_EACH_CORE = 8


@dataclass(frozen=True, kw_only=True, repr=False)
class Sweep(Result):
    """What `sweep` returns for a grid. `table` is that of sweep.csv."""

    table: pd.DataFrame
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        passing = (f"{len(found['passing']):,} under {name}" for name, found in self.summary["controllers"].items())
        return f"<Sweep of {self.summary['designs']:,} designs; passing: {', '.join(passing)}>"

    def design(self, number: int) -> Study:
        """One design as a scenario of its own, with any gains that were tuned for it.

        Args:
            number: As in the table's column `design`.
        """
        if not isinstance(number, int | np.integer) or not 0 <= number < self.summary["designs"]:
            raise InputError(f"found {number!r}; give a whole number from 0 to {self.summary['designs'] - 1}", "number")
        trades = self._trades
        design = trades.grid.design(number).set("sweep", {})
        for path, gain in trades.gains(number).items():
            design = design.set(path, gain)
        return design

    def show(self) -> None:
        show_sweep(self._trades)

    @property
    def _trades(self) -> Trades:
        return Trades(grid_of(self._given), self.table, self.summary, units_as_written(self._given))

    def _write(self, output: Output) -> None:
        from jaxacs.report.sweep_page import render  # Matplotlib is slow to import

        folder, source = output
        scenario = folder.save_scenario("scenario.toml", source)
        write_csv(folder.file(_TABLE), [self.table])
        write_text(folder.file(_REPORT), render(self._trades, scenario, source.text))


class Destination(NamedTuple):
    """Where a grid is stored and flown."""

    out: FilePath | None
    force: bool
    resume: bool
    scheduler: str | None


def sweep_grid(
    scenario: Study, trade: Trade, pareto: Sequence[str] | None, destination: Destination, feedback: Feedback
) -> Sweep:
    with within(scenario):
        grid = grid_of(scenario)
        trade = checked_trade(grid, trade)
        pareto = _front_of(grid, pareto)
    with output_in(destination.out, scenario, destination.force, destination.resume) as output:
        began, source = time.perf_counter(), output and output.source
        if output:
            _begin(output, trade)
        elsewhere = (_SweepWorker.on_a_cluster, trade.controllers, trade.retune)
        with executor_for(
            _SweepWorker(grid, trade), destination.scheduler, source, trade.controllers, *elsewhere
        ) as executor:
            with feedback.working("compiling"):
                executor.compile()
            compiled = time.perf_counter()
            scores = _scores(grid, trade, executor, output, feedback)
        timing = {"compile_seconds": compiled - began, "run_seconds": time.perf_counter() - compiled}
        with within(scenario):
            if all(found.refusal for found in scores):
                raise InputError(f"no design can be flown. Of the first: {scores[0].refusal}", "sweep")
        table = table_of(grid, trade.controllers, scores)
        if pareto:
            _mark_front(table, pareto, scenario)
        warnings = tuple(sweep_warnings(grid, scores, known := study_warnings(scenario)))
        summary = _described(grid, trade, table) | {"pareto": pareto, "warnings": warnings, "scenario_warnings": known}
        summary["gains"] = [json.loads(found.gains) for found in scores] if trade.retune else None
        summary |= executor.flown_by | {"timing": timing}
        result = Sweep(summary=as_stored(summary), table=table, warnings=warnings, _given=scenario)
        with feedback.working("writing the report"):
            result._write_to(output)
    return result


def _scores(
    grid: Grid, trade: Trade, executor: Executor, output: Output | None, feedback: Feedback
) -> list[DesignScores]:
    jobs = [Job(f"design-{number}", DesignScores, _SweepWorker.score, (number,)) for number in range(len(grid))]
    flights = len(jobs) * grid.study.monte_carlo.cases * len(trade.controllers)
    with feedback.bar(f"flights of {len(jobs):,} designs", flights) as advance:
        journal = Journal(output and output.folder, "sweep", executor, advance, feedback.warn)
        stored = ((job, journal.stored(job.name, job.kind)) for job in jobs)
        if first := next(((job, found) for job, found in stored if found and not found.refusal), None):
            again: list[tuple[str, DesignScores]] = []
            executor.run(named_result, first[:1], again.append)
            if not _agree(first[1], again[0][1], grid.study.simulation.precision):
                raise journal.refusal_of_other_physics()
        return journal(jobs)


def _agree(stored: DesignScores, again: DesignScores, precision: str) -> bool:
    same_columns = list(stored.headings) == list(again.headings)
    return same_columns and np.allclose(again.figures, stored.figures, *TOLERANCES[precision], equal_nan=True)


def _begin(output: Output, trade: Trade) -> None:
    """Check this sweep against the folder's record of it, or make that record."""
    (folder, source), identity = output, identity_of(output.source, trade.controllers)
    options = {"--cases": source.study.monte_carlo.cases, "--retune": trade.retune}
    if begun := output.begun(_RECORD, identity, "sweep", options=dict):
        output.require_options(begun, options)
    folder.reserve("summary.json", _TABLE, _REPORT)
    folder.write_json(_RECORD, {"identity": identity, "options": options})
    folder.save_scenario("scenario.toml", source)


def _front_of(grid: Grid, pareto: Sequence[str] | None) -> list[str] | None:
    """Unless they are named, the two terms of a cost whose weights are swept."""
    study = grid.study
    if pareto is None:
        is_weighed = any(parameter.name.startswith("tune.cost.") for parameter in grid.parameters)
        terms = list(study.tune.cost) if study.tune and is_weighed else []
        return terms if len(terms) == 2 and set(terms) <= set(metrics_of(study)) else None
    if isinstance(pareto, str) or len(set(pareto)) != 2 or len(pareto) != 2:
        raise InputError(f"found {pareto!r}; give two metrics, such as itae and effort", "--pareto")
    known = [name for name in metrics_of(study) if "." not in name]
    for name in pareto:
        if name not in known:
            raise unknown("metric", name, known, "--pareto")
    return list(pareto)


def _mark_front(table: pd.DataFrame, pareto: Sequence[str], scenario: Study) -> None:
    signs = [-1 if metrics_of(scenario)[name].low_is_bad else 1 for name in pareto]
    costs = table.reindex(columns=[f"{name}.mean" for name in pareto]).to_numpy() * signs
    table["pareto"] = False
    for rows in table.groupby("controller").indices.values():
        table.loc[rows, "pareto"] = on_the_front(costs[rows])


def _described(grid: Grid, trade: Trade, table: pd.DataFrame) -> dict[str, Any]:
    study = grid.study
    return {
        "command": "sweep",
        "name": Path(study.name).stem,
        "designs": len(grid),
        "cases": study.monte_carlo.cases,
        "seed": study.monte_carlo.seed,
        "retuned": study.controller_name(study.tune.controller) if trade.retune and study.tune else None,
        "parameters": {
            parameter.name: {"paths": parameter.paths, "values": [level.value for level in parameter.levels]}
            for parameter in grid.parameters
        },
        "requirements": {name: one.terms for name, one in study.requirements.items() if f"{name}.verdict" in table},
        "controllers": {
            name: {"passing": table.loc[(table["controller"] == name) & table["passed"], "design"].tolist()}
            for name in trade.controllers
        },
        "plugins": [str(plugin.path) for plugin in loaded_plugins()],
    }


class _SweepWorker:
    """One machine's part in a sweep, of which a job is one design."""

    def __init__(self, grid: Grid, trade: Trade, is_in_a_cluster: bool = False) -> None:
        cores = trade.engine.workers
        # A tuning keeps to the thread that it is started on.
        is_small = not is_in_a_cluster and len(grid) < _DESIGNS_FOR_EACH_CORE * cores and not trade.retune
        self._grid, self._trade = grid, replace(trade, has_every_core=is_small)
        self.engine, self.threads = trade.engine, 1 if is_small else cores

    @staticmethod
    def on_a_cluster(study: Study, engine: Engine, _: ClusterSize, names: Sequence[str], retune: bool) -> _SweepWorker:
        return _SweepWorker(grid_of(study), Trade(names, engine, retune, has_every_core=False), is_in_a_cluster=True)

    def compile(self) -> None:
        """The first design's loop. Any other is compiled when it is met."""
        with suppress(Impossible):
            untuned = replace(self._trade, retune=False)
            untuned.flights(untuned.design(self._grid.study, self._grid.levels(0)).study).campaign.compile()

    def do(self, job: Job) -> Any:
        return job.do(self)

    def score(self, number: int) -> DesignScores:
        return score_design(self._trade, self._grid, number)
