"""Raković's invariant approximation of F∞, three ways: by vertices, by an enclosing box, and as a zonotope.

Raković, Kerrigan, Kouramas and Mayne, "Invariant approximations of the minimal robust positively invariant set".
The disturbance is a box of positive half-widths. Sizes depend on the data, so this runs on the host, in NumPy.
"""

import itertools
from typing import NamedTuple

import numpy as np

from jaxacs.core.errors import RunError

MAX_TERMS = 10_000
# The most points whose hull is taken, by number of states. A hull's cost grows steeply with its dimension.
MAX_POINTS = {2: 40_000, 3: 20_000, 4: 15_000, 5: 3_000, 6: 1_000}


class Approximation(NamedTuple):
    """Ω = (1 − α)⁻¹ (W ⊕ AW ⊕ … ⊕ Aˢ⁻¹W). `terms[i]` has the generators of its ith summand as columns."""

    terms: np.ndarray
    alpha: float

    def unpadded(self, disturbed: slice) -> "Approximation":
        """The same sum without the generators that only pad W, whose slivers defeat a convex hull."""
        return self._replace(terms=self.terms[..., disturbed])


def rakovic(closed: np.ndarray, half_widths: np.ndarray, accuracy: float) -> Approximation:
    """The first s at which AˢW ⊆ αW with α small enough for Ω to lie within `accuracy` of F∞. Ω is invariant."""
    if not (half_widths > 0).all():
        raise RunError(f"found a flat disturbance box, {half_widths.tolist()}; pad each half-width to above zero")
    terms, term, widths = [], np.diag(half_widths), 0.0
    while len(terms) < MAX_TERMS:
        terms.append(term)
        widths, term = widths + abs(term).sum(1), closed @ term
        alpha = float((abs(term).sum(1) / half_widths).max())
        if alpha <= accuracy / (accuracy + widths.max()):
            return Approximation(np.array(terms) / (1 - alpha), alpha)
        if alpha > 1e100:
            break
    raise RunError(f"the error has not died away after {len(terms):,} samples; use a gain that settles the loop sooner")


def zonotope(approximation: Approximation) -> np.ndarray:
    """Ω exactly, as generators in columns. Its support along c is Σ|cᵀG|."""
    return np.hstack(list(approximation.terms))


def enclosure(approximation: Approximation) -> np.ndarray:
    """The 2ⁿ vertices left by enclosing the running sum in a box after each term. The box is not invariant."""
    box, corners = map(_corners, approximation.terms.shape[1:])
    vertices = np.zeros_like(box[:1])
    for term in approximation.terms:
        vertices = box * (vertices.max(0) + (corners @ term.T).max(0))[None]
    return vertices


def vertex_sum(approximation: Approximation, max_points: int | None = None) -> np.ndarray:
    """Ω exactly, as vertices: add each term's corners to each vertex so far, and keep the convex hull."""
    from scipy.spatial import ConvexHull, QhullError

    count, size, width = approximation.terms.shape
    limit, corners = max_points or MAX_POINTS.get(size, 0), _corners(width)
    vertices = corners @ approximation.terms[0].T
    remedy = "use the zonotope, which is the same set, or ask for less accuracy"
    for number, term in enumerate(approximation.terms[1:], start=2):
        if len(vertices) * len(corners) > limit:
            found = f"term {number} of {count} needs the hull of {len(vertices) * len(corners):,} points"
            raise RunError(f"{found}, and the limit for {size} states is {limit:,}; {remedy}")
        points = _sums(vertices, corners @ term.T)
        try:
            vertices = points[ConvexHull(_rounded(points), qhull_options="Qt Qx Q12").vertices]
        except QhullError:
            raise RunError(f"the hull of term {number} of {count} is lost in rounding; {remedy}") from None
    return vertices


def outline(generators: np.ndarray) -> np.ndarray:
    """The vertices, in order, of a plane zonotope whose generators are the rows given."""
    downward = (generators[:, 1] < 0) | ((generators[:, 1] == 0) & (generators[:, 0] < 0))
    upward = np.where(downward[:, None], -generators, generators)
    edges = 2 * upward[np.argsort(np.arctan2(abs(upward[:, 1]), upward[:, 0]))]
    half = np.cumsum(edges, axis=0) - upward.sum(0)
    return np.vstack([half, -half])


def _rounded(points: np.ndarray) -> np.ndarray:
    """The points within their own span, scaled alike in every direction: Qhull fails on a flat or a thin set."""
    return np.linalg.svd(points, full_matrices=False)[0][:, : np.linalg.matrix_rank(points)]


def _corners(size: int) -> np.ndarray:
    return np.array(list(itertools.product((-1.0, 1.0), repeat=size)))


def _sums(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first[:, None] + second[None]).reshape(-1, first.shape[1])
