"""The compliance table, for the terminal and the report alike."""

import math
from typing import NamedTuple

from jaxacs.core.modelling.metric import Units
from jaxacs.report.quantities import PERCENT, Unit, exactly, shown
from jaxacs.report.verdicts import Judged, verdicts
from jaxacs.studies.compliance import RequirementCases
from jaxacs.studies.results import Results


class ComplianceRow(NamedTuple):
    """One controller against one requirement. `unit` is that of the values in `standing`."""

    verdict: Judged
    limit: str
    reached: str
    margin: str
    relative_margin: str
    standing: RequirementCases
    unit: Unit


def compliance(results: Results, units: Units) -> list[ComplianceRow]:
    return [_row(verdict, results, units.limits[verdict.requirement]) for verdict in verdicts(results.summary)]


def _row(verdict: Judged, results: Results, unit: Unit) -> ComplianceRow:
    terms = results.summary["requirements"][verdict.requirement]
    standing = RequirementCases.of(results, verdict.requirement, verdict.controller)
    limit, margin = f"{'≤' if standing.sign > 0 else '≥'} {exactly(terms['limit'], unit)}", standing.margin
    if terms["interpretation"] != "ensemble":
        reached = f"{100 * (1 - standing.reached):.6g} % of the time"
        return ComplianceRow(verdict, limit, reached, f"{round(100 * margin, 9):+z.3g} points", "", standing, PERCENT)
    if not standing.cases:
        return ComplianceRow(verdict, limit, "–", "–", "", standing, unit)
    relative = f"{100 * margin / abs(standing.limit):+,.0f} %" if standing.limit and math.isfinite(margin) else ""
    reached = shown(standing.reached, unit)
    sign = "+" if margin > 0 else ""
    return ComplianceRow(verdict, limit, reached, sign + shown(margin, unit), relative, standing, unit)
