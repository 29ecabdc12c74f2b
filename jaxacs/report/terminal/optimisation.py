"""What tuning or training changed, and how much better that is."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

from jaxacs.core.modelling.model import unit_at
from jaxacs.report.quantities import digits, labelled, listed, unit_for
from jaxacs.report.terminal import say, show_table
from jaxacs.report.terminal.margins import show_side_by_side
from jaxacs.simulation.scoring.metrics import possible_metrics
from jaxacs.studies.optimisation.fitting import RESIDUAL, RESIDUAL_UNIT
from jaxacs.studies.optimisation.margins import TunedMargins
from jaxacs.studies.optimisation.risk import CONFIDENCE, PairedComparison
from jaxacs.studies.optimisation.search import Optimised
from jaxacs.studies.study import Study
from jaxacs.studies.verdicts import Verdict

_VERDICTS = {
    "improved": "Improved.",
    "safer": "Fewer cases fail, or the limits are nearer to being met. The cost is not shown to be lower.",
    "inconclusive": "No improvement is shown: the cost is lower, but by no more than chance could explain.",
    "not_improved": "Not improved, so the starting values are kept.",
}


def show_changes(study: Study, result: Optimised, paths: Iterable[str], written: str) -> None:
    rows = []
    for path in paths:
        unit = unit_for(path, unit_at(study, path))
        rows.append([labelled(path, unit), *(listed(side.nominal(path), unit) for side in (study, result.scenario))])
    if rows:
        show_table(study.name, ["", "before", f"in {written}"], rows)


def show_margins(found: TunedMargins | str) -> None:
    """A text in their place says why there are none."""
    if isinstance(found, str):
        say(f"The controller has no margins: {found}.\n")
        return
    show_side_by_side("Margins of the nominal loop", {"before": found.before, "in tuned.toml": found.after})


def show_margins_held_out(proof: Verdict, study: Any) -> None:
    least, verdict = study.tune.margins, proof.verdict.replace("_", " ").upper()
    kept = f"{proof.cases - proof.failures:,} of {proof.cases:,} held-out cases keep the margins"
    shown = f"at least {math.floor(proof.lower_bound * 1e4) / 100:g} % at {100 * least.confidence:g} % confidence"
    say(f"{kept}: {shown}, where {100 * least.probability:g} % is required. {verdict}.\n")


def show_findings(result: Optimised) -> None:
    units = {name: metric.unit for name, metric in possible_metrics(result.scenario).items()} | {
        RESIDUAL: RESIDUAL_UNIT
    }
    risk = "mean" if result.goal.risk == "mean" else f"CVaR at {result.goal.level:g}"
    cases = "windows" if RESIDUAL in result.held_out.metrics else "cases"
    _show(f"{result.controller}: {risk} over {result.held_out.cases:,} held-out {cases}", result.held_out, units)
    if result.verdict == "improved" and (result.shortcomings or not result.limits_met):
        say(f"The cost is lower, but {'; '.join(result.shortcomings) or 'a limit on the margins is not met'}.\n")
    else:
        say(f"{_VERDICTS[result.verdict]}\n")
    if (flown := result.closed_loop) is not None:
        _show(f"{result.controller} in the closed loop, over {flown.cases:,} held-out cases", flown, units)


def _show(title: str, comparison: PairedComparison, units: Mapping[str, str]) -> None:
    before, after = comparison.before, comparison.after
    rows = [["cost", digits(before.cost), digits(after.cost)], ["failed", str(before.failed), str(after.failed)]]
    for name, risks in comparison.metrics.items():
        rows.append([labelled(name, units[name]), *(digits(risk, units[name]) for risk in risks)])
    show_table(title, ["", "before", "best found"], rows)
    if math.isfinite(comparison.change):
        share = f" ({comparison.change / abs(before.cost):+.1%})" if before.cost else ""
        interval = f"{CONFIDENCE:.0%} paired interval {comparison.interval[0]:+.4g} to {comparison.interval[1]:+.4g}"
        say(f"Change in cost: {comparison.change:+.4g}{share}, {interval}.")
