"""`budget`: where one metric's error comes from, and its files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from jaxacs.engine import Engine
from jaxacs.files.csv.writing import write_csv
from jaxacs.files.json_files import as_stored
from jaxacs.files.scenario.source import units_as_written
from jaxacs.report.budget import budget_unit
from jaxacs.report.quantities import Unit
from jaxacs.report.terminal import say_engine
from jaxacs.report.terminal.budget import show_budget
from jaxacs.runs.feedback import Feedback
from jaxacs.runs.output import FilePath, Output, Result, chosen_controllers, output_in, within
from jaxacs.simulation.scoring.metrics import flown_metrics
from jaxacs.studies.budget import Apportionment, budget_warnings, budgeted_metrics, check_metric
from jaxacs.studies.campaign import sized
from jaxacs.studies.study import Study
from jaxacs.studies.warning_checks import with_warnings

if TYPE_CHECKING:
    import pandas as pd

_TABLE, _PLOT = "budget.csv", "budget.png"


@dataclass(frozen=True, kw_only=True, repr=False)
class Budget(Result):
    """What `budget` returns."""

    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<Budget of {self.summary['metric']} under {', '.join(self.summary['controllers'])}>"

    @property
    def table(self) -> pd.DataFrame:
        """That of budget.csv: a row for each controller and source, in SI. A part names the source that it is `of`."""
        import pandas as pd

        rows = []
        for controller, budget in self.summary["controllers"].items():
            for name, source in budget["sources"].items():
                rows.append({"controller": controller, "source": name, "of": "", **_cells(source)})
                for part, figures in source["parts"].items():
                    rows.append({"controller": controller, "source": part, "of": name, **_cells(figures)})
            for name in ("baseline", "root_sum_square", "linear_sum", "residual", "total"):
                own = {key.replace(name, "alone"): value for key, value in budget.items() if key.startswith(name)}
                rows.append({"controller": controller, "source": name, "of": "", **_cells(own)})
        return pd.DataFrame(rows)

    def show(self) -> None:
        for controller, budget in self.summary["controllers"].items():
            show_budget(self.summary["metric"], controller, budget, self._unit(budget))
        say_engine(self.summary)

    def _unit(self, budget: Mapping[str, Any]) -> Unit:
        return budget_unit(self.summary["metric"], budget, units_as_written(self._given))

    def _write(self, output: Output) -> None:
        from jaxacs.report.budget_plot import plot_budgets  # Matplotlib is slow to import

        folder, budgets = output.folder, self.summary["controllers"]
        folder.save_scenario("scenario.toml", output.source)
        write_csv(folder.file(_TABLE), [self.table])
        plot_budgets(self.summary["metric"], budgets, self._unit(next(iter(budgets.values()))), folder.file(_PLOT))


@with_warnings
def budget(
    scenario: Study,
    metric: str | None = None,
    *,
    cases: int | None = None,
    seed: int | None = None,
    controllers: str | Sequence[str] | None = None,
    out: FilePath | None = None,
    force: bool = False,
    engine: Engine | str = "auto",
    progress: bool | Feedback = True,
) -> Budget:
    """What each source of error contributes to a metric, and how far those parts fail to add up to the whole.

    Args:
        scenario: From `load`, with any changes.
        metric: Any metric or index. By default it is the first requirement's, or else `final_error`.
        cases: How many each flight has, in place of `monte_carlo.cases`.
        seed: Picks the draws and the noise, in place of `monte_carlo.seed`.
        controllers: The names of those that fly. By default all do that have the metric.
        out: A folder for summary.json, budget.csv and budget.png.
        force: Replace any results that `out` already holds.
        engine: "auto", "kernel", "cuda" or "xla".
        progress: Show it, if this runs in a terminal or a notebook.
    """
    scenario, engine = sized(scenario, cases, seed), Engine.of(engine)
    metric, names = (
        budgeted_metrics(scenario)[0] if metric is None else metric,
        chosen_controllers(scenario, controllers),
    )
    with within(scenario):
        check_metric(scenario, metric, names)
        flights = Apportionment(scenario, scenario.monte_carlo.cases, engine)
    with output_in(out, scenario, force) as output, within(scenario):
        if output:
            output.folder.reserve("summary.json", _TABLE, _PLOT)
        found = budgets_of(flights, names, [metric], Feedback.of(progress))
        budgets = {name: own[metric] for name, own in found.items() if own}
        warnings = (*flights.warnings, *budget_warnings(found))
        summary = {
            "command": "budget",
            "metric": metric,
            "unit": flown_metrics(scenario)[metric].unit,
            "cases": scenario.monte_carlo.cases,
            "seed": scenario.monte_carlo.seed,
            "controllers": budgets,
            "warnings": warnings,
        }
        result = Budget(summary=as_stored(summary | engine.summary), warnings=warnings, _given=scenario)
        result._write_to(output)
    return result


def budgets_of(
    flights: Apportionment, controllers: Sequence[str], metrics: Sequence[str], feedback: Feedback
) -> dict[str, dict[str, Any]]:
    """By controller and metric."""
    with feedback.bar("the budget's flights", len(controllers) * len(flights.selections)) as advance:
        return {name: flights.budgets(name, metrics, advance) for name in controllers}


def _cells(figures: Mapping[str, Any]) -> dict[str, Any]:
    """With each interval in two columns."""
    cells = {}
    for key, value in figures.items():
        if key.endswith("_interval"):
            cells |= dict(zip((key.replace("interval", end) for end in ("low", "high")), value, strict=True))
        elif key not in ("meaning", "paths", "parts"):
            cells[key] = value
    return cells
