"""What a search proves about its requirement, and each reason to doubt it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from jaxacs.studies.bounds import Tally
from jaxacs.studies.rare.estimate import ProbabilityEstimate, Tail
from jaxacs.studies.rare.failure_event import FailureEvent
from jaxacs.studies.rare.search import ImportanceEstimate, PlainSample
from jaxacs.studies.verdicts import Claim

# Two estimates disagree if even their bounds at this confidence do not meet.
_STRICT = 0.995
_FEWEST_EFFECTIVE = 50
# A plateau, or what was not searched, gets a warning above this share of the probability.
_MATTERS = 0.01
# An interval is wide if the estimate is over this many times its lower end.
_WIDE = 2


@dataclass(frozen=True)
class Judgement:
    """`finer` has the probabilities from the step check, or is None if no step would do. No search could reach the
    probability that is `left_out` in seldom choices, nor that which lies `beyond_reach` of a dispersion's draws.
    A share of the cases have `tested` the requirement, and the others cannot fail it."""

    target: FailureEvent
    tail: Tail
    plain: PlainSample
    second: ImportanceEstimate | None
    finer: Sequence[float] | None
    left_out: float
    beyond_reach: dict[str, float]
    tested: float = 1.0

    @property
    def estimate(self) -> ProbabilityEstimate:
        found = self.tail.estimate
        return found._replace(unseen=found.unseen + self.left_out + sum(self.beyond_reach.values()))

    @property
    def agrees(self) -> bool | None:
        """Whether importance sampling does. Where a few cases carry its weight, it can show only a higher figure."""
        if not (self.second and self.second.effective):
            return None
        (low, high), (other_low, other_high) = (one.bounds(_STRICT) for one in (self.estimate, self.second.estimate))
        if other_low > high:
            return False
        return other_high >= low if self.second.effective >= _FEWEST_EFFECTIVE else None

    @property
    def plain_low(self) -> float:
        """The least that the plain cases allow."""
        return 1 - Tally.of(self.plain.shortfalls).upper_bound(1 - (1 - _STRICT) / 10)

    @property
    def verdict(self) -> Literal["pass", "fail", "not_proven"]:
        """It stands only if it would also stand on each figure that differs from the estimate."""
        claim, estimate = Claim.of(self.target.terms), self.estimate
        if self.finer is None:
            return "not_proven"
        own = estimate.probability
        estimates = [estimate.scaled(p / own) if own else estimate._replace(probability=p) for p in self.finer]
        estimates += [self.second.estimate] if self.second and self.agrees is False else []
        lows, highs = zip(*(one.bounds(claim.confidence) for one in (estimate, *estimates)), strict=True)
        allowed = (1 - claim.share) * self.tested
        if max(*highs, self.plain_low) <= allowed:
            return "pass"
        return "fail" if min(lows) > allowed else "not_proven"

    def warnings(self) -> Iterator[str]:
        estimate, target, repeats = self.estimate, self.target, len(self.tail.repeats)
        low, high = estimate.bounds()
        if self.second and self.agrees is False:
            found = "{:.3g} ({:.3g} to {:.3g})".format(self.second.estimate.probability, *self.second.estimate.bounds())
            yield (
                f"the two estimates disagree: importance sampling gives {found}, and subset simulation {low:.3g} to "
                f"{high:.3g}. The lower has probably missed a way to fail, so go by the higher"
            )
        if self.plain_low > high:
            yield f"the plain cases show a probability of at least {self.plain_low:.3g}, above the interval; go by that"
        if estimate.grain > _MATTERS * estimate.probability and estimate.grain > estimate.unseen:
            yield (
                f"{target.column} has a plateau, where only {target.guide} could guide the search; the upper bound "
                "allows for failures that it does not lead to. A metric that varies more would tighten it"
            )
        if estimate.probability and not self.tail.is_settled:
            yield (
                f"the {repeats} repeats scatter too widely for the estimate to be trusted, and it is probably too low; "
                "go by the upper bound, or give more runs"
            )
        elif estimate.probability and estimate.probability > _WIDE * low:
            yield "the interval is wide, and so is itself uncertain; give more runs"
        if self.left_out > _MATTERS * high:
            yield (
                f"combinations of seldom choices with a probability of {self.left_out:.3g} in all were not searched, "
                "and count as failures in the upper bound; more runs would search more of them"
            )
        for path, lost in self.beyond_reach.items():
            if lost > _MATTERS * high:
                yield (
                    f"the draws of {path} cannot reach the last {lost:.3g} of its tail, which counts as failing in the "
                    "upper bound; bring its mean nearer to its range"
                )
