"""Whether a campaign's verdict would stand if all its cases changed as those that were flown again did."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxacs.simulation.checks.coverage import ColumnByName
from jaxacs.studies.bounds import Tally
from jaxacs.studies.requirements import leeway, shortfalls
from jaxacs.studies.step_check.changes import BEYOND_CHANCE, Changes
from jaxacs.studies.verdicts import Claim

# So many cases beside a limit tell how the others there would move.
_NEAREST = 8
# A metric that changes by more than this share has leapt, rather than crept, over its limit.
_LEAP = 0.25


def is_overturned(
    name: str, terms: Mapping[str, Any], column: ColumnByName, changes: Changes, tested: np.ndarray
) -> bool:
    """The verdict is of the cases that `tested` it."""
    claim, short = Claim.of(terms), shortfalls(name, terms, column)[tested]
    tally = Tally.of(short)

    def verdict(more: float) -> str:
        if claim.interpretation == "mixed":
            return claim.judge(tally._replace(shortfalls=np.clip(tally.shortfalls + more / len(short), 0, 1))).verdict
        failures = int(np.clip(round(tally.failures + more), 0, len(short)))
        return claim.judge(Tally.counted(failures, len(short))).verdict

    estimates = {0.0, *_further_failures(name, terms, column, changes, 1 - tally.failures / len(tested))}
    return len(estimates) > 1 and len(set(map(verdict, estimates))) > 1


def _further_failures(
    name: str, terms: Mapping[str, Any], column: ColumnByName, changes: Changes, share: float
) -> Iterator[float]:
    """Estimates of how many more cases would fail at the finer step, each of which sees what the others may miss."""
    inside, fair, crossed = leeway(name, terms, column), slice(changes.fair), changes.shortfalls(name, terms)
    yield crossed.sum()
    yield crossed[fair].mean() * len(inside)
    # A case that leaps over the limit may stand for as many as the fair sample could have missed.
    yield np.clip(crossed[changes.relative(terms["metric"]) > _LEAP].sum(), -1, 1) * len(inside) / changes.fair

    # Too few of a large campaign lie near the limit for the fair sample to hold any.
    before, after = (leeway(name, terms, side.__getitem__) for side in (changes.coarse, changes.real))
    known = np.flatnonzero(np.isfinite(before) & np.isfinite(after))
    if len(known) and terms["interpretation"] != "mixed":
        nearest = known[np.argsort(abs(before[known]))[:_NEAREST]]
        others = np.delete(inside, changes.cases)
        yield crossed.sum() + np.sum(others + np.median(after[nearest] - before[nearest]) < 0) - np.sum(others < 0)

    # Where each case's change is lost in its own scatter, the sample as a whole may still have moved.
    coarse, fine = (shortfalls(name, terms, side.__getitem__)[fair] for side in (changes.coarse, changes.fine))
    sample = Tally.of(fine)
    if not sample.lower_bound(BEYOND_CHANCE) <= share <= sample.upper_bound(BEYOND_CHANCE):
        yield (fine.mean() - coarse.mean()) * len(inside)
