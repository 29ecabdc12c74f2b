"""The bending modes of a uniform clamped beam of unit length, worked out on the host in 64 bits.

φ(ξ) = cosh βξ − cos βξ − σ (sinh βξ − sin βξ), which has ∫φ² dξ = 1 and φ(1) = ±2.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from jaxacs.core.numerics import namespace

_QUADRATURE_POINTS = 64


class Shape(NamedTuple):
    """β and σ of one mode. `growth` is ½ (1 − σ) exp β, which stays near ±1 however high the mode."""

    beta: float
    sigma: float
    growth: float

    @property
    def area(self) -> float:
        """∫φ dξ."""
        return 2 * self.sigma / self.beta

    @property
    def moment(self) -> float:
        """∫ξφ dξ."""
        return 2 / self.beta**2

    @property
    def tip(self) -> float:
        return math.copysign(2, self.growth)

    def slope(self, position: Any) -> Any:
        """φ′, by decaying exponentials: cosh and sinh would cancel to nothing in a high mode."""
        xp, angle = namespace(position), self.beta * position
        hyperbolic = self.growth * xp.exp(angle - self.beta) - (1 + self.sigma) / 2 * xp.exp(-angle)
        return self.beta * (hyperbolic + xp.sin(angle) + self.sigma * xp.cos(angle))


@functools.cache
def shapes(count: int) -> tuple[Shape, ...]:
    from scipy.optimize import brentq

    def shape(k: int) -> Shape:
        beta: Any = brentq(lambda b: math.cos(b) + 1 / math.cosh(b), k * math.pi, (k + 1) * math.pi, xtol=1e-15)
        decay, sine, cosine = math.exp(-beta), math.sin(beta), math.cos(beta)
        growth = (sine - cosine - decay) / (1 - decay**2 + 2 * decay * sine)
        return Shape(beta, 1 - 2 * growth * decay, growth)

    return tuple(map(shape, range(count)))


@functools.cache
def stiffening(count: int, power: int) -> list[list[float]]:
    """∫ (1 − ξ^power) / power · φ′φ′ᵀ dξ: the stiffness that an outward load of ξ^(power − 1) adds."""
    nodes, weights = np.polynomial.legendre.leggauss(_QUADRATURE_POINTS)
    position = (nodes + 1) / 2
    slopes = np.array([shape.slope(position) for shape in shapes(count)])
    return ((slopes * (weights / 2 * (1 - position**power) / power)) @ slopes.T).tolist()
