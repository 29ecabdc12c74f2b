"""What a campaign proves about a requirement, and what further campaign would prove more."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

from jaxacs.studies.bounds import Tally

VERDICTS = ("fail", "not_proven", "pass")
_MOST_CASES = 10**12
_LEAST_RISK = 1e-12
# A count of failures moves in steps, which leaves some of the risk unspent for a further campaign. Shares of time
# do not, so this part of it is held back.
_HELD_BACK = 0.002


class Verdict(NamedTuple):
    """The bounds are each one-sided. A fresh campaign of `cases_needed`, at `confidence_needed`, would prove what
    this one has not if its cases did as well, and the two together would keep the stated confidence."""

    verdict: Literal["pass", "fail", "not_proven"]
    cases: int
    failures: int
    lower_bound: float
    upper_bound: float
    cases_needed: int | None = None
    confidence_needed: float | None = None
    substeps_needed: int | None = None

    def doubted(self, substeps: int | None) -> Verdict:
        """As it stands when it depends on the integration step, which more cases would not mend."""
        return self._replace(verdict="not_proven", cases_needed=None, confidence_needed=None, substeps_needed=substeps)


class Claim(NamedTuple):
    """That a `share` is reached, at a `confidence`. Under `temporal` it is a share of cases, of which none may fail."""

    interpretation: str
    share: float
    confidence: float

    @staticmethod
    def of(terms: Mapping[str, Any]) -> Claim:
        """From a requirement's fields. Results that were stored without a `coverage` took `probability` for it."""
        key = "coverage" if terms["interpretation"] == "temporal" and "coverage" in terms else "probability"
        return Claim(terms["interpretation"], terms[key], terms["confidence"])

    def verdict(self, tally: Tally) -> Verdict:
        """Without the advice, which takes far longer to work out."""
        if not tally.cases:
            return Verdict("not_proven", 0, 0, 0.0, 1.0)
        lower, upper = self._lower_bound(tally), tally.upper_bound(self.confidence)
        found = Verdict("not_proven", tally.cases, round(tally.failures), lower, upper)
        if upper < self.share or (self.interpretation == "temporal" and tally.failures):
            return found._replace(verdict="fail")
        return found._replace(verdict="pass") if lower >= self.share else found

    def judge(self, tally: Tally) -> Verdict:
        found = self.verdict(tally)
        if found.verdict != "not_proven" or not tally.cases:
            return found
        further = self._replace(confidence=self.confidence_after(tally.cases))
        needed = further.cases_needed(tally) if 1 - further.confidence >= _LEAST_RISK else None
        return found._replace(cases_needed=needed, confidence_needed=needed and further.confidence)

    def is_proved_by(self, tally: Tally) -> bool:
        return self._lower_bound(tally) >= self.share

    def cases_needed(self, tally: Tally | None = None) -> int | None:
        """The least campaign that would prove it if its cases did as well as those of `tally`, or were all good."""
        like = tally or Tally.counted(0, 1)
        return _least(lambda cases: self.is_proved_by(like.scaled(cases)), 1, _MOST_CASES)

    def failures_to_deny(self, cases: int) -> int:
        """The fewest that keep so many cases from proving it."""
        return 1 if self.interpretation == "temporal" else self._too_many_failures(cases)

    def confidence_after(self, cases: int) -> float:
        """What a further campaign must be held to, once one of this size has had its chance of a false pass."""
        from scipy.special import betainc

        risk = 1 - self.confidence
        if not (too_many := self._too_many_failures(cases)):
            return self.confidence
        spent = betainc(cases - too_many + 1, too_many, self.share)
        left = max(risk * _HELD_BACK if self.interpretation == "mixed" else risk - spent, _LEAST_RISK / 10)
        decimals = -math.floor(math.log10(left * (1 + 1e-9)))
        return round(1 - math.floor(left * (1 + 1e-9) * 10**decimals) / 10**decimals, decimals)

    def _too_many_failures(self, cases: int) -> int:
        return _least(lambda failures: not self.is_proved_by(Tally.counted(failures, cases)), 0, cases) or 0

    def _lower_bound(self, tally: Tally) -> float:
        held_back = (1 - self.confidence) * _HELD_BACK if self.interpretation == "mixed" else 0
        return tally.lower_bound(self.confidence + held_back)


def _least(holds: Callable[[int], bool], low: int, high: int) -> int | None:
    """The first whole number from `low` to `high` for which it holds, as it then does for all that follow."""
    found = low + bisect.bisect_left(range(low, high + 1), True, key=holds)
    return found if found <= high else None
