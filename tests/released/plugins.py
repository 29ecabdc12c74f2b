"""A plugin of each family, as the manual of commit 56122d0 had them. They are never brought up to date."""

from dataclasses import replace
from functools import reduce

import jax.numpy as jnp

from jaxacs.models import (
    DIRECTION,
    PER_AXIS,
    Actuator,
    ActuatorFault,
    Allocator,
    Channel,
    Controller,
    Delivery,
    Demand,
    Diagnosis,
    Estimator,
    Mat3,
    Measurement,
    Metric,
    Monitor,
    Quaternion,
    Sensor,
    Vec3,
    clip,
    maximum,
    number,
    straight_through,
)


class FilteredPD(Controller):
    """PD on a filtered rate error."""

    type = "filtered_pd"
    kp: Vec3 = number("Gain on the error.", "N*m", PER_AXIS, min=0)
    kd: Vec3 = number("Gain on the filtered rate error.", "N*m*s/rad", PER_AXIS, min=0)
    lag: float = number("The filter's time constant.", "s", default=0.2, above=0)

    def init(self, vehicle):
        return Vec3.zero()

    def step(self, filtered, observation):
        error = observation.error
        filtered += (error.rate - filtered) * (1 - jnp.exp(-observation.clock.period / self.lag))
        torque = -error.attitude.shortest().vector * self.kp - filtered * self.kd
        return filtered, Demand(torque)


class SlowJet(Actuator):
    """A proportional jet whose torque can change only so fast."""

    type = "slow_jet"
    axis: Vec3 = number("The body axis it turns about.", "", DIRECTION)
    max_torque: float = number("Its limit, either way.", "N*m", above=0)
    slew_rate: float = number("How fast its torque can change.", "N*m/s", default=5, above=0)

    def channel(self):
        return Channel(self.type, -self.max_torque, self.max_torque, torque=self.axis)

    def init(self):
        return 0.0

    def drive(self, level, command, duration):
        after = level + clip(command - level, -self.slew_rate * duration, self.slew_rate * duration)
        return after, (level + after) / 2

    def telemetry(self, level):
        return {"level": level}

    def metrics(self):
        return {"peak_level": Metric("The highest torque of any jet.", "N*m", "level", "peak")}


class CountingGyro(Sensor):
    """A gyro that reads in whole counts, with half a count of noise."""

    type = "counting_gyro"
    quantity = "rate"
    unit = "rad/s"
    count: float = number("One step of its reading.", "rad/s", above=0)

    def covariance(self):
        return Mat3.diagonal(self.count**2 * (1 / 4 + 1 / 12))

    def measure(self, state, motion, surroundings, clock):
        counts = motion.rate / self.count + clock.noise.normal_vector(clock.index) * 0.5
        return state, Measurement(counts.map(lambda part: straight_through(jnp.round(part), part)) * self.count)


class Complementary(Estimator):
    """Follows the gyro, and is drawn towards the tracker."""

    type = "complementary"
    estimates = ("attitude",)
    gain: float = number("The share of the difference that a reading removes.", default=0.1, above=0, max=1)

    def init(self, readings, handover):
        return readings.measurements["tracker"].value

    def step(self, attitude, readings, direct):
        seen, fresh = readings.measurements["tracker"]
        difference = (attitude.conjugate() @ seen).to_rotation_vector()
        attitude @= Quaternion.from_rotation_vector(difference * jnp.where(fresh, self.gain, 0))
        onward = attitude @ Quaternion.from_rotation_vector(direct.rate * readings.clock.period)
        return onward.normalised(), replace(direct, attitude=attitude)


class Watchdog(Monitor):
    """Gives up a jet once the vehicle has long failed to answer it."""

    type = "watchdog"
    patience: float = number("The impulse that may go missing.", "N*m*s", default=2, above=0)

    def watched(self, vehicle):
        return ("main",)

    def init(self, vehicle):
        return 0.0, False

    def step(self, state, observation, commands):
        (expected, lost), vehicle, clock = state, observation.vehicle, observation.clock
        seen = (vehicle.inertia @ observation.estimate.rate).x
        expected = jnp.where(clock.index == 0, seen, expected + (commands["main"] + commands["spare"]) * clock.period)
        lost |= abs(seen - expected) > self.patience
        return (expected, lost), {"main": Diagnosis(effectiveness=jnp.where(lost, 0.0, 1.0), isolated=lost)}


class Standby(Allocator):
    """One jet for each axis, and a spare that takes over from the main one."""

    type = "standby"

    def allocate(self, state, observation, demand):
        lost, channels = observation.diagnosis["main"].isolated, observation.vehicle.actuators
        x, y, z = demand.torque
        wanted = {"main": jnp.where(lost, 0, x), "spare": jnp.where(lost, x, 0), "y": y, "z": z}
        commands = {name: clip(wanted[name], unit.low, unit.high) for name, unit in channels.items()}
        load = reduce(maximum, [abs(wanted[name]) / unit.high for name, unit in channels.items()])
        return state, Delivery(commands, Vec3(commands["main"] + commands["spare"], commands["y"], commands["z"]), load)


class Fading(ActuatorFault):
    """The output dies away."""

    type = "fading"
    half_life: float = number("The time in which it halves.", "s", above=0)

    def degrade(self, health, share, clock):
        return health.weakened(share, 0.5 ** (maximum(clock.time - self.start, 0) / self.half_life))
