"""A campaign's statistics and verdicts."""

from collections.abc import Mapping
from typing import Any

from rich.text import Text

from jaxacs.core.modelling.metric import Units
from jaxacs.report.budget import budget_unit
from jaxacs.report.compliance import compliance
from jaxacs.report.quantities import labelled, left_out_of_mean, statistic
from jaxacs.report.sensitivity import HEADER, sensitivity_rows
from jaxacs.report.terminal import say, say_engine, show_table, verdict_style
from jaxacs.report.terminal.budget import show_budget
from jaxacs.studies.results import Results


def show_campaign(title: str, results: Results, units: Units) -> None:
    summary = results.summary
    _show_statistics(f"{title}: {summary['cases']:,} cases, seed {summary['seed']}", summary, units)
    controllers = summary["controllers"].items()
    if missed := [[path, name, f"{count:,}"] for name, of in controllers for path, count in of["never_met"].items()]:
        show_table("Never met", ["fault, mode or window", "controller", "in so many cases"], missed, left=2)
    for name, scores in summary["controllers"].items():
        if found := scores.get("sensitivity"):
            rows = [row for outcome in sensitivity_rows(found) for row in outcome]
            show_table(f"Sobol indices of {name}, with 95 % intervals", HEADER, rows, left=2)
            if found["left_out"]:
                say(f"These vary too seldom to have any: {', '.join(found['left_out'])}.\n")
        for metric, budget in scores.get("budgets", {}).items():
            show_budget(metric, name, budget, budget_unit(metric, budget, units))

    if judged := compliance(results, units):
        header = ["requirement", "controller", "verdict", "limit", "reached", "margin"]
        header += ["failures", "lower bound", "upper bound", "required"]
        rows = []
        for verdict, limit, reached, margin, *_ in judged:
            names = [verdict.requirement, verdict.controller, Text(verdict.word, verdict_style(verdict.kind))]
            bounds = [verdict.bound, verdict.upper_bound, verdict.required]
            rows.append([*names, limit, reached, margin, f"{verdict.failures:,}", *bounds])
        show_table("Requirements", header, rows, left=3)
    for verdict, *_ in judged:
        if verdict.remark and verdict.kind != "aside":
            say(f"{verdict.requirement}, {verdict.controller}: {verdict.remark}")
    say_engine(summary)
    timing = summary["timing"]
    if flights := timing["cases_flown"] * len(results.controllers):
        rate = f"{flights / timing['run_seconds']:,.0f} a second"
        say(
            f"Compiled in {timing['compile_seconds']:.1f} s; "
            f"flew {flights:,} runs in {timing['run_seconds']:.1f} s, {rate}."
        )
    if any(scores["step_check"] for scores in summary["controllers"].values()):
        say(f"Checked the numerical error in {timing['step_check_seconds']:.1f} s.")


def _show_statistics(title: str, summary: Mapping[str, Any], units: Units) -> None:
    scored = {name: scores["metrics"] for name, scores in summary["controllers"].items()}
    needs_least = any(values["low_is_bad"] for metrics in scored.values() for values in metrics.values())
    keys = ("mean", "min", "p50", "p99", "max") if needs_least else ("mean", "p50", "p99", "max")
    rows, left_out = [], []
    for metric, unit in units.metrics.items():
        for position, (name, metrics) in enumerate(scored.items()):
            cells = [statistic(metrics[metric], key, unit) for key in keys]
            rows.append([labelled(metric, unit) if position == 0 else "", name, *cells])
            if metrics[metric]["finite"] and (count := left_out_of_mean(metrics[metric])) > metrics[metric]["diverged"]:
                left_out.append(f"{count:,} for {metric} of {name}")
    show_table(title, ["metric", "controller", *keys], rows, left=2)
    if any(row[2].endswith("*") for row in rows):
        counts = f" ({'; '.join(left_out)})" if left_out else ""
        say(f"* This mean leaves out cases that are infinite or diverged{counts}.\n")
