"""Sensors described only by the noise on each sample, as papers describe them."""

from typing import Any, ClassVar, Literal

from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.vectors import Mat3, PerAxis, Vec3
from jaxacs.core.modelling.fields import number, setting
from jaxacs.core.modelling.forms import PER_AXIS
from jaxacs.core.records import Measurement
from jaxacs.core.timing.clock import Clock
from jaxacs.truth.motion import Motion
from jaxacs.truth.sensors import Sensor, variance
from jaxacs.truth.surroundings import Surroundings

_SIZE = "its standard deviation if normal, its half-width if uniform"


class NoisySensor(Sensor):
    distribution: Literal["normal", "uniform"] = setting(
        "Of ξ: standard normal, or uniform on [−1, 1].", default="normal"
    )

    def covariance_of(self, noise: PerAxis) -> Mat3:
        return Mat3.diagonal(variance(noise) * (1 if self.distribution == "normal" else 1 / 3))

    def draw(self, clock: Clock) -> Vec3:
        draw = clock.noise.normal if self.distribution == "normal" else clock.noise.uniform
        return Vec3(*draw(clock.index, 3))


class NoisyRate(NoisySensor):
    """ω_measured = ω (1 + proportional·ξ₁) + noise·ξ₂, drawn for each axis and sample."""

    type = "rate"
    error_sources: ClassVar = {"noise": ("noise", "proportional")}
    quantity = "rate"
    unit = "rad/s"

    noise: PerAxis | None = number(f"Additive noise: {_SIZE}.", "rad/s", PER_AXIS, default=None, min=0, role="spread")
    proportional: PerAxis | None = number(
        f"Noise as a share of the rate: {_SIZE}.", "", PER_AXIS, default=None, min=0, role="spread"
    )

    def covariance(self) -> Mat3 | None:
        return None if self.noise is None else self.covariance_of(self.noise)

    def measure(self, state: Any, motion: Motion, surroundings: Surroundings, clock: Clock) -> tuple[Any, Measurement]:
        rate = motion.rate
        if self.proportional is not None:
            rate += rate * self.draw(clock.stream("proportional")) * self.proportional
        if self.noise is not None:
            rate += self.draw(clock) * self.noise
        return state, Measurement(rate)


class NoisyAttitude(NoisySensor):
    """q_measured = q ⊗ δq, where δq turns by the small angles noise·ξ about the body axes at each sample."""

    type = "attitude"
    error_sources: ClassVar = {"noise": ("noise",)}
    quantity = "attitude"
    unit = "rad"

    noise: PerAxis = number(f"Additive noise: {_SIZE}.", "rad", PER_AXIS, min=0, role="spread")

    def covariance(self) -> Mat3:
        return self.covariance_of(self.noise)

    def measure(self, state: Any, motion: Motion, surroundings: Surroundings, clock: Clock) -> tuple[Any, Measurement]:
        error = Quaternion(1.0, self.draw(clock) * self.noise * 0.5).normalised()
        return state, Measurement(motion.attitude @ error)
