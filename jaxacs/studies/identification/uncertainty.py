"""What the telemetry says about the unknowns: which combinations it leaves open, and how well it fixes the others."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jaxacs.studies.identification.estimation import (
    FREEDOM,
    ParameterEstimate,
    Prior,
    reduced,
    weights_of,
    without_unmodelled,
)
from jaxacs.studies.identification.least_squares import LeastSquares

VAGUE = 0.25
"""A combination whose standard deviation is more than this share of a large change is not determined."""
UNKNOWN_SPREAD = 0.5
"""The standard deviation that such a combination is given."""

# Noise on the wheels' speeds looks like excitation. It must be no more than this share of it.
_MOST_NOISE = 1 / 3
# How often noise is added to the wheels' recorded speeds, to see what it does to the fit.
_SHAKES = 2
# The share of the correction for that noise that counts as a standard deviation.
_DOUBT_OF_NOISE = 0.5
_CLEAR_DEPARTURE = 5
# The prior's precision for a combination that is held.
_HELD = 1e12
# Its precision for the others, in the loose prior.
_LOOSE = 0.25
# Its precision for those that are left free.
_FREE = 1e-6


class Information(NamedTuple):
    """Each window's information and score, and how much of each is false: the work of noise in wheel speeds."""

    information: np.ndarray
    scores: np.ndarray
    false_information: np.ndarray
    false_scores: np.ndarray

    @staticmethod
    def at(problem: LeastSquares, estimate: ParameterEstimate) -> Information:
        """The share of the noise is found by adding as much again, and seeing what that adds."""
        linear, rng = problem.linearised(estimate.point, estimate.own), np.random.default_rng(0)
        weights = weights_of(problem, estimate, linear.residuals)
        system = reduced(linear, weights, estimate)
        # The loss curves less than the least squares that stand in for it.
        squares = (linear.residuals / estimate.noise) ** 2
        flatter = np.average((FREEDOM - squares) / (FREEDOM + squares), weights=weights * estimate.noise**2)
        # Nor is it evidence that a smaller vehicle would need less stray torque.
        calm = reduced(problem.linearised(estimate.point, without_unmodelled(estimate).own), weights, estimate)
        information = flatter * system._replace(slopes=system.slopes - calm.slopes).information
        scores = np.zeros_like(system.scores)
        for _ in range(_SHAKES if problem.setting.roles.prescribed else 0):
            again = reduced(problem.shaken(rng).linearised(estimate.point, estimate.own), weights, estimate)
            added = system._replace(residuals=again.residuals - system.residuals, slopes=again.slopes - system.slopes)
            # A wheel's roughness may be real motion, but its noise cannot be more than the whole misfit.
            share = flatter / _SHAKES * min(1, (system.residuals**2).sum() / ((added.residuals**2).sum() + 1e-300))
            information, scores = information + share * added.information, scores + share * added.scores
        return Information(flatter * system.information, system.scores, information, scores)

    def undetermined(self, point: np.ndarray, held: np.ndarray) -> np.ndarray:
        """Orthonormal columns that span the open combinations of the unknowns, other than those `held` already."""
        count, others = len(held), np.linalg.svd(held)[0][:, held.shape[1] :]
        whole = self.information.sum(0) + np.diag(np.arange(len(point)) >= count)
        # Each change of the unknowns, with the change of the delays that best hides it.
        free = np.vstack([others, -np.linalg.solve(whole[count:, count:], whole[count:, :count] @ others)])
        sizes, directions = np.linalg.eigh(free.T @ (whole - self.false_information.sum(0) / _MOST_NOISE) @ free)
        # However vague, a value is known to be wrong if the data put it far away, and by many deviations.
        moved = point[:count] @ others @ directions
        departs = (abs(moved) > 1) & (sizes * moved**2 > _CLEAR_DEPARTURE**2)
        return others @ directions[:, (sizes < VAGUE**-2) & ~departs]

    def prior(self, held: np.ndarray) -> Prior:
        """Holds the open combinations, frees the others, and undoes the pull of the noise towards more inertia."""
        return Prior(_precision(self.scores.shape[1], held, _FREE), self.false_scores.sum(0))

    def covariance(self, prior: Prior) -> np.ndarray:
        """In each direction the larger of the loss's own and the jackknife's, plus a doubt about the `prior`'s pull.

        The jackknife leaves out a window at a time, so it also sees errors that last, and a model that is wrong.
        """
        sizes, directions = np.linalg.eigh(self.information.sum(0) + prior.precision)
        root, scores = directions / np.sqrt(np.maximum(sizes, _FREE)), self.scores - self.false_scores
        rest = np.eye(len(root)) * (1 + _FREE) - root.T @ self.information @ root
        moves = np.linalg.solve(rest, ((scores - scores.mean(0)) @ root)[..., None])[..., 0]
        spreads, axes = np.linalg.eigh(moves.T @ moves * (1 - 1 / len(moves)))
        doubt = _DOUBT_OF_NOISE * root @ root.T @ prior.pull
        return (root @ axes * np.maximum(spreads, 1)) @ (root @ axes).T + np.outer(doubt, doubt)


def loose_prior(problem: LeastSquares, held: np.ndarray) -> Prior:
    """Just enough to keep the open combinations from straying, beyond those that are known and `held`."""
    return Prior(_precision(problem.size, held, _LOOSE), np.zeros(problem.size))


def _precision(size: int, held: np.ndarray, others: float) -> np.ndarray:
    """A delay is expected to be about one row."""
    count, precision = len(held), np.eye(size)
    precision[:count, :count] = others * np.eye(count) + _HELD * held @ held.T
    return precision
