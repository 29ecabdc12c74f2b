"""An attitude from the readings of one instant alone: a tracker's, or two directions by TRIAD."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.turns import to_rodrigues
from jaxacs.core.geometry.vectors import Mat3, Vec3
from jaxacs.core.numerics import Scalar, select
from jaxacs.core.records import Measurement
from jaxacs.flight.estimators.covariance import plus_diagonal
from jaxacs.flight.estimators.measurement_models import MeasurementModel


class Fix(NamedTuple):
    """An attitude, with one over the variance about its worst axis, or 0 if there is none to be had.

    Its error has about the `covariance` where the weight is above 0.
    """

    weight: Scalar
    attitude: Quaternion
    covariance: Mat3

    def explains(self, aid: MeasurementModel, value: Any, inertial: Mapping[str, Vec3], gate: Scalar) -> Any:
        """Whether a reading lies within `gate` standard deviations of what this attitude would give."""
        if aid.quantity == "attitude":
            miss, scale = to_rodrigues(self.attitude.conjugate() @ value), 1.0
        else:
            reference = inertial[aid.quantity]
            miss, scale = value - self.attitude.to_body(reference), reference.dot(reference)
        return miss.dot(miss) < gate * gate * (aid.variance + self.covariance.trace() * scale)


class _Direction(NamedTuple):
    """One over the variance of its angle, or 0 if it cannot be used; and the unit vector in both frames."""

    weight: Scalar
    body: Vec3
    inertial: Vec3


def can_fix(quantities: Iterable[str]) -> bool:
    """Whether aids of these quantities can ever give a fix."""
    kinds = set(quantities)
    return "attitude" in kinds or len(kinds) > 1


def best_fix(
    aids: Mapping[str, MeasurementModel],
    readings: Mapping[str, Measurement],
    inertial: Mapping[str, Vec3],
    gate: Scalar,
) -> Fix:
    """The most precise that the fresh readings give."""
    fixes, directions = [], []
    for name, aid in aids.items():
        value, fresh = readings[name]
        if aid.quantity == "attitude":
            fixes.append(Fix(jnp.where(fresh, 1 / aid.variance, 0), value, aid.noise))
        else:
            reference, sound = inertial[aid.quantity], fresh & aid.is_plausible(value, inertial, gate)
            weight = jnp.where(sound, reference.dot(reference) / aid.variance, 0)
            directions.append(_Direction(weight, value.normalised(), reference.normalised()))
    if len(inertial) > 1:
        fixes.append(_triad(directions, gate))
    return _heaviest(fixes) if fixes else Fix(0.0, Quaternion.identity(), Mat3.diagonal(1.0))


def _triad(directions: list[_Direction], gate: Scalar) -> Fix:
    """Matches the most precise direction exactly, and takes the turn about it from the one that shows that best."""
    first = _heaviest(directions)

    def leverage(other: _Direction) -> Scalar:
        normal = first.inertial.cross(other.inertial)
        return other.weight * normal.dot(normal)

    _, second = _heaviest([(leverage(other), other) for other in directions])
    body, cosine, sine = _frame(first.body, second.body)
    inertial, true_cosine, true_sine = _frame(first.inertial, second.inertial)
    paired = (second.weight > 0) & (sine * true_sine > 1e-6)
    tilt, other = (1 / jnp.where(paired, direction.weight, 1) for direction in (first, second))
    twist = (tilt + other) / jnp.where(paired, sine * true_sine, 1)
    # The angle between the two is the same in any frame, so it shows a bad reading.
    agree = (cosine - true_cosine) ** 2 + (sine - true_sine) ** 2 < gate * gate * (tilt + other)
    covariance = plus_diagonal(first.body.outer(first.body * twist), Vec3.of(tilt))
    return Fix(jnp.where(paired & agree, 1 / twist, 0), Quaternion.from_matrix(inertial.T @ body), covariance)


def _frame(first: Vec3, second: Vec3) -> tuple[Mat3, Scalar, Scalar]:
    """Axes, as rows, that are fixed to two unit vectors; and the cosine and the sine of the angle between those."""
    normal = first.cross(second)
    return Mat3(first, normal.normalised(), first.cross(normal.normalised())), first.dot(second), normal.norm()


def _heaviest(options: list[Any]) -> Any:
    """Of tuples that begin with a weight."""
    return functools.reduce(lambda best, other: select(other[0] > best[0], other, best), options)
