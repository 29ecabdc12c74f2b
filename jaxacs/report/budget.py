"""An error budget, as summary.json has it, as a table and in words: for the terminal and the report alike."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from jaxacs.core.modelling.metric import Units
from jaxacs.report.quantities import Unit, digits, exactly, shown
from jaxacs.studies.budget import MATTERS

Figures = Mapping[str, Any]


class BudgetRow(NamedTuple):
    """`kind` is `source`, `part` or `sum`."""

    kind: str
    name: str
    meaning: str
    cells: list[str]


def budget_unit(metric: str, budget: Figures, units: Units) -> Unit:
    """That of its requirement, or else the one in which the scenario limits any angle."""
    if terms := budget["requirement"]:
        return units.limits[terms["name"]]
    return units.angle if units.metrics[metric] == "rad" else units.metrics[metric]


def ranked(sources: Mapping[str, Figures]) -> Iterator[tuple[str, Figures, bool]]:
    """The largest first, each followed by its parts, which are marked as such."""
    for name, source in sorted(sources.items(), key=lambda item: -_or_infinite(item[1]["alone"])):
        yield name, source, False
        yield from ((part, figures, True) for part, figures, _ in ranked(source["parts"]))


def budget_header(budget: Figures) -> list[str]:
    terms = budget["requirement"]
    reached = [f"alone, at {100 * terms['probability']:.10g} %"] if terms else []
    return ["alone", "share (%)", "all but it", "its removal saves", *reached]


def budget_rows(budget: Figures, unit: Unit) -> list[BudgetRow]:
    def row(kind: str, name: str, meaning: str, figures: Figures, key: str, *between: str) -> BudgetRow:
        reached = _at_probability(figures, key, unit) if f"{key}_reached" in figures else ""
        cells = [_with_interval(figures, key, unit), *(between or ("", "", ""))]
        return BudgetRow(kind, name, meaning, [*cells, reached] if budget["requirement"] else cells)

    rows = []
    for name, source, is_part in ranked(budget["sources"]):
        share = "–" if source["share"] is None else f"{100 * source['share']:z.1f}"
        others = (share, _with_interval(source, "without", unit), _with_interval(source, "saving", unit))
        rows.append(row("part" if is_part else "source", name, source["meaning"], source, "alone", *others))
    sums = {
        "baseline": ("baseline", "with every source off"),
        "root_sum_square": ("root-sum-square", "of the sources and the baseline"),
        "linear_sum": ("linear sum", "of the same"),
        "residual": ("not accounted for", "the whole, less the root-sum-square"),
        "total": ("whole", "as flown, with every source on"),
    }
    return rows + [row("sum", *words, budget, key) for key, words in sums.items()]


def budget_findings(budget: Figures, unit: Unit) -> Iterator[str]:
    total, residual = budget["total"], budget["residual"]
    if terms := budget["requirement"]:
        reached, side = _at_probability(budget, "total", unit, shown), terms["side"].replace("_", " ")
        asked = f"{terms['name']} asks for {side} {exactly(terms['limit'], unit)}"
        yield f"The whole reaches {reached} at {100 * terms['probability']:.10g} % of these cases, where {asked}."
    if not budget["sources"]:
        yield "The scenario has no source of error that can be switched off."
    elif total and residual is not None:
        gap = f"{shown(abs(residual), unit)} {'above' if residual > 0 else 'below'} their root-sum-square"
        found = f"the whole is {gap}, which is {100 * abs(residual) / total:.2g} % of it"
        if abs(residual) <= MATTERS * total:
            yield f"The parts add up: {found}."
        elif budget["adds_up"]:
            yield f"These cases are too few to tell whether the parts add up: {found}."
        else:
            yield f"The parts do not add up: {found}. Go by what each one's removal saves."
        if (budget["baseline"] or 0) > total / 2:
            yield "The baseline is large, and is in every flight, so compare the sources by their shares."


def _with_interval(figures: Figures, key: str, unit: Unit) -> str:
    """± is to the farther end. A star marks an RMS that leaves cases out."""
    value, ends = figures[key], figures[f"{key}_interval"]
    if value is None:
        return "–"
    half = max(abs(end - value) for end in ends)
    spread = f" ± {digits(half, unit, 2)}" if half > 5e-4 * abs(value) else ""
    return f"{digits(value, unit, 3)}{spread}{'*' if figures.get(f'{key}_left_out') else ''}"


def _at_probability(figures: Figures, key: str, unit: Unit, in_words: Any = digits) -> str:
    return in_words(_or_infinite(figures[f"{key}_reached"]), unit)


def _or_infinite(value: float | None) -> float:
    """JSON has no infinity."""
    return float("inf") if value is None else value
