"""Sensors with a measuring element along each body axis: the gyro and the magnetometer."""

from collections.abc import Mapping
from typing import Any, ClassVar

from jaxacs.core.errors import unknown
from jaxacs.core.extremes import clip
from jaxacs.core.geometry.turns import small_turn
from jaxacs.core.geometry.vectors import Mat3, PerAxis, Vec3
from jaxacs.core.modelling.columns import Column
from jaxacs.core.modelling.fields import number, table
from jaxacs.core.modelling.forms import PER_AXIS, VECTOR
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.modelling.model import Model
from jaxacs.core.numerics import Scalar
from jaxacs.core.records import Datasheet, Measurement
from jaxacs.core.timing.clock import Clock
from jaxacs.truth.motion import Motion
from jaxacs.truth.sensors import Sensor, misalignment, variance
from jaxacs.truth.surroundings import Surroundings


class Triad(Sensor):
    error_sources: ClassVar = {"scale_error": ("scale_error",), "misalignment": ("misalignment",)}
    scale_error: PerAxis | None = number(
        "The share by which it reads too high.", "", PER_AXIS, default=None, above=-1, below=1
    )
    misalignment: Vec3 | None = misalignment()

    def distorted(self, vector: Vec3, bias: PerAxis | None) -> Vec3:
        if self.misalignment is not None:
            vector = small_turn(self.misalignment).to_body(vector)
        if self.scale_error is not None:
            vector *= 1 + self.scale_error
        return vector if bias is None else vector + bias


class Gyro(Triad):
    """ω_measured = (1 + scale_error)·Rᵀω + bias + drift + angle_random_walk·ξ/√T.

    R is the misalignment, T the time between readings and ξ standard normal. The drift starts at turn_on_bias·ξ,
    drawn for each case, and gains bias_walk·ξ·√T at each reading.
    """

    type = "gyro"
    error_sources: ClassVar = {
        "noise": ("angle_random_walk",),
        "bias": ("bias", "turn_on_bias", "bias_walk"),
        **Triad.error_sources,
    }
    nonlinearities: ClassVar = {"max_rate": "limit on the rate"}
    quantity = "rate"
    unit = "rad/s"

    angle_random_walk: PerAxis | None = number(
        'White noise, such as "0.9 deg/sqrt(h)", which is "0.015 deg/s/sqrt(Hz)" as a two-sided density. '
        'Mark a density that is not, as in "0.015 deg/s/sqrt(Hz) (one-sided)", which is 0.64 deg/√h.',
        "rad/s**0.5",
        PER_AXIS,
        default=None,
        min=0,
    )
    bias: PerAxis | None = number("A fixed bias.", "rad/s", PER_AXIS, default=None)
    turn_on_bias: PerAxis | None = number(
        "The standard deviation of a further bias, drawn for each case.",
        "rad/s",
        PER_AXIS,
        default=None,
        min=0,
        role="deviation",
    )
    bias_walk: PerAxis | None = number(
        'Rate random walk, such as "1 deg/h/sqrt(h)". A density in √Hz is two-sided, unless marked "(one-sided)".',
        "rad/s**1.5",
        PER_AXIS,
        default=None,
        min=0,
    )
    max_rate: Scalar | None = number(
        "Its range: each axis's reading is clipped here.", "rad/s", default=None, above=0, role="limit"
    )

    def datasheet(self) -> Datasheet:
        # The software learns how large a bias to expect, but not its sign.
        bias = variance(self.bias) + variance(self.turn_on_bias)
        angle_walk, bias_walk = variance(self.angle_random_walk), variance(self.bias_walk)
        return Datasheet(self.quantity, self.latency, angle_walk=angle_walk, bias=bias, bias_walk=bias_walk)

    def init(self, clock: Clock) -> Vec3 | None:
        if self.turn_on_bias is not None:
            return clock.noise.stream("turn_on").normal_vector(0) * self.turn_on_bias
        return None if self.bias_walk is None else Vec3.zero()

    def measure(self, state: Any, motion: Motion, surroundings: Surroundings, clock: Clock) -> tuple[Any, Measurement]:
        # Draws come in pairs, so six from one stream cost less than three from each of two. Unused ones are dropped.
        draws, root = clock.noise.normal(clock.index, 6), self.interval(clock) ** 0.5
        if self.bias_walk is not None:
            state += Vec3(*draws[3:]) * (self.bias_walk * root)
        rate = self.distorted(motion.rate, self._whole_bias(state))
        if self.angle_random_walk is not None:
            rate += Vec3(*draws[:3]) * (self.angle_random_walk / root)
        if self.max_rate is not None:
            rate = rate.map(clip, -self.max_rate, self.max_rate)
        return state, Measurement(rate)

    def describe_columns(self, scenario: AnyScenario) -> Mapping[str, Column]:
        return {"bias": Column("Its true bias.", self.unit)}

    def columns(self, state: Vec3 | None) -> Mapping[str, Scalar | Vec3]:
        bias = self._whole_bias(state)
        return {} if bias is None else {"bias": Vec3.of(bias)}

    def _whole_bias(self, drift: Vec3 | None) -> PerAxis | None:
        if drift is None or self.bias is None:
            return self.bias if drift is None else drift
        return drift + self.bias


class StrayField(Model):
    """What one magnetorquer adds to a magnetometer's reading."""

    error_sources: ClassVar = {"stray_field": ("field",)}
    field: Vec3 = number("For a dipole of 1 A·m², in body axes.", "T", VECTOR)


class Magnetometer(Triad):
    """B_measured = (1 + scale_error)·RᵀB + bias + noise·ξ, for the Earth's field B and the misalignment R.

    Each of `torquers` adds its field, for the dipole that it had as the period before ended.
    """

    type = "magnetometer"
    error_sources: ClassVar = {"noise": ("noise",), "bias": ("bias",), **Triad.error_sources}
    quantity = "magnetic_field"
    unit = "T"
    needs_orbit = True

    noise: PerAxis | None = number(
        "The standard deviation of one reading.", "T", PER_AXIS, default=None, min=0, role="deviation"
    )
    bias: PerAxis | None = number("A fixed offset, as from the vehicle's own field.", "T", PER_AXIS, default=None)
    torquers: Mapping[str, StrayField] = table("The magnetorquers that it feels, by their names.", StrayField)

    def check(self, scenario: AnyScenario) -> None:
        super().check(scenario)
        coils = [name for name, actuator in scenario.actuators.items() if actuator.type == "magnetorquer"]
        for name in self.torquers:
            if name not in coils:
                raise unknown("magnetorquer", name, coils, "torquers")

    def disturbed(self, value: Any, outputs: Mapping[str, Scalar]) -> Any:
        return sum((stray.field * outputs[name] for name, stray in self.torquers.items()), value)

    def covariance(self) -> Mat3 | None:
        return None if self.noise is None else Mat3.diagonal(variance(self.noise))

    def measure(self, state: Any, motion: Motion, surroundings: Surroundings, clock: Clock) -> tuple[Any, Measurement]:
        field = self.distorted(motion.attitude.to_body(surroundings.magnetic_field), self.bias)
        if self.noise is not None:
            field += clock.noise.normal_vector(clock.index) * self.noise
        return state, Measurement(field)
