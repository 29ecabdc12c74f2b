"""Sensors that look at the sky: the star tracker and the sun sensor."""

import math
from typing import Any

import jax.numpy as jnp

from jaxacs.core.clock import Clock
from jaxacs.core.fields import number
from jaxacs.core.forms import DIRECTION
from jaxacs.core.numerics import Scalar
from jaxacs.core.records import Measurement
from jaxacs.core.rotations import Quaternion
from jaxacs.core.turns import from_rodrigues, small_turn
from jaxacs.core.vectors import Mat3, Vec3
from jaxacs.truth.motion import Motion
from jaxacs.truth.sensors import Sensor, misalignment
from jaxacs.truth.surroundings import Surroundings


class Optical(Sensor):
    unit = "rad"

    boresight: Vec3 = number("Where it looks, in body axes.", "", DIRECTION, default=(0, 0, 1))
    misalignment: Vec3 | None = misalignment()

    def mounted(self, attitude: Quaternion) -> Quaternion:
        """The attitude of the axes that it takes for the body's."""
        return attitude if self.misalignment is None else attitude @ small_turn(self.misalignment)


class StarTracker(Optical):
    """q_measured = q ⊗ misalignment ⊗ δq, where δq is a small random turn, drawn for each reading."""

    type = "star_tracker"
    quantity = "attitude"

    cross_axis_noise: Scalar | None = number(
        "The standard deviation about each axis across the boresight.", "rad", default=None, min=0
    )
    boresight_noise: Scalar | None = number(
        "The standard deviation about the boresight; as across it, if not given.", "rad", default=None, min=0
    )
    max_rate: Scalar | None = number("It is blind while the body turns faster.", "rad/s", default=None, above=0)

    def covariance(self) -> Mat3 | None:
        if self.cross_axis_noise is None and self.boresight_noise is None:
            return None
        return Mat3(*(self._shaped(self._shaped(axis)) for axis in Mat3.diagonal(1.0)))

    def measure(self, state: Any, motion: Motion, surroundings: Surroundings, clock: Clock) -> tuple[Any, Measurement]:
        attitude = self.mounted(motion.attitude)
        if self.cross_axis_noise is not None or self.boresight_noise is not None:
            attitude @= from_rodrigues(self._shaped(clock.noise.normal_vector(clock.index)))
        tracking = True if self.max_rate is None else motion.rate.dot(motion.rate) <= self.max_rate**2
        return state, Measurement(attitude, tracking)

    def _shaped(self, draw: Vec3) -> Vec3:
        """A vector stretched by the standard deviations, across the boresight and along it."""
        across = 0.0 if self.cross_axis_noise is None else self.cross_axis_noise
        if self.boresight_noise is None:
            return draw * across
        return draw * across + self.boresight * (self.boresight.dot(draw) * (self.boresight_noise - across))


class SunSensor(Optical):
    """The unit vector to the Sun, in body axes, turned by a small random angle at each reading.

    It is blind while the Sun is outside its field of view, or more than half hidden by the Earth.
    """

    type = "sun_sensor"
    quantity = "sun_direction"

    noise: Scalar | None = number("The standard deviation of each of its two angles.", "rad", default=None, min=0)
    half_angle: Scalar | None = number(
        "From the boresight to the edge of its view; the whole sky, if not given.",
        "rad",
        default=None,
        above=0,
        max=math.pi,
    )

    def covariance(self) -> Mat3 | None:
        return None if self.noise is None else Mat3.diagonal(self.noise**2)

    def measure(self, state: Any, motion: Motion, surroundings: Surroundings, clock: Clock) -> tuple[Any, Measurement]:
        direction = self.mounted(motion.attitude).to_body(surroundings.sun_direction)
        visible = surroundings.illumination >= 0.5
        if self.half_angle is not None:
            visible &= direction.dot(self.boresight) >= jnp.cos(self.half_angle)
        if self.noise is not None:
            direction = from_rodrigues(clock.noise.normal_vector(clock.index) * self.noise).to_body(direction)
        return state, Measurement(direction, visible)

    def offset(self, value: Any, error: Vec3) -> Any:
        return Quaternion.from_rotation_vector(error).to_body(value)
