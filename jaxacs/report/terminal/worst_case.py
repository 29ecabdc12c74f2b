"""The worst draw, and what it owes to each dispersion and to its noise."""

from collections.abc import Mapping
from typing import Any

from jaxacs.core.modelling.model import unit_at
from jaxacs.report.quantities import Unit, digits, display_unit, labelled, listed, shown, unit_for
from jaxacs.report.terminal import say, say_engine, show_table
from jaxacs.studies.study import Study
from jaxacs.studies.worst_case import WorstCase


def show_worst_case(worst: WorstCase, summary: Mapping[str, Any], study: Study, unit: Unit) -> None:
    _show_sensitivities(study, worst, unit)
    if not worst.gradient_runs:
        say("No gradient was used, so there are no slopes.")
    if any(any(distribution.unbounded) for distribution in study.dispersions.values()):
        say(f"Normal dispersions were searched out to their {summary['quantile']:g} quantile where they have no bound.")
    say_engine(summary)
    say(f"Worst {worst.metric} found for {worst.controller}: {shown(worst.value, unit)}, in {worst.runs:,} runs.")
    say(_of_noise(worst, unit))


def _of_noise(worst: WorstCase, unit: Unit) -> str:
    noise = worst.noise
    assert noise
    others = f"{noise.sequences} other sequences of noise"
    if noise.failed or worst.status != "ok":
        return f"The same draw fails under {noise.failed} of {others}."
    if noise.low == noise.high and not noise.effect:
        return "All of it comes from the draw: no noise bears on it."
    spread = f"{shown(noise.low, unit)} to {shown(noise.high, unit)}, with a median of {shown(noise.median, unit)}"
    return f"Under {others} the same draw gives {spread}: {abs(noise.share):.1%} of the result is owed to its noise."


def _show_sensitivities(study: Study, worst: WorstCase, unit: Unit) -> None:
    rows = []
    for path, found in sorted(worst.sensitivities.items(), key=lambda item: -abs(item[1].effect or 0)):
        own = "" if isinstance(found.value, str) else unit_for(path, unit_at(study, path))
        slope = None if found.slope is None else found.slope / display_unit(own)[0]
        values = (listed(found.value, own), listed(found.nominal, own))
        rows.append([labelled(path, own), *values, digits(found.effect, unit), listed(slope, unit)])
    header = ["", "worst", "nominal", "effect", "slope"]
    show_table(f"Sensitivity of {labelled(worst.metric, unit)} at the worst draw", header, rows)
