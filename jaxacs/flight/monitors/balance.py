"""The balance of the vehicle's angular momentum: what the gyro shows, against what was commanded."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp

from jaxacs.core.extremes import minimum
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.numerics import Scalar, safe_sqrt, total
from jaxacs.core.records import Channel, Observation, Vehicle

# Of a reading's noise. A residual is the difference of two readings, so this is nearly 6σ of it.
SIGMAS = 8


class Balance(NamedTuple):
    """Sums over time: of the `residual` momentum, of each unit's `commanded` impulse and of the `time` itself.

    The others bound what a healthy vehicle may leave in the residual: the momentum that the body has `gained`, of
    which its inertia makes a share uncertain, and all the further `doubt`.
    """

    residual: Vec3
    commanded: Mapping[str, Scalar]
    time: Scalar
    gained: Vec3
    doubt: Scalar

    @staticmethod
    def empty(vehicle: Vehicle) -> Balance:
        return Balance(Vec3.zero(), dict.fromkeys(pushers(vehicle), 0.0), 0.0, Vec3.zero(), 0.0)


def pushers(vehicle: Vehicle) -> dict[str, Vec3]:
    """The torque for a unit command of each allocated actuator that changes the whole vehicle's momentum."""
    return {name: torque for name, torque in vehicle.torquers.items() if vehicle.actuators[name].rotor is None}


def magnetic_torque(observation: Observation, commands: Mapping[str, Scalar]) -> Vec3:
    coils = {name: one.axis for name, one in observation.vehicle.actuators.items() if one.kind == "magnetorquer"}
    dipoles = [axis * commands[name] for name, axis in coils.items() if axis is not None]
    field = observation.estimate.magnetic_field
    return Vec3.zero() if field is None or not dipoles else total(dipoles, Vec3.zero()).cross(field)


def momentum_noise(vehicle: Vehicle) -> Scalar:
    """A bound on what the gyro's noise and the tachometers' put into a residual."""
    variances: list[Scalar] = []
    for gyro in (sheet for sheet in vehicle.sensors.values() if sheet.quantity == "rate"):
        on_axes = gyro.angle_walk / vehicle.period
        on_axes += Vec3.zero() if gyro.covariance is None else gyro.covariance.main_diagonal()
        variances += [(row * row).dot(on_axes) / 3 for row in vehicle.inertia]
    for wheel in vehicle.actuators.values():
        if wheel.rotor is not None and wheel.rotor.speed_noise is not None and wheel.inertia is not None:
            variances.append((wheel.inertia * wheel.rotor.speed_noise) ** 2 / 3)
    return SIGMAS * safe_sqrt(jnp.asarray(total(variances, 0.0)))


def unseen_impulse(vehicle: Vehicle, channel: Channel, recent: Scalar, impulse: Scalar) -> tuple[Scalar, Scalar]:
    """The fading sum of a unit's `recent` impulses with one more, and how much of it the gyro may not show yet."""
    gyros = [sheet for sheet in vehicle.sensors.values() if sheet.quantity == "rate"]
    delays = [gyro.latency + vehicle.period for gyro in gyros if gyro.latency]
    delays += [delay for delay in (*(gyro.period for gyro in gyros), channel.time_constant) if delay is not None]
    if not delays:
        return recent, 0.0
    delay = total(delays, 0.0)
    # Over the delay the sum fades by less than a third, which the factor makes up for.
    recent = recent * jnp.exp(-vehicle.period / (3 * delay)) + abs(impulse)
    return recent, minimum(1.5 * recent, delay * channel.high)


def stretched_impulse(channel: Channel, impulse: Scalar) -> Scalar:
    """What a valve's minimum on-time may add to a short pulse."""
    if channel.min_on_time is None:
        return 0.0
    least = channel.min_on_time * channel.high
    return jnp.where((impulse != 0) & (abs(impulse) < least), least, 0)
