"""The numbers to fit, as coordinates that are 0 at the scenario's values, and in which 1 is a large change."""

from __future__ import annotations

import abc
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import numpy as np

from jaxacs.core.modelling.fields import Bounds
from jaxacs.core.modelling.forms import DIRECTION, INERTIA, QUATERNION
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.modelling.model import assign, find
from jaxacs.core.numerics import namespace
from jaxacs.simulation.scenario import Scenario

_ROWS, _COLUMNS = (0, 1, 2, 0, 0, 1), (0, 1, 2, 1, 2, 2)
# A product of inertia that counts as large, as a share of the moments that it joins.
_LARGE_PRODUCT = 0.3
# A tilt that counts as large, in radians.
_LARGE_TILT = 0.5
_NUDGE = 1e-6


class Unknown(eqx.Module):
    """The value at one path. Its `elements` are the numbers that are reported, each under one of `labels`."""

    start: np.ndarray
    bounds: Bounds = eqx.field(static=True)

    @property
    def size(self) -> int:
        return self.start.size

    @property
    def labels(self) -> dict[str, tuple[int, ...]]:
        """With each one's index in the value."""
        return {"".join(f"[{i}]" for i in index): index for index in np.ndindex(self.start.shape)}

    @abc.abstractmethod
    def value(self, point: Any) -> Any: ...

    def elements(self, point: np.ndarray) -> np.ndarray:
        return np.ravel(self.value(point))

    def shaped(self, elements: np.ndarray) -> np.ndarray:
        return elements.reshape(self.start.shape)

    def room(self, point: np.ndarray) -> np.ndarray:
        """How far it is from each limit of what is physical, as a share of its size."""
        return np.empty(0)


class PlainUnknown(Unknown):
    """Moves in steps of `unit`, which is the size of the value unless that is zero."""

    unit: np.ndarray

    def value(self, point: Any) -> Any:
        return self.start + self.unit * point.reshape(self.start.shape)

    def room(self, point: np.ndarray) -> np.ndarray:
        (low, high), elements = self.bounds.interval, self.elements(point)
        return np.minimum(np.append(elements - low, high - elements) / self.unit, 1)


class Positive(Unknown):
    def value(self, point: Any) -> Any:
        return self.start * namespace(self, point).exp(point.reshape(self.start.shape))

    def room(self, point: np.ndarray) -> np.ndarray:
        return np.minimum(self.bounds.interval[1] / self.elements(point) - 1, 1)


class Pointing(Unknown):
    """Of unit length. It moves along the rows of `across`."""

    across: np.ndarray

    @property
    def size(self) -> int:
        return len(self.across)

    def value(self, point: Any) -> Any:
        moved = self.start + _LARGE_TILT * point @ self.across
        return moved / (moved @ moved) ** 0.5


class InertiaUnknown(Unknown):
    """An inertia: the logarithms of its moments, and its products as shares of them."""

    physical: bool = eqx.field(static=True)

    @property
    def size(self) -> int:
        return len(_ROWS)

    @property
    def labels(self) -> dict[str, tuple[int, ...]]:
        return {f".{'xyz'[i]}{'xyz'[j]}": (i, j) for i, j in zip(_ROWS, _COLUMNS, strict=True)}

    def value(self, point: Any) -> Any:
        xp = namespace(self, point)
        (xy, xz, yz), roots, growth = _LARGE_PRODUCT * point[3:], xp.diagonal(self.start) ** 0.5, xp.exp(point[:3] / 2)
        shares = xp.array([[0, xy, xz], [xy, 0, yz], [xz, yz, 0]])
        return (self.start + shares * xp.outer(roots, roots)) * xp.outer(growth, growth)

    def elements(self, point: np.ndarray) -> np.ndarray:
        return self.value(point)[_ROWS, _COLUMNS]

    def shaped(self, elements: np.ndarray) -> np.ndarray:
        return elements[np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])]

    def room(self, point: np.ndarray) -> np.ndarray:
        least, middle, most = np.linalg.eigvalsh(self.value(point))
        if self.physical:
            return np.array([least / most, (least + middle - most) / most])
        return np.array([least / most])


class Unknowns(eqx.Module):
    """All of them, whose coordinates lie end to end in a point."""

    paths: tuple[str, ...] = eqx.field(static=True)
    parts: tuple[Unknown, ...]

    @staticmethod
    def of(scenario: Scenario, paths: Sequence[str], units: Mapping[str, float] | None = None) -> Unknowns:
        """`units` are for values that start at zero."""
        return Unknowns(tuple(paths), tuple(_unknown(scenario, path, (units or {}).get(path, 1.0)) for path in paths))

    @property
    def size(self) -> int:
        return sum(part.size for part in self.parts)

    @property
    def labels(self) -> dict[str, tuple[str, tuple[int, ...]]]:
        parts = zip(self.paths, self.parts, strict=True)
        return {path + label: (path, index) for path, part in parts for label, index in part.labels.items()}

    def each(self, point: Any) -> list[tuple[str, Unknown, Any]]:
        """Each path, with its unknown and its share of `point`."""
        ends = np.cumsum([part.size for part in self.parts])
        shares = [point[end - part.size : end] for part, end in zip(self.parts, ends, strict=True)]
        return list(zip(self.paths, self.parts, shares, strict=True))

    def applied(self, scenario: AnyScenario, point: Any) -> Any:
        for path, part, own in self.each(point):
            scenario = assign(scenario, path, find(scenario, path).field.convert(part.value(own)))
        return scenario

    def elements(self, point: np.ndarray) -> np.ndarray:
        return np.concatenate([part.elements(own) for _, part, own in self.each(point)])

    def shaped(self, elements: np.ndarray) -> dict[str, np.ndarray]:
        """A number for each element, as an array of the value's shape for each path."""
        pieces = np.split(elements, np.cumsum([len(part.labels) for part in self.parts])[:-1])
        return {path: part.shaped(own) for path, part, own in zip(self.paths, self.parts, pieces, strict=True)}

    def room(self, point: np.ndarray) -> np.ndarray:
        return np.concatenate([part.room(own) for _, part, own in self.each(point)])


def slopes(function: Any, point: np.ndarray) -> np.ndarray:
    """The Jacobian of one of the small host functions above, by central differences."""
    nudges = _NUDGE * np.eye(len(point))
    return np.stack([function(point + nudge) - function(point - nudge) for nudge in nudges], axis=-1) / (2 * _NUDGE)


def _unknown(scenario: Scenario, path: str, unit: float) -> Unknown:
    field: Any = find(scenario, path).field
    start = np.asarray(scenario.nominal(path), float)
    if field.form is INERTIA:
        return InertiaUnknown(start, field.bounds, not scenario.spacecraft.allow_unphysical_inertia)
    if field.form in (DIRECTION, QUATERNION):
        return Pointing(start, field.bounds, np.linalg.svd(start[None])[2][1:])
    if field.bounds.above == 0:
        return Positive(start, field.bounds)
    return PlainUnknown(start, field.bounds, np.asarray(np.linalg.norm(start) or unit))
