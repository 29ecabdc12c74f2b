"""What a cluster of CMGs can hold and give, from its geometry. This runs on the host."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxacs.core.geometry.gimbal import Gimbal

# Random directions that are tried at first.
_DIRECTIONS = 120
# Rounds of the search, each nearer to the worst directions of the one before.
_ZOOMS = 3
# The worst directions that go on to the next round.
_KEPT = 4
# Random neighbours that are tried about each of those.
_NEIGHBOURS = 11
# Strides along each direction.
_TRIALS = 24
# Sets of random angles to start each stride from.
_STARTS = 4
# Steps from each start.
_ITERATIONS = 16
# A miss under this share of the rotors' summed momenta counts as reached.
_REACHED = 1e-4
# An envelope under this share of the rotors' summed momenta counts as zero.
_NOTHING = 2e-3


class CmgCluster(NamedTuple):
    """A row for each CMG: its momentum at an angle of zero and at a quarter turn, its stop and its first angle."""

    at_zero: np.ndarray
    ahead: np.ndarray
    stops: np.ndarray
    initial_angles: np.ndarray

    @staticmethod
    def of(gimbals: Iterable[Gimbal]) -> "CmgCluster":
        rows = [
            (list(one.carried), list(one.axis.cross(one.carried)), one.max_angle or np.inf, one.initial_angle)
            for one in gimbals
        ]
        return CmgCluster(*(np.array(column, float) for column in zip(*rows, strict=True)))

    def momentum(self, angles: np.ndarray) -> np.ndarray:
        return np.cos(angles) @ self.at_zero + np.sin(angles) @ self.ahead

    def effects(self, angles: np.ndarray) -> np.ndarray:
        """A row for each CMG: the torque on the body for a unit rate of its gimbal."""
        return np.sin(angles)[..., None] * self.at_zero - np.cos(angles)[..., None] * self.ahead

    def radius(self) -> float:
        """Of the largest ball of momenta about zero that some angles can hold. It is searched for, to about 1 %.

        The set is not convex: it has a dimple along each gimbal's axis, so no support function gives it.
        """
        random, axes = np.random.default_rng(0), np.cross(self.at_zero, self.ahead)
        directions = np.vstack([axes, -axes, random.normal(size=(_DIRECTIONS, 3))])
        least = np.inf
        for zoom in range(_ZOOMS):
            directions /= np.linalg.norm(directions, axis=1, keepdims=True)
            reach = self._reach(directions, random)
            least, worst = min(least, reach.min()), directions[np.argsort(reach)[:_KEPT]]
            directions = np.vstack([worst, *(worst + random.normal(0, 0.15 / 3**zoom, (_NEIGHBOURS, _KEPT, 3)))])
        return float(least) if least > _NOTHING * np.linalg.norm(self.at_zero, axis=1).sum() else 0.0

    def _reach(self, directions: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """How far it can go from zero along each direction, by strides that halve where they fail."""
        whole, rows = np.linalg.norm(self.at_zero, axis=1).sum(), np.arange(len(directions))
        reach, stride = np.zeros(len(rows)), np.full(len(rows), whole / 12)
        last, widest = np.tile(self.initial_angles, (len(rows), 1)), np.minimum(self.stops, np.pi)
        for _ in range(_TRIALS):
            starts = np.concatenate([last[None], random.uniform(-widest, widest, (_STARTS, *last.shape))])
            angles, misses = self._towards(directions * (reach + stride)[:, None], starts, whole)
            reached = misses.min(axis=0) < _REACHED * whole
            last = np.where(reached[:, None], angles[misses.argmin(axis=0), rows], last)
            reach, stride = reach + stride * reached, np.where(reached, stride, stride * 0.6)
        return reach

    def _towards(self, goals: np.ndarray, angles: np.ndarray, whole: float) -> tuple[np.ndarray, np.ndarray]:
        """The angles that Levenberg and Marquardt's method finds for these momenta, and how far they miss."""
        for _ in range(_ITERATIONS):
            excess, effects = self.momentum(angles) - goals, self.effects(angles)
            pressed = (abs(angles) >= self.stops) & (angles * (effects @ excess[..., None])[..., 0] > 0)
            effects = effects * ~pressed[..., None]
            damping = whole * (0.1 * np.linalg.norm(excess, axis=-1) + 1e-9 * whole)
            gram = effects.swapaxes(-1, -2) @ effects + damping[..., None, None] * np.eye(3)
            change = (effects @ np.linalg.solve(gram, excess[..., None]))[..., 0]
            angles = np.clip(angles + change, -self.stops, self.stops)
        return angles, np.linalg.norm(self.momentum(angles) - goals, axis=-1)
