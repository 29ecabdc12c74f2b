"""The course of a search."""

from pathlib import Path
from typing import Any

from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from jaxacs.report.style import LIMIT, colour, figure, plain
from jaxacs.studies.optimisation.search import Optimised

_WIDE_RANGE = 4


def plot_convergence(result: Optimised, target: Path) -> None:
    """The cost, and beside it the size of the gradients and the cases left out, where there were any."""
    history: Any = result.history
    held_out = result.held_out
    by_gradient = history["median_gradient"].gt(0).any()
    troubled = history[["failed", "masked"]].gt(0).any(axis=None)
    columns = 1 + int(by_gradient) + int(troubled)
    with figure(target, 1, columns, (1.5 + 4.5 * columns, 3.6)) as axes:
        panels = iter(axes[0])
        panel, validated = next(panels), history.dropna(subset="validation_cost")
        panel.plot(history["step"], history["cost"], color=colour(5), linewidth=0.8, label="each step's fresh cases")
        panel.plot(validated["step"], validated["validation_cost"], ".-", color=colour(0), label="validation cases")
        ends = [0, history["step"].iloc[-1]], [held_out.before.cost, held_out.after.cost]
        panel.plot(*ends, "D", color=colour(1), label="held-out cases: start and best")
        panel.set(title=f"{plain(result.controller)}: {result.verdict.replace('_', ' ')}", ylabel="cost")
        if validated["validation_cost"].max() > _WIDE_RANGE * validated["validation_cost"].min() > 0:
            panel.set_yscale("log")
            panel.yaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
            panel.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        if by_gradient:
            panel = next(panels)
            for position, which in enumerate(("median", "largest")):
                panel.semilogy(history["step"], history[f"{which}_gradient"], color=colour(position), label=which)
            panel.set(title="The cases' gradients, before clipping", ylabel="|∇ cost| / cost")
        if troubled:
            panel = next(panels)
            panel.plot(history["step"], history["failed"], color=LIMIT, label="failed")
            if by_gradient:
                panel.plot(history["step"], history["masked"], color=colour(4), label="gradient not finite")
            panel.set(title="Cases left out", ylabel="cases")
        for panel in axes[0]:
            panel.set_xlabel("step")
            panel.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
            panel.legend()
