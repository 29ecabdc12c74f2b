"""From independent repeats to one probability, its interval, and the curve of probability against the limit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from jaxacs.studies.rare.subset import FLOOR, Repeat

ONE_SIDE = 0.975
"""The confidence of each end of a 95 % interval."""

# Where the repeats' mean rests on fewer than this share of them, its scatter no longer tells its error.
_AGREEING = 0.4
_CURVE_POINTS = 400


class ProbabilityEstimate(NamedTuple):
    """A mean of so many independent `samples`, with its standard `error`.

    What they could not see adds to the upper bound: `unseen` as it is, and `grain` as a count of none does.
    """

    probability: float
    error: float
    samples: int
    unseen: float = 0.0
    grain: float = 0.0

    @staticmethod
    def of(values: np.ndarray) -> ProbabilityEstimate:
        return ProbabilityEstimate(
            float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values)), len(values)
        )

    @property
    def scatter(self) -> float:
        return self.error / self.probability if self.probability else 0.0

    def bounds(self, confidence: float = ONE_SIDE) -> tuple[float, float]:
        """Each is one-sided. They are Student's, taken in the logarithm, since the samples are skewed."""
        factor = math.exp(stdtrit(self.samples - 1, confidence) * self.scatter)
        high = self.probability * factor + self.unseen - self.grain * math.log1p(-confidence)
        return min(self.probability / factor, 1.0), min(high, 1.0)

    def scaled(self, factor: float) -> ProbabilityEstimate:
        return self._replace(probability=self.probability * factor, error=self.error * factor)


class Tail:
    """What the `repeats` show together, of the `limit` and of any other."""

    def __init__(self, repeats: Sequence[Repeat], limit: float) -> None:
        self.repeats, self.limit = repeats, limit
        self._each = np.array([one.probability for one in repeats])
        plateaus = [one.plateau for one in repeats if not math.isnan(one.plateau)]
        # In only a few repeats, it is chains that happened to stand still.
        self.plateau = sorted(plateaus)[len(plateaus) // 2] if 2 * len(plateaus) > len(repeats) else None

    @property
    def runs(self) -> int:
        return int(sum(one.runs for one in self.repeats))

    @property
    def is_settled(self) -> bool:
        """Whether the repeats agree well enough at the limit for their scatter to be believed."""
        return bool(_agree(self._each))

    @property
    def estimate(self) -> ProbabilityEstimate:
        found = ProbabilityEstimate.of(self._each)
        if self.plateau is not None:
            found = found._replace(grain=float(np.median([one.grain for one in self.repeats])) / len(self.repeats))
        if self.is_settled:
            # Even if every case failed, one that was not flown might not.
            return found._replace(error=max(found.error, 2 * found.probability / self.runs))
        # Whatever fails also reaches every lower response, so the furthest that they agree on bounds it.
        responses = self.responses[self.responses <= self.limit]
        reaching = self.beyond(responses, inclusive=True)
        furthest = _furthest(reaching)
        if furthest >= 0 and responses[furthest] == self.plateau:
            return found._replace(unseen=FLOOR)
        bound = ProbabilityEstimate.of(reaching[:, furthest]).bounds()[1] if furthest >= 0 else 1.0
        return found._replace(unseen=max(bound - found.bounds()[1], FLOOR))

    @property
    def responses(self) -> np.ndarray:
        """A few hundred that were met, in order, spread evenly over the decades of probability."""
        marks = np.unique(np.concatenate([one.marks for one in self.repeats]))
        picks = np.linspace(0, len(marks) - 1, _CURVE_POINTS).round().astype(int)
        return np.unique([*marks[picks], self.limit, self.limit if self.plateau is None else self.plateau])

    def beyond(self, responses: np.ndarray, inclusive: bool = False) -> np.ndarray:
        """The probability of exceeding each response, with a row for each repeat."""

        def own(one: Repeat) -> np.ndarray:
            order = np.argsort(one.marks)
            above = np.append(np.cumsum(one.masses[order][::-1])[::-1], 0)
            return above[np.searchsorted(one.marks[order], responses, "left" if inclusive else "right")]

        return np.array([own(one) for one in self.repeats])

    def curve(self) -> np.ndarray:
        """Rows of a response, the probability of exceeding it and that one's interval, as far as the repeats agree."""
        responses = self.responses[np.isfinite(self.responses)]
        each = self.beyond(responses)
        estimates = map(ProbabilityEstimate.of, each.T[: _furthest(each) + 1])
        rows = [
            (response, found.probability, *found.bounds())
            for response, found in zip(responses, estimates, strict=False)
        ]
        return np.reshape(rows, (-1, 4))


def _furthest(each: np.ndarray) -> int:
    """The last column on which the rows agree, or −1."""
    return int(np.flatnonzero(_agree(each)).max(initial=-1))


def _agree(each: np.ndarray) -> np.ndarray:
    """Along the first axis. It is false where all are zero."""
    return each.sum(axis=0) ** 2 > _AGREEING * len(each) * np.sum(each**2, axis=0)
