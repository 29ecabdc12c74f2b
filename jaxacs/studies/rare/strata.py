"""Choices that are seldom drawn, such as a fault with odds of one in a million.

No slope leads to one, so a search would never meet it. Each combination of them is therefore searched on its own.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxacs.studies.rare.problem import Points, normal_for, option_at

# An option is seldom if its probability is under this share of the likeliest one's.
_SELDOM = 0.02
# The most strata that are kept.
_MOST = 256


class Stratum(NamedTuple):
    """The cases in which some choices, by coordinate, draw only the options that are `allowed`."""

    probability: float
    allowed: Mapping[int, np.ndarray]

    def placed(self, points: Points, odds: Mapping[int, np.ndarray]) -> Points:
        """Standard normal points, as cases of this stratum."""
        normals = points.normals.copy() if self.allowed else points.normals
        for place, allowed in self.allowed.items():
            normals[:, place] = normal_for(option_at(normals[:, place], odds[place] * allowed), odds[place])
        return points._replace(normals=normals)


def strata(odds: Mapping[int, np.ndarray]) -> list[Stratum]:
    """The likeliest, in order. Each choice draws either one of its seldom options, or any of the others."""
    found = [Stratum(1.0, {})]
    for place, own in odds.items():
        if (seldom := own < _SELDOM * own.max()).any():
            parts = [~seldom, *np.eye(len(own), dtype=bool)[seldom]]
            found = [
                Stratum(whole.probability * own[part].sum(), {**whole.allowed, place: part})
                for whole in found
                for part in parts
            ]
            found = sorted(found, key=lambda stratum: -stratum.probability)[:_MOST]
    return found
