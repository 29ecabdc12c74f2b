"""A sweep's designs and their verdicts."""

import itertools

import numpy as np

from jaxacs.report.quantities import PERCENT, digits, labelled
from jaxacs.report.terminal import say, say_engine, show_table, verdict_text
from jaxacs.report.trades import Trades, heading, label

_MOST_ROWS = 40


def show_sweep(trades: Trades) -> None:
    grid, summary = trades.grid, trades.summary
    title = f"{summary['name']}: {len(grid):,} designs of {summary['cases']:,} cases, seed {summary['seed']}"
    if len(trades.table) <= _MOST_ROWS:
        _show_designs(title, trades)
    else:
        say(title)
    for name, found in summary["controllers"].items():
        if trades.binding(name):
            say(f"{name}: {len(found['passing']):,} of the {len(grid):,} designs pass.")
    if not trades.requirements:
        say("The scenario states no requirements, so no design is judged.")
    say_engine(summary)


def _show_designs(title: str, trades: Trades) -> None:
    """Each requirement has what was reached; with none, some metrics stand in."""
    grid, judged = trades.grid, list(trades.requirements)
    metrics = trades.summary["pareto"] or ([] if judged else ["final_error", "itae", "effort"])
    header = ["design", *map(heading, grid.parameters), "controller"]
    header += [text for name in judged for text in (trades.reached_heading(name), "")]
    header += [labelled(f"mean {name}", trades.units.metrics[name]) for name in metrics]
    header += [labelled("cases that pass", PERCENT)] if judged else []
    rows = []
    for number, controller in itertools.product(range(len(grid)), trades.controllers):
        place = np.unravel_index(number, grid.shape)
        row = [str(number), *map(label, grid.parameters, grid.levels(number)), controller]
        for name in judged:
            verdict = verdict_text(
                trades.column(f"{name}.verdict", controller)[place], name in trades.binding(controller)
            )
            row += [digits(trades.column(f"{name}.reached", controller)[place], trades.reached_unit(name)), verdict]
        row += [
            digits(trades.column(f"{name}.mean", controller)[place], trades.units.metrics[name]) for name in metrics
        ]
        rows.append([*row, digits(trades.column("share", controller)[place], PERCENT)] if judged else row)
    show_table(title, header, rows, left=0)
