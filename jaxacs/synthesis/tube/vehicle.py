"""What a tube design needs of the scenario: a linear model, and the torques that the actuators can give.

Known numbers stay in NumPy here, so that a design on the host compiles only its one function.
"""

from typing import Any

import numpy as np

from jaxacs.core.extremes import greatest, maximum, minimum
from jaxacs.core.geometry.vectors import Mat3, Vec3
from jaxacs.core.numerics import namespace
from jaxacs.flight.guidance.nadir import Nadir
from jaxacs.simulation.scenario import Scenario
from jaxacs.truth.actuators.momentum_device import MomentumDevice
from jaxacs.truth.actuators.wheel import Wheel
from jaxacs.truth.disturbances.gravity import GravityGradient

_DIRECTIONS = 4096


def accelerations(scenario: Scenario) -> tuple[Any, Any]:
    """The matrix of θ̈ on (θ, θ̇, u − trim), for Euler angles θ from the reference, and the trim that holds θ = 0.

    The vehicle is rigid, its wheels and other devices keep their initial momentum and a nadir orbit is circular.
    The gravity gradient counts only about nadir, where it is constant.
    """
    xp, inertia = namespace(scenario), scenario.spacecraft.inertia
    wheels = [actuator for actuator in scenario.actuators.values() if isinstance(actuator, Wheel)]
    turned = inertia - sum((wheel.free_inertia() for wheel in wheels), Mat3.diagonal(0.0))
    rate, down, gradient = Vec3.zero(), Vec3.zero(), 0.0
    if isinstance(scenario.reference, Nadir) and scenario.orbit is not None:
        motion, offset = scenario.orbit.angular_rate, scenario.reference.quaternion
        rate, down = offset.to_body(Vec3(0.0, -motion, 0.0)), offset.to_body(Vec3(0.0, 0.0, 1.0))
        gradient = 3 * motion**2 * sum(isinstance(d, GravityGradient) for d in scenario.disturbances.values())
    momentum = sum((wheel.axis * (wheel.inertia * wheel.initial_speed) for wheel in wheels), inertia @ rate)
    devices = (actuator for actuator in scenario.actuators.values() if isinstance(actuator, MomentumDevice))
    momentum = sum((device.stored_momentum(device.initial_motion()) for device in devices), momentum)

    # To first order the body rate is Ω + Ω×θ + θ̇, and the nadir is c + c×θ.
    skew, inverse = Mat3.skew, turned.inverse()
    gyroscopic = skew(momentum) - skew(rate) @ turned
    stiffness = gyroscopic @ skew(rate) + (skew(down) @ inertia - skew(inertia @ down)) @ skew(down) * gradient
    terms = (inverse @ stiffness, inverse @ gyroscopic - skew(rate), inverse)
    trim = rate.cross(momentum) - down.cross(inertia @ down) * gradient
    return xp.hstack([term.to_array() for term in terms]), trim.to_array()


def command_rows(scenario: Scenario) -> dict[str, Any]:
    """For each limited actuator, a row r such that the least commands keep its limit while |r @ torque| ≤ 1."""
    xp, vehicle = namespace(scenario), scenario.vehicle
    channels = {name: vehicle.actuators[name] for name in vehicle.torquers}
    effects = xp.stack([torque.to_array() for torque in vehicle.torquers.values()])
    share = getattr(scenario.allocation, "command_limit", None)
    highs = xp.asarray([channel.high for channel in channels.values()])
    weights = 1 / highs if share is None else 1 / highs / minimum(share, 1)
    rows = xp.linalg.solve(effects.T @ effects, effects.T).T * weights[:, None]
    one_sided = np.array([channel.one_sided for channel in channels.values()])
    if one_sided.any():
        # One that cannot pull leaves its share to the others. The least commands are then max(effect·λ, 0), and
        # the rows grow by the worst shortfall over the directions λ: exactly twice, for opposed pairs.
        commands = _sphere() @ effects.T
        commands = xp.where(one_sided[None], maximum(commands, 0), commands)
        rows *= greatest(greatest(abs(commands * weights[None]), 1) / greatest(abs(commands @ effects @ rows.T), 1))
    unlimited = [name for name, channel in channels.items() if isinstance(channel.high, float) and channel.high > 1e300]
    return {name: row for name, row in zip(channels, rows, strict=True) if name not in unlimited}


def _sphere() -> np.ndarray:
    """Evenly spread directions, on a Fibonacci spiral."""
    index = np.arange(_DIRECTIONS) + 0.5
    height, turn = 1 - 2 * index / _DIRECTIONS, np.pi * (1 + 5**0.5) * index
    return np.stack([np.sqrt(1 - height**2) * np.cos(turn), np.sqrt(1 - height**2) * np.sin(turn), height], axis=1)
