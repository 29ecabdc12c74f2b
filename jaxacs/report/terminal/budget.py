"""An error budget."""

from jaxacs.report.budget import Figures, budget_findings, budget_header, budget_rows
from jaxacs.report.quantities import Unit, labelled
from jaxacs.report.terminal import say, show_table


def show_budget(metric: str, controller: str, budget: Figures, unit: Unit) -> None:
    title = (
        f"Budget of {labelled(metric, unit)} under {controller}: RMS of {budget['cases']:,} cases, with 95 % intervals"
    )
    rows = []
    for kind, name, _, cells in budget_rows(budget, unit):
        rows += [[]] if name == "baseline" and kind == "sum" else []
        rows.append([f"  {name}" if kind == "part" else name, *cells])
    show_table(title, ["source", *budget_header(budget)], rows)
    for line in budget_findings(budget, unit):
        say(line)
    say()
