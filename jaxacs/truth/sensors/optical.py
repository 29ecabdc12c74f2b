"""Sensors that look at the sky: the star tracker, the sun sensor and the horizon sensor."""

import abc
import math
from collections.abc import Iterator
from typing import Any, ClassVar

import jax.numpy as jnp

from jaxacs.core.errors import InputError
from jaxacs.core.geometry.geodesy import EARTH_RADIUS
from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.turns import from_rodrigues, small_turn
from jaxacs.core.geometry.vectors import Mat3, Vec3
from jaxacs.core.modelling.fields import number
from jaxacs.core.modelling.forms import DIRECTION
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.numerics import Scalar
from jaxacs.core.records import Measurement
from jaxacs.core.timing.clock import Clock
from jaxacs.core.timing.dates import ADD_EPOCH
from jaxacs.truth.motion import Motion
from jaxacs.truth.sensors import Sensor, misalignment
from jaxacs.truth.surroundings import Surroundings


class Mounted(Sensor):
    """A sensor of an attitude or a direction, whose errors are turns."""

    unit = "rad"
    error_sources: ClassVar = {"misalignment": ("misalignment",)}

    misalignment: Vec3 | None = misalignment()

    def mounted(self, attitude: Quaternion) -> Quaternion:
        """The attitude of the axes that it takes for the body's."""
        return attitude if self.misalignment is None else attitude @ small_turn(self.misalignment)

    def offset(self, value: Any, error: Vec3) -> Any:
        turn = Quaternion.from_rotation_vector(error)
        return value @ turn if isinstance(value, Quaternion) else turn.to_body(value)


class Optical(Mounted):
    boresight: Vec3 = number("Where it looks, in body axes.", "", DIRECTION, default=(0, 0, 1))


def _exclusion(doc: str) -> Any:
    return number(f"It is blind while {doc}.", "rad", default=None, min=0, max=math.pi / 2)


class StarTracker(Optical):
    """q_measured = q ⊗ misalignment ⊗ δq, where δq is a small random turn, drawn for each reading."""

    type = "star_tracker"
    error_sources: ClassVar = {"noise": ("cross_axis_noise", "boresight_noise"), **Mounted.error_sources}
    nonlinearities: ClassVar = {
        "max_rate": "limit on the rate",
        "sun_exclusion": "Sun's blinding",
        "earth_exclusion": "Earth's blinding",
        "moon_exclusion": "Moon's blinding",
    }
    quantity = "attitude"

    cross_axis_noise: Scalar | None = number(
        "The standard deviation about each axis across the boresight.", "rad", default=None, min=0, role="deviation"
    )
    boresight_noise: Scalar | None = number(
        "The standard deviation about the boresight; as across it, if not given.",
        "rad",
        default=None,
        min=0,
        role="deviation",
    )
    max_rate: Scalar | None = number(
        "It is blind while the body turns faster.", "rad/s", default=None, above=0, role="limit"
    )
    sun_exclusion: Scalar | None = _exclusion("the Sun's centre is this near the boresight, unless wholly eclipsed")
    earth_exclusion: Scalar | None = _exclusion("the boresight is on the Earth, or this near its limb")
    moon_exclusion: Scalar | None = _exclusion("the Moon's centre is this near the boresight, unless behind the Earth")

    def check(self, scenario: AnyScenario) -> None:
        super().check(scenario)
        if self.earth_exclusion is not None and scenario.orbit is None:
            raise InputError("it needs an orbit; add an [orbit] table", "earth_exclusion")
        if self.moon_exclusion is not None and scenario.simulation.epoch is None:
            raise InputError(f"it needs a date; {ADD_EPOCH}", "moon_exclusion")

    def covariance(self) -> Mat3 | None:
        if self.cross_axis_noise is None and self.boresight_noise is None:
            return None
        return Mat3(*(self._shaped(self._shaped(axis)) for axis in Mat3.diagonal(1.0)))

    def measure(self, state: Any, motion: Motion, surroundings: Surroundings, clock: Clock) -> tuple[Any, Measurement]:
        attitude = self.mounted(motion.attitude)
        if self.cross_axis_noise is not None or self.boresight_noise is not None:
            attitude @= from_rodrigues(self._shaped(clock.noise.normal_vector(clock.index)))
        tracking = True if self.max_rate is None else motion.rate.dot(motion.rate) <= self.max_rate**2
        for clear in self._clearances(motion.attitude, surroundings):
            tracking &= clear
        return state, Measurement(attitude, tracking)

    def _clearances(self, attitude: Quaternion, surroundings: Surroundings) -> Iterator[Any]:
        """For each body that it must avoid, whether it does."""

        def nearness(direction: Vec3) -> Scalar:
            return self.mounted(attitude).to_reference(self.boresight).dot(direction)

        if self.sun_exclusion is not None:
            yield (nearness(surroundings.sun_direction) < jnp.cos(self.sun_exclusion)) | (
                surroundings.illumination <= 0
            )
        if self.earth_exclusion is not None:
            (cosine, sine), margin = _limb(surroundings), self.earth_exclusion
            yield nearness(surroundings.nadir_direction) < cosine * jnp.cos(margin) - sine * jnp.sin(margin)
        if self.moon_exclusion is not None:
            moon = surroundings.moon_direction
            hidden = surroundings.orbit is not None and moon.dot(surroundings.nadir_direction) > _limb(surroundings)[0]
            yield (nearness(moon) < jnp.cos(self.moon_exclusion)) | hidden

    def _shaped(self, draw: Vec3) -> Vec3:
        """A vector stretched by the standard deviations, across the boresight and along it."""
        across = 0.0 if self.cross_axis_noise is None else self.cross_axis_noise
        if self.boresight_noise is None:
            return draw * across
        return draw * across + self.boresight * (self.boresight.dot(draw) * (self.boresight_noise - across))


class DirectionSensor(Optical):
    error_sources: ClassVar = {"noise": ("noise",), **Mounted.error_sources}
    nonlinearities: ClassVar = {"half_angle": "field of view"}
    noise: Scalar | None = number(
        "The standard deviation of each of its two angles.", "rad", default=None, min=0, role="deviation"
    )
    half_angle: Scalar | None = number(
        "From the boresight to the edge of its view; the whole sky, if not given.",
        "rad",
        default=None,
        above=0,
        max=math.pi,
    )

    @abc.abstractmethod
    def sight(self, surroundings: Surroundings) -> tuple[Vec3, Any]:
        """The inertial unit vector that it measures, and whether that shows at all."""

    def covariance(self) -> Mat3 | None:
        return None if self.noise is None else Mat3.diagonal(self.noise**2)

    def measure(self, state: Any, motion: Motion, surroundings: Surroundings, clock: Clock) -> tuple[Any, Measurement]:
        inertial, visible = self.sight(surroundings)
        direction = self.mounted(motion.attitude).to_body(inertial)
        if self.half_angle is not None:
            visible &= direction.dot(self.boresight) >= jnp.cos(self.half_angle)
        if self.noise is not None:
            direction = from_rodrigues(clock.noise.normal_vector(clock.index) * self.noise).to_body(direction)
        return state, Measurement(direction, visible)


class SunSensor(DirectionSensor):
    """The unit vector to the Sun, in body axes, turned by a small random angle at each reading.

    It is blind while the Sun is outside its field of view, or more than half hidden by the Earth.
    """

    type = "sun_sensor"
    quantity = "sun_direction"

    def sight(self, surroundings: Surroundings) -> tuple[Vec3, Any]:
        return surroundings.sun_direction, surroundings.illumination >= 0.5


class HorizonSensor(DirectionSensor):
    """The unit vector to the Earth's centre, in body axes, turned by a small random angle at each reading.

    It works in the infrared, so by night too. It is blind while that centre is outside its field of view.
    """

    type = "horizon_sensor"
    quantity = "nadir_direction"
    needs_orbit = True

    def sight(self, surroundings: Surroundings) -> tuple[Vec3, Any]:
        return surroundings.nadir_direction, True


def _limb(surroundings: Surroundings) -> tuple[Scalar, Scalar]:
    """The cosine and the sine of the angle from nadir to the Earth's limb."""
    sine = EARTH_RADIUS * surroundings.nearness
    return jnp.sqrt(1 - sine * sine), sine
