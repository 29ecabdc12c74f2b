"""Allocation: a demanded body torque in, a command for each actuator out."""

import abc
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from jaxacs.core.model import Model
from jaxacs.core.numerics import Scalar
from jaxacs.core.records import Delivery, Demand, Vehicle
from jaxacs.flight.allocation.attainable import attainable_radius

Diagnosis = Callable[[Scalar], Mapping[str, Scalar]]
"""Given a delay, each actuator's authority as it was that long ago: what fault detection would report."""


class Allocator(Model):
    def cautions(self, scenario: Any) -> Iterator[str]:
        vehicle = scenario.vehicle
        one_sided = np.array([vehicle.actuators[name].one_sided for name in vehicle.torquers])
        if not one_sided.any() or all(law.type == "none" for law in scenario.controllers.values()):
            return
        effects, ones = np.array([effect.to_array() for effect in vehicle.torquers.values()]), np.ones(len(one_sided))
        # A layout that lacks an axis altogether has a warning of its own.
        if attainable_radius(effects, -ones, ones) > 0 and not attainable_radius(effects, one_sided - ones, ones) > 0:
            yield (
                "the one-sided thrusters leave directions in which no torque can be given; add one that opposes "
                "the others, or set two_sided = true on those that stand for a pair"
            )

    def init(self, vehicle: Vehicle) -> Any:
        """Constants of the nominal layout, worked out before the flight."""
        return None

    @abc.abstractmethod
    def allocate(self, layout: Any, demand: Demand, vehicle: Vehicle, diagnose: Diagnosis) -> Delivery:
        """A command, within its limits, for every actuator of the vehicle."""
