"""A user's own network as a part of a controller: in memory as it was given, or as a file holds it."""

import abc
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.errors import InputError, unknown
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.numerics import cast
from jaxacs.core.records import Demand, Observation, Vehicle

_TORQUES = "give a body torque, as a Vec3 or an array of shape (3,), or a Demand"


class Network(abc.ABC):
    @abc.abstractmethod
    def start(self) -> Any:
        """Its state before the first sample."""

    @abc.abstractmethod
    def __call__(self, state: Any, observation: Observation, torque: Vec3 | None = None) -> tuple[Any, Demand]:
        """Its next state and its output. An approximator is also told the `torque` that is to be sent."""


def as_demand(value: Any, vehicle: Vehicle, dtype: Any, found: str = "found") -> Demand:
    """What a user's code gave as a torque, in the loop's precision. An error begins with the word `found`."""
    demand = value if isinstance(value, Demand) else Demand(value)
    torque = demand.torque
    if shape_of(list(torque) if isinstance(torque, Vec3) else torque) != (3,):
        raise InputError(f"{found} {described(torque)}; {_TORQUES}")
    for name, command in demand.commands.items():
        if name not in vehicle.actuators:
            raise InputError(f"{found} a command for an {unknown('actuator', name, vehicle.actuators).message}")
        if shape_of(command) != ():
            raise InputError(f"{found} {described(command)} as the command of {name!r}; give one number")
    if not (isinstance(demand.status, int) and demand.status == 0):
        raise InputError(f"{found} a Demand with a status; leave that out, or write a Controller that has `statuses`")
    vector = torque if isinstance(torque, Vec3) else Vec3.from_array(jnp.asarray(torque))
    return Demand(*cast(jax.tree.map(lambda number: number * 1.0, (vector, dict(demand.commands))), dtype))


def shape_of(value: Any) -> tuple[int, ...] | None:
    """Of real numbers in an array or in a list. None for anything else."""
    if isinstance(value, list | tuple):
        return (len(value),) if all(shape_of(part) == () for part in value) else None
    if not isinstance(value, int | float | np.generic | np.ndarray | jax.Array):
        return None
    dtype = getattr(value, "dtype", float)
    return np.shape(value) if jnp.issubdtype(dtype, jnp.floating) or jnp.issubdtype(dtype, jnp.integer) else None


def described(value: Any) -> str:
    if isinstance(value, Vec3):
        return f"a Vec3 whose parts have the shape {np.shape(value.x)}"
    if (shape := shape_of(value)) is not None:
        return f"an array of shape {shape}" if shape else "one number"
    return "None" if value is None else f"a {type(value).__name__}"
