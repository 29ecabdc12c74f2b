"""Allocation: a demanded body torque in, a command for each actuator out."""

import abc
from collections.abc import Callable, Mapping
from typing import Any

from jaxacs.core.model import Model
from jaxacs.core.numerics import Scalar
from jaxacs.core.records import Delivery, Demand, Vehicle

Diagnosis = Callable[[Scalar], Mapping[str, Scalar]]
"""Given a delay, each actuator's authority as it was that long ago: what fault detection would report."""


class Allocator(Model):
    def init(self, vehicle: Vehicle) -> Any:
        """Constants of the nominal layout, worked out before the flight."""
        return None

    @abc.abstractmethod
    def allocate(self, layout: Any, demand: Demand, vehicle: Vehicle, diagnose: Diagnosis) -> Delivery:
        """A command, within its limits, for every actuator of the vehicle."""
