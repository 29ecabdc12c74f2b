"""A small probability of failing, and what the failures have in common."""

from collections.abc import Mapping
from typing import Any

from jaxacs.report.quantities import Unit, digits, labelled, shown
from jaxacs.report.terminal import say, say_engine, show_table
from jaxacs.report.verdicts import in_words
from jaxacs.studies.rare import RareEvent
from jaxacs.studies.rare.traits import Trait

_TRAITS_SHOWN = 8


def show_rare(found: RareEvent, summary: Mapping[str, Any], unit: Unit, units: Mapping[str, Unit]) -> None:
    """`unit` is that of the limit, and `units` those of the dispersions."""
    terms = summary["terms"]
    metric = terms["metric"]
    if found.traits:
        rows = [_row(trait, units[path]) for path, trait in list(found.traits.items())[:_TRAITS_SHOWN]]
        header = ["", "distance", "in the failures", "in all cases"]
        show_table("What the failures have in common (numbers from 5 to 95 %)", header, rows)
    if found.outlasting is not None:
        say(f"In other noise, {found.outlasting:.0%} of the failures still fail.")
    verdict = found.verdict.replace("_", " ").upper()
    say(f"{found.requirement}, {found.controller}: {verdict}, for {in_words(terms, unit)}.")
    effort = f"in {found.runs:,} runs and {found.repeats} repeats"
    if found.nearest:
        say(f"No failure was found, {effort}. The nearest case has {metric} = {shown(found.nearest.value, unit)}.")
        say(f"The probability of failing is under {found.high:.2g}.")
    else:
        say(f"Probability of failing: {found.probability:.3g} (95 %: {found.low:.3g} to {found.high:.3g}), {effort}.")
    if found.abrupt > found.high:
        say(f"A way to fail that nothing leads up to could be missed, if it is less likely than {found.abrupt:.2g}.")
    if second := found.importance:
        remark = {True: "which agrees", False: "which DISAGREES", None: "which is too rough to compare"}[second.agrees]
        say(f"By importance sampling: {second.probability:.3g} ({second.low:.3g} to {second.high:.3g}), {remark}.")
    else:
        say(f"There is no second estimate: {found.without_importance}.")
    if found.probability and found.finer is not None:
        say(f"At a finer integration step: about {found.finer:.3g}.")
    say_engine(summary)


def _row(trait: Trait, unit: Unit) -> list[str]:
    sides = [trait.summary[side] for side in ("failing", "usual")]
    if isinstance(sides[0], dict):
        name = max(sides[0], key=lambda name: sides[0][name] - sides[1][name])
        cells = [f"{name} in {shares[name]:.1%}" for shares in sides]
    else:
        cells = [f"{digits(low, unit)} to {digits(high, unit)}" for low, _, high in sides]
    return [labelled(trait.element, unit), f"{trait.distance:.2f}", *cells]
