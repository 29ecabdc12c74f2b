"""The trajectory's columns that belong to no one model."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp

from jaxacs.core.geometry.symmetric import definite_inverse
from jaxacs.core.geometry.turns import to_rodrigues
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.modelling.columns import Column, components, flattened
from jaxacs.core.numerics import Scalar, safe_sqrt
from jaxacs.core.records import Estimate, Target, TrackingError
from jaxacs.flight.modulators.commands import Commands
from jaxacs.simulation.actuation import Work
from jaxacs.truth.motion import Motion
from jaxacs.truth.surroundings import Surroundings

Columns = dict[str, Scalar]

OF_EVERY_FLIGHT = {
    **{f"q{axis}": Column("The attitude, as a quaternion from body to inertial axes.") for axis in "wxyz"},
    **{f"w{axis}": Column("The body rate.", "rad/s") for axis in "xyz"},
    "error_angle": Column("The angle from the reference to the true attitude.", "rad"),
    "error": Column("That error as a rotation vector.", "rad"),
    **{f"error_w{axis}": Column("The rate's error, in body axes.", "rad/s") for axis in "xyz"},
    **{f"reference_q{axis}": Column("The reference's attitude.") for axis in "wxyz"},
    **{f"reference_w{axis}": Column("The reference's rate, in its own axes.", "rad/s") for axis in "xyz"},
    **{f"orbit.{axis}": Column("The position from the Earth's centre, in inertial axes.", "m") for axis in "xyz"},
    "stored_momentum": Column("The magnitude of what wheels and CMGs hold together.", "N*m*s"),
    "power": Column("The actuators' electrical power, as a mean over the period.", "W"),
    "energy": Column("The electrical energy that they have drawn so far.", "J"),
    "estimator.error": Column("The turn from the estimated attitude to the true one.", "rad"),
    "estimator.sigma": Column("The estimator's own standard deviation of that.", "rad"),
    "estimator.nees": Column("eᵀP⁻¹e, for that error e and the estimator's covariance P."),
}


def leading(motion: Motion, error: TrackingError) -> Columns:
    columns = components("q{}", motion.attitude) | components("w{}", motion.rate)
    return columns | {"error_angle": error.attitude.angle()}


def of_actuators(commands: Commands, work: Work) -> Columns:
    columns = {}
    for name, command in commands.allocated.items():
        columns |= flattened(name, {"command": command, "output": work.outputs[name]})
    return columns


def of_power(work: Work, energy: Scalar) -> Columns:
    each = {f"{name}.power": power for name, power in work.electrical.items()}
    return each | {"power": work.electrical_power, "energy": energy}


def of_readings(telemetry: Mapping[str, Scalar]) -> Columns:
    return {name.replace(".", ".measured_", 1): value for name, value in telemetry.items()}


def of_tracking(target: Target, error: TrackingError) -> Columns:
    return (
        components("error_{}", error.attitude.to_rotation_vector())
        | components("error_w{}", error.rate)
        | components("reference_q{}", target.attitude)
        | components("reference_w{}", target.rate)
    )


def of_orbit(surroundings: Surroundings) -> Columns:
    return components("orbit.{}", surroundings.position)


def of_knowledge(estimate: Estimate, motion: Motion) -> Columns:
    """The turn from the estimated attitude to the true one, and how it compares with the estimator's covariance."""
    error = estimate.attitude.conjugate() @ motion.attitude
    columns: dict[str, Scalar | Vec3] = {"error": error.to_rotation_vector()}
    if estimate.covariance is not None:
        small = to_rodrigues(error)  # a metric reads this at every sample, so it must do without an arctangent
        columns["sigma"] = estimate.covariance.main_diagonal().map(safe_sqrt)
        columns["nees"] = small.dot(definite_inverse(estimate.covariance) @ small)
    return flattened("estimator", columns)


def as_numbers(columns: Mapping[str, Any], dtype: Any) -> Columns:
    """Flags and counts too, so that any column can be measured."""
    return {name: jnp.asarray(value, dtype) for name, value in columns.items()}
