"""The search for the first value of a range that passes, and its proof. It knows cases only by their shortfalls.

It tries every step of a fine grid in turn, so passing need not be monotonic. That is cheap, because a few failures
rule a value out, and the cases that failed the value before are flown first.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxacs.studies.bounds import Tally
from jaxacs.studies.verdicts import Claim

STEP = 1.015
"""The ratio between neighbours in a fine grid."""
# Of the range, where it starts at zero.
_SMALLEST_SHARE = 1e-3
# Where it spans zero, so that no ratio means anything.
_LINEAR_STEPS = 200
# Fewer cases than this take the processor's vectors no less time.
_LEAST_BATCH = 8

Claims = Mapping[Hashable, Claim]
Fly = Callable[[float, int, np.ndarray], Mapping[Hashable, np.ndarray] | None]
"""Given a value, a set of cases and some of their numbers, each case's shortfall against each claim.

Set 0 is the search's own, and set n that of attempt n at a proof. A shortfall is NaN in a case that does not test the
claim. None rules the value out.
"""
Prove = Callable[[float, int], bool]
"""Given a value and the number of an attempt, whether that attempt's cases prove every claim."""


class ProofPlan(NamedTuple):
    """An attempt at a proof flies so many `times` the search's cases, and may spend this share of the `risk`.

    Its value must have had, in the attempt before, at most this `share` of the failures that it can bear.
    """

    times: int
    risk: float
    share: float


# A value that only just passed has about the failures that the search's cases can bear, so its proof needs more cases.
# If that is missed by a little, the same value gets more again. Only then is it given up for one with more margin.
PROOFS = {
    1: ProofPlan(4, 0.5, 1),
    2: ProofPlan(16, 0.3, 1),
    3: ProofPlan(16, 0.1, 0.85),
    4: ProofPlan(16, 0.1, 0.5),
}


class Attempt(NamedTuple):
    value: float
    is_proven: bool


class Screen:
    """Tells whether a value passes on one fixed set of `cases`, and flies no more of them than that takes."""

    def __init__(self, fly: Fly, number: int, cases: int, claims: Claims) -> None:
        self._fly, self._number, self._claims = fly, number, claims
        # 1 for a case that failed when it was last flown, and −1 for one that did not.
        self._suspicion = np.zeros(cases, np.int8)
        self._first_batch = min(claim.failures_to_deny(cases) for claim in claims.values())

    def passes(self, value: float) -> bool:
        order, done = np.argsort(-self._suspicion, kind="stable"), 0
        # Those yet to be flown count as good, so the value is ruled out only if the whole set would rule it out.
        shortfalls = {key: np.zeros(len(order)) for key in self._claims}
        while done < len(order):
            batch = order[done : done + max(self._first_batch - done, done // 4, _LEAST_BATCH)]
            if (found := self._fly(value, self._number, batch)) is None:
                return False
            for key, kept in shortfalls.items():
                kept[batch] = found[key]
            self._suspicion[batch] = np.where(np.any([found[key] > 0 for key in shortfalls], axis=0), 1, -1)
            if not all(_passes(self._claims[key], kept) for key, kept in shortfalls.items()):
                return False
            done += len(batch)
        return True


def fine_grid(low: float, high: float) -> list[float]:
    if low < 0:
        return np.linspace(low, high, _LINEAR_STEPS + 1).tolist()
    if low == 0:
        return [0.0, *fine_grid(high * _SMALLEST_SHARE, high)]
    return np.geomspace(low, high, math.ceil(math.log(high / low, STEP)) + 1).tolist()


def attempts(
    values: Sequence[float], fly: Fly, prove: Prove, claims: Claims, cases: int, may_bisect: bool = False
) -> Iterator[Attempt]:
    """Each value that is put to a proof, up to the first that is proven. `values` are in order of preference.

    No proof meets a case that helped to choose its value, and their risks add up to one claim's. So the chance that a
    value is proven although it does not meet its claims is no more than that of a single campaign.
    If it `may_bisect`, the gap before a value that passes is narrowed down to a `STEP`.
    """
    screens, remaining, ruled_out = [Screen(fly, 0, cases, claims)], list(values), None

    def passes(value: float) -> bool:
        return all(screen.passes(value) for screen in reversed(screens))

    for number, plan in PROOFS.items():
        if before := PROOFS.get(number - 1):  # whose cases are no longer fresh, and so may help to choose
            promising = {key: _promise(claim, plan, cases) for key, claim in claims.items()}
            screens.append(Screen(fly, number - 1, before.times * cases, promising))
        while remaining and not passes(remaining[0]):
            ruled_out = remaining.pop(0)
        if not remaining:
            return
        if may_bisect and ruled_out is not None:
            remaining = list(dict.fromkeys([_bisected(ruled_out, remaining[0], passes), *remaining]))
        yield (attempt := Attempt(remaining[0], prove(remaining[0], number)))
        if attempt.is_proven:
            return


def confidence_at(confidence: float, plan: ProofPlan) -> float:
    """What an attempt is held to, for a claim of this confidence."""
    return round(1 - (1 - confidence) * plan.risk, 14)


def _promise(claim: Claim, plan: ProofPlan, cases: int) -> Claim:
    """That cases fail no more often than the `plan` asks. At a confidence of a half, that is just their share."""
    if claim.interpretation == "temporal":  # under which none may fail
        return claim
    proof, flown = claim._replace(confidence=confidence_at(claim.confidence, plan)), plan.times * cases
    return Claim(claim.interpretation, 1 - plan.share * proof.failures_to_deny(flown) / flown, 0.5)


def _bisected(failing: float, passing: float, passes: Callable[[float], bool]) -> float:
    least_gap = abs(passing - failing) * _SMALLEST_SHARE
    while abs(passing - failing) > max((STEP - 1) * min(abs(passing), abs(failing)), least_gap):
        middle = (failing + passing) / 2
        failing, passing = (failing, middle) if passes(middle) else (middle, passing)
    return passing


def _passes(claim: Claim, shortfalls: np.ndarray) -> bool:
    return claim.verdict(Tally.of(shortfalls[~np.isnan(shortfalls)])).verdict == "pass"
