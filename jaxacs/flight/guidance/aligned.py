"""Aiming one body axis at one thing, with a second as near to another as that allows."""

import abc
import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp

from jaxacs.core.errors import InputError
from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.vectors import Mat3, Vec3
from jaxacs.core.modelling.columns import Column
from jaxacs.core.modelling.fields import number, part
from jaxacs.core.modelling.forms import DIRECTION
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.numerics import Scalar, cast, select
from jaxacs.core.records import Ephemeris
from jaxacs.core.timing.clock import Clock
from jaxacs.flight.guidance import Navigation, Reference
from jaxacs.flight.guidance.directions import Direction, GroundPoint, OrbitNormal, Site, angle_between

LINED_UP = math.radians(0.1)
_LEAST_SINE = 0.01
_X, _Y, _Z = Mat3.diagonal(1.0)


class TwoAxes(Reference):
    sign_is_arbitrary = True

    boresight: Vec3 = number("The body axis that is aimed exactly.", "", DIRECTION, default=(0, 0, 1))
    secondary_axis: Vec3 | None = number(
        "The body axis that fixes the roll. If not given, −y; or z, for a boresight within 30° of ±y.",
        "",
        DIRECTION,
        default=None,
    )
    secondary_target: Direction = part("What that axis comes as near to as it can.", Direction, default=OrbitNormal())

    @abc.abstractmethod
    def aim(self) -> Direction:
        """What the boresight is aimed at."""

    def check(self, scenario: AnyScenario) -> None:
        if not self.is_admissible(scenario):
            raise InputError("it lies along the boresight; give a body direction across it", "secondary_axis")
        first, second = self.aim(), self.secondary_target
        if type(first) is type(second) and jax.tree.leaves(first) == jax.tree.leaves(second):
            found = f"found {second.type!r}, which the boresight is aimed at already"
            raise InputError(f"{found}; give another direction, to fix the roll", "secondary_target")

    def is_admissible(self, scenario: AnyScenario) -> Any:
        return self.secondary_axis is None or self.boresight.cross(self.secondary_axis).norm() > _LEAST_SINE

    def attitude_at(self, clock: Clock, navigate: Navigation) -> Quaternion:
        first, second = self._directions(navigate(clock))
        # Lined up, they leave the roll open, and its rate would have no bound. An inertial axis then fixes it.
        across = first.cross(second)
        second = select(across.dot(across) > math.sin(LINED_UP) ** 2, second, _far_from(first, _Z, _X))
        axis = _far_from(self.boresight, -_Y, _Z) if self.secondary_axis is None else self.secondary_axis
        return Quaternion.from_matrix(triad(first, second).T @ triad(self.boresight, axis))

    def describe_columns(self, scenario: AnyScenario) -> Mapping[str, Column]:
        return {
            "separation": Column("The angle between the two directions that it aims at.", "rad"),
            "elevation": Column("Of the vehicle, above the ground target's horizon.", "rad"),
        }

    def columns(self, ephemeris: Ephemeris) -> Mapping[str, Scalar]:
        own = {"separation": angle_between(*self._directions(ephemeris))}
        return {**self.secondary_target.columns(ephemeris), **self.aim().columns(ephemeris), **own}

    def _directions(self, ephemeris: Ephemeris) -> tuple[Vec3, Vec3]:
        return self.aim().seen_from(ephemeris), self.secondary_target.seen_from(ephemeris)


class Aligned(TwoAxes):
    """`boresight` at `primary_target`, and `secondary_axis` as near to `secondary_target` as that allows."""

    type = "align"
    primary_target: Direction = part("What the boresight is aimed at.", Direction)

    def aim(self) -> Direction:
        return self.primary_target


class GroundPointing(TwoAxes, Site):
    """`boresight` at a place on the Earth, whether or not the vehicle is above its horizon."""

    type = "ground"

    def aim(self) -> Direction:
        return GroundPoint(latitude=self.latitude, longitude=self.longitude, altitude=self.altitude)


def triad(first: Vec3, second: Vec3) -> Mat3:
    """As rows, right-handed axes along the unit vector `first` and across both."""
    across = first.cross(second)
    across *= jax.lax.rsqrt(across.dot(across))
    return Mat3(first, across, first.cross(across))


def _far_from(direction: Vec3, preferred: Vec3, other: Vec3) -> Vec3:
    nearness = direction.dot(preferred)
    return select(nearness * nearness < 0.75, *cast((preferred, other), jnp.result_type(nearness)))
