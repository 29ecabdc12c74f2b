"""What a search moves in: a vector of coordinates, and the values in the scenario that it stands for."""

from __future__ import annotations

import abc
import math
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.core.modelling.model import Model, assign, find
from jaxacs.core.numerics import is_concrete, namespace
from jaxacs.flight.networks import Weights
from jaxacs.studies.optimisation.tables import Range
from jaxacs.studies.study import Study

MAX_PARAMETERS = 10_000
_SIGNIFICANT_DIGITS = 6
# A linear range counts as this many e-folds, so that one learning rate suits both scales.
_LINEAR_SPAN = 4


class Space(eqx.Module):
    """`origin` is the point of the values as given. `shapes` names the arrays that lie end to end in a point."""

    origin: np.ndarray
    shapes: tuple[tuple[str, tuple[int, ...]], ...] = eqx.field(static=True)

    @abc.abstractmethod
    def values(self, point: Any) -> dict[str, Any]:
        """What `point` stands for, by path."""

    @property
    def bounds(self) -> tuple[Any, Any]:
        return -np.inf, np.inf

    def check(self, study: Study) -> None:
        """Raise `InputError` if the values in `study` contradict the other fields of the models that hold them."""

    def split(self, vector: Any) -> dict[str, Any]:
        arrays, first = {}, 0
        for name, shape in self.shapes:
            arrays[name] = vector[first : first + math.prod(shape)].reshape(shape)
            first += math.prod(shape)
        return arrays

    def applied(self, study: Study, point: Any) -> Study:
        if is_concrete((self, point)) and np.array_equal(point, self.origin):
            return study
        for path, value in self.values(point).items():
            study = assign(study, path, find(study, path).field.convert(value))
        return study


class Gains(Space):
    """Bounded numbers. A coordinate is the logarithm of one, or where `logarithmic` is false, a multiple of it."""

    low: np.ndarray
    high: np.ndarray
    logarithmic: np.ndarray

    @staticmethod
    def of(study: Study, ranges: Mapping[str, Range]) -> Gains:
        shapes, columns = [], []
        for path, limits in ranges.items():
            if path in study.dispersions or path in study.truth:
                raise InputError(f"{path} is dispersed or in [truth], which would override it; keep one of the two")
            value, low, high = np.broadcast_arrays(study.nominal(path), limits.low, limits.high)
            if ((value < low) | (value > high)).any():
                found = f"{path} starts at {np.asarray(study.nominal(path)).tolist()}"
                bounds = f"outside its bounds, {limits.low.tolist()} to {limits.high.tolist()}"
                raise InputError(f"{found}, {bounds}; widen them, or start inside them")
            shapes.append((path, value.shape))
            columns.append(np.stack([value, low, high, (low > 0) & (limits.scale != "linear")]).reshape(4, -1))
        start, low, high, logarithmic = np.concatenate(columns, axis=1)
        if start.size > MAX_PARAMETERS:
            raise InputError(f"found {start.size:,} numbers to tune; the limit is {MAX_PARAMETERS:,}")
        gains = Gains(start, tuple(shapes), low, high, logarithmic > 0)
        return eqx.tree_at(lambda space: space.origin, gains, gains._coordinates(start))

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return self._coordinates(self.low), self._coordinates(self.high)

    def values(self, point: Any) -> dict[str, Any]:
        xp = namespace(self, point)
        values = xp.where(self.logarithmic, xp.exp(point * self.logarithmic), point * self._linear_unit)
        if is_concrete(values):  # rounded before they are scored, so that the file holds just what was flown
            values = np.clip([float(f"{value:.{_SIGNIFICANT_DIGITS}g}") for value in values], self.low, self.high)
        return self.split(values)

    def check(self, study: Study) -> None:
        for owner in dict.fromkeys(path.rpartition(".")[0] for path, _ in self.shapes):
            if isinstance(model := find(study, owner).value, Model):
                model.check(study)

    @property
    def _linear_unit(self) -> Any:
        return namespace(self).where(self.high > self.low, self.high - self.low, 1) / _LINEAR_SPAN

    def _coordinates(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.logarithmic, np.log(np.where(self.logarithmic, values, 1)), values / self._linear_unit)


class Networks(Space):
    """The weights at `path`, unbounded."""

    path: str = eqx.field(static=True)
    architecture: str = eqx.field(static=True)

    @staticmethod
    def of(weights: Weights, path: str) -> Networks:
        arrays = {name: np.asarray(weights[name], np.float64) for name in sorted(weights.arrays)}
        origin = np.concatenate([array.ravel() for array in arrays.values()])
        return Networks(
            origin, tuple((name, array.shape) for name, array in arrays.items()), path, weights.architecture
        )

    def values(self, point: Any) -> dict[str, Any]:
        return {self.path: Weights(self.architecture, self.split(point))}


class Together(Space):
    """Networks and gains, end to end. The gains' coordinates are shrunk, so that they move `pace` times as fast."""

    networks: Networks
    gains: Gains
    pace: float = eqx.field(static=True)

    @staticmethod
    def of(networks: Networks, gains: Gains, pace: float) -> Together:
        origin = np.concatenate([networks.origin, gains.origin / pace])
        return Together(origin, networks.shapes + gains.shapes, networks, gains, pace)

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        free, (low, high) = np.full(self.networks.origin.size, np.inf), self.gains.bounds
        return np.concatenate([-free, low / self.pace]), np.concatenate([free, high / self.pace])

    def values(self, point: Any) -> dict[str, Any]:
        weights = self.networks.origin.size
        return self.networks.values(point[:weights]) | self.gains.values(point[weights:] * self.pace)

    def check(self, study: Study) -> None:
        self.gains.check(study)
