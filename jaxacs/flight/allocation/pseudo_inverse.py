"""Minimum-norm allocation."""

import functools

import jax.numpy as jnp

from jaxacs.core.numerics import total
from jaxacs.core.records import Delivery, Demand, Vehicle
from jaxacs.core.vectors import Vec3
from jaxacs.flight.allocation import Allocator, Diagnosis


class PseudoInverse(Allocator):
    """The least commands that give the torque, each then clipped to its own limit."""

    type = "pseudo_inverse"

    def init(self, vehicle: Vehicle) -> dict[str, Vec3]:
        if not vehicle.torquers:
            return {}
        effect = jnp.stack([torque.to_array() for torque in vehicle.torquers.values()], axis=1)
        return dict(zip(vehicle.torquers, map(Vec3.from_array, jnp.linalg.pinv(effect, rtol=1e-6)), strict=True))

    def allocate(self, layout: dict[str, Vec3], demand: Demand, vehicle: Vehicle, diagnose: Diagnosis) -> Delivery:
        channels = vehicle.actuators
        wanted = {name: layout[name].dot(demand.torque) if name in layout else 0.0 for name in channels}
        wanted |= {name: wanted[name] + extra for name, extra in demand.commands.items()}
        commands = {name: jnp.clip(wanted[name], channel.low, channel.high) for name, channel in channels.items()}
        torque = total((effect * commands[name] for name, effect in vehicle.torquers.items()), Vec3.zero())
        load = functools.reduce(jnp.maximum, (abs(wanted[name]) / channels[name].high for name in layout), 0.0)
        return Delivery(commands, torque, load)
