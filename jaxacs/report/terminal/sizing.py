"""What sizing one path found, and the campaigns that put it to the proof."""

from collections.abc import Mapping
from typing import Any

from jaxacs.report.quantities import listed, shown
from jaxacs.report.terminal import say, say_engine, show_table, verdict_text
from jaxacs.report.trades import parameter_unit
from jaxacs.report.verdicts import verdicts
from jaxacs.studies.sweep.grid import Parameter


def show_sizing(summary: Mapping[str, Any], parameter: Parameter) -> None:
    unit, goal = parameter_unit(parameter), summary["goal"]
    low, high = (shown(end, unit) for end in summary["range"])
    share = summary["flights"] / summary["grid_flights"]
    cases = f"{summary['cases']:,} cases, seed {summary['seed']}"
    say(f"Searched {summary['values']:,} values from {low} to {high} on {cases}.")
    saving = f", {100 * share:.2g} % of a grid of them all" if share < 0.99 else ""
    say(f"That took {summary['flights']:,} flights{saving}.\n")
    for proof in summary["proofs"]:
        title = f"Proof of {shown(proof['value'], unit)}: {proof['cases']:,} fresh cases, seed {proof['seed']}"
        header = ["requirement", "controller", "verdict", "failures", "lower bound", "required", "confidence"]
        rows = [
            [
                *(
                    one.requirement,
                    one.controller,
                    verdict_text(one.kind),
                    f"{one.failures:,}",
                    one.bound,
                    one.required,
                ),
                f"{100 * proof['requirements'][one.requirement]['confidence']:.10g} %",
            ]
            for one in verdicts(proof)
            if one.kind != "aside"
        ]
        show_table(title, header, rows, left=3)
        for name, scores in proof["controllers"].items():
            if doubted := (scores["step_check"] or {}).get("doubted"):
                say(f"Under {name}, {', '.join(doubted)} is not proven because it depends on the integration step.\n")
    if summary["passed"]:
        say(f"The {goal} {parameter.name} that passes is {shown(summary[goal], unit)}.")
        for path, gain in summary["gains"].items():
            say(f"Tuned for it, {path} = {listed(gain)}.")
    elif summary["proofs"]:
        say("No value is proven, though some pass on the search's own cases. More --cases would choose better.")
    else:
        say("No value passes. To see which requirement stands in the way, run the sweep as a grid.")
    say_engine(summary)
