"""Requirements and their verdicts in words, for the terminal and the report alike."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxacs.report.quantities import shown

_SHARES = {
    "ensemble": "in {} of cases",
    "temporal": "for {} of the time in every case",
    "mixed": "for {} of the time over all cases",
}


class Judged(NamedTuple):
    """`kind` is `pass` or `fail` where the requirement binds the controller, and `aside` where it does not."""

    requirement: str
    controller: str
    kind: str
    word: str
    failures: int
    bound: str
    required: str
    remark: str


def in_words(terms: Mapping[str, Any], unit: str) -> str:
    """A requirement, given by its fields, as a phrase."""
    share = _SHARES[terms["interpretation"]].format(_percent(terms["probability"]))
    limit = f"{terms['side'].replace('_', ' ')} {shown(terms['limit'], unit)}"
    return f"{terms['metric']} {limit} {share}, at {_percent(terms['confidence'])} confidence"


def verdicts(summary: Mapping[str, Any]) -> list[Judged]:
    return [
        _judged(name, terms, controller, scores["requirements"][name])
        for name, terms in summary["requirements"].items()
        for controller, scores in summary["controllers"].items()
    ]


def _judged(name: str, terms: Mapping[str, Any], controller: str, verdict: Mapping[str, Any]) -> Judged:
    kind = "pass" if verdict["passed"] else "fail"
    word = "NOT PROVEN" if verdict["cases_needed"] else kind.upper()
    if verdict["passed"]:
        remark = ""
    elif verdict["cases_needed"]:
        remark = f"too few cases to prove it; at this failure rate, {verdict['cases_needed']:,} would"
    else:
        remark = f"{100 * verdict['failures'] / verdict['cases']:.3g} % of cases fail it; more cases would not help"
    if not verdict["binding"]:
        kind, word = "aside", f"{word.lower()} (for comparison)"
    # Rounded down, so that a bound that falls short never reads as the probability required.
    bound = _percent(math.floor(verdict["lower_bound"] * 1e6) / 1e6)
    return Judged(name, controller, kind, word, verdict["failures"], bound, _percent(terms["probability"]), remark)


def _percent(share: float) -> str:
    return f"{100 * share:.10g} %"
