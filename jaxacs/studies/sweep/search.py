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
PROOF_CASES = 4
"""A proof flies so many times the search's cases. With no more, it would turn down every other marginal design."""
RISKS = (0.5, 0.25, 0.125, 0.125)
"""The share of the chance of a false pass that each attempt at a proof may spend."""
# After each attempt, the next value must pass on that one's cases with this share of the failures that are allowed.
# The first step is small, since a proof is most often missed by chance.
_TIGHTENING = (0.85, 0.5, 0.25, 0.25)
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
claim. None says that the design is impossible.
"""
Prove = Callable[[float, int, float], bool]
"""Given a value, the attempt's number and its share of the risk, whether that attempt's cases prove every claim."""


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

    for number, (risk, tightening) in enumerate(zip(RISKS, _TIGHTENING, strict=True), 1):
        while remaining and not passes(remaining[0]):
            ruled_out = remaining.pop(0)
        if not remaining:
            return
        if may_bisect and ruled_out is not None:
            chosen = _bisected(ruled_out, remaining[0], passes)
            remaining = [chosen, *(value for value in remaining if value != chosen)]
        value = remaining.pop(0)
        yield (attempt := Attempt(value, prove(value, number, risk)))
        if attempt.is_proven:
            return
        ruled_out = value
        # These cases are no longer fresh, so they help to choose a value with more margin.
        stricter = {key: claim._replace(share=1 - (1 - claim.share) * tightening) for key, claim in claims.items()}
        screens.append(Screen(fly, number, PROOF_CASES * cases, stricter))


def _bisected(failing: float, passing: float, passes: Callable[[float], bool]) -> float:
    least_gap = abs(passing - failing) * _SMALLEST_SHARE
    while abs(passing - failing) > max((STEP - 1) * min(abs(passing), abs(failing)), least_gap):
        middle = (failing + passing) / 2
        failing, passing = (failing, middle) if passes(middle) else (middle, passing)
    return passing


def _passes(claim: Claim, shortfalls: np.ndarray) -> bool:
    return claim.verdict(Tally.of(shortfalls[~np.isnan(shortfalls)])).verdict == "pass"
