"""The part of the dispersions' unit cube that a worst-case search may visit."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.engine import Engine
from jaxacs.studies.distributions.choice import OneOf
from jaxacs.studies.sampling import dimensions, is_admissible, values_at
from jaxacs.studies.study import Study

# The most rounds of draws in search of possible vehicles.
_REDRAWS = 200
# The most tries of a move that is blocked.
_RETREATS = 20
# The factor by which each try shortens the move.
_SHORTER = 0.75
# The standard deviation of a shake, as a share of the move's largest component.
_SHAKE = 0.5


class Cube:
    """A point is a row: every dispersion's coordinates, end to end. A choice's coordinate takes a few values only."""

    def __init__(self, study: Study, quantile: float, batch: int, seed: int, engine: Engine) -> None:
        self.study, self.batch, self.engine = study, batch, engine.aside()
        self.generator = np.random.default_rng(seed)
        edge = max(1e-12, float(jnp.finfo(float).eps))  # the cube is open
        ends: list[list[float]] = []
        self.choices: dict[int, np.ndarray] = {}
        for path, count in dimensions(study).items():
            distribution = study.dispersions[path]
            if isinstance(distribution, OneOf):
                self.choices[len(ends)] = distribution.midpoints
            ends += [[max(1 - quantile, edge) if endless else edge for endless in distribution.unbounded]] * count
        self.low, self.high = np.array(ends)[:, 0], 1 - np.array(ends)[:, 1]
        self.combinations = math.prod(map(len, self.choices.values()))

    def values(self, points: np.ndarray) -> tuple[Mapping[str, Any], np.ndarray]:
        """The draws at each point, and whether they are physically possible."""
        return self.engine.map(possible_values, (self.study,), (points,), self.batch)

    def scattered(self, count: int) -> np.ndarray:
        """Up to `count` possible points, spread over every combination of the choices if there is room for all."""
        picks = self._combinations() if self.combinations <= count else self._random_picks(count)
        points, possible = np.zeros((count, len(self.low))), np.zeros(count, bool)
        for _ in range(_REDRAWS):
            redrawn = np.flatnonzero(~possible)
            # The arcsine distribution favours the bounds, where worst cases tend to lie.
            shares = self.generator.beta(0.5, 0.5, (len(redrawn), len(self.low)))
            points[redrawn] = self._with(self.low + (self.high - self.low) * shares, picks[redrawn % len(picks)])
            possible[redrawn] = self.values(points[redrawn])[1]
            if possible.all():
                break
        if not possible.any():
            raise InputError(f"no possible vehicle was found in {count * _REDRAWS:,} draws; narrow them", "dispersions")
        return points[possible]

    def alternatives(self, point: np.ndarray, most: int) -> np.ndarray:
        """`point` with every combination of the choices, or if they are over `most`, with each choice changed alone."""
        if self.combinations <= most:
            points = self._with(np.tile(point, (self.combinations, 1)), self._combinations())
        else:
            changes = [(index, value) for index, values in self.choices.items() for value in values]
            points = np.array([np.where(np.arange(len(point)) == index, value, point) for index, value in changes])
        return points[self.values(points)[1]]

    def moved(self, points: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """`points` after as much of `moves` as keeps them inside and possible. Choices stay as they are."""
        reached, pending = points.copy(), np.ones(len(points), bool)
        for retreat in range(_RETREATS):
            # A blocked move is shortened and shaken. Only shakes that make room get through, so the point slides
            # along the edge of what is possible. A coordinate with no slope costs nothing, so its shake stays large.
            reach = _SHAKE * abs(moves).max(axis=1, keepdims=True) * (retreat > 0)
            shaken = moves + self.generator.normal(0, reach, moves.shape)
            shortened = shaken * np.where(moves == 0, 1, _SHORTER**retreat)
            tried = np.clip(points + self._with(shortened, 0), self.low, self.high)
            arrived = pending & self.values(tried)[1]
            reached[arrived], pending = tried[arrived], pending & ~arrived
            if not pending.any():
                break
        return reached

    def _combinations(self) -> np.ndarray:
        return np.array(list(itertools.product(*self.choices.values())))

    def _random_picks(self, count: int) -> np.ndarray:
        return np.stack([self.generator.permutation(np.resize(own, count)) for own in self.choices.values()], axis=1)

    def _with(self, points: np.ndarray, picks: Any) -> np.ndarray:
        points[:, list(self.choices)] = picks
        return points


def values_along(study: Study, point: jax.Array) -> Mapping[str, Any]:
    """The draws at one row of a `Cube`."""
    sizes = dimensions(study)
    return values_at(study, dict(zip(sizes, jnp.split(point, np.cumsum(list(sizes.values()))[:-1]), strict=True)))


def possible_values(study: Study, point: jax.Array) -> tuple[Mapping[str, Any], jax.Array]:
    """The draws at one row of a `Cube`, and whether they are physically possible."""
    values = values_along(study, point)
    return values, is_admissible(study, values)
