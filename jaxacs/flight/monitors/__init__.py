"""Monitors: fault detection and isolation, from what the software itself commands and measures."""

import abc
import functools
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp

from jaxacs.core.modelling.columns import Column
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.modelling.model import Model
from jaxacs.core.numerics import Scalar
from jaxacs.core.records import Diagnosis, Observation, Vehicle


class Monitor(Model):
    """Watches some of the actuators. Allocation works around what it reports, and a mode can end on its alarm."""

    @abc.abstractmethod
    def watched(self, vehicle: Vehicle) -> tuple[str, ...]:
        """The actuators that it reports on."""

    def init(self, vehicle: Vehicle) -> Any:
        return None

    @abc.abstractmethod
    def step(
        self, state: Any, observation: Observation, commands: Mapping[str, Scalar]
    ) -> tuple[Any, Mapping[str, Diagnosis]]:
        """The next state, and a diagnosis of each watched actuator.

        `commands` are the means of those sent over the period that has just ended, and zero at the first sample.
        """

    def columns(self, state: Any) -> Mapping[str, Scalar]:
        """What the trajectory shows, under the monitor's name, of the state after this sample."""
        return {}


def any_alarm(found: Mapping[str, Diagnosis]) -> Any:
    flags = (flag for diagnosis in found.values() for flag in (diagnosis.isolated, diagnosis.suspect))
    return functools.reduce(jnp.logical_or, flags, False)


def diagnosis_columns(scenario: AnyScenario) -> dict[str, Column]:
    """For a monitor that shows what it believes of each actuator."""
    columns = {}
    for name, actuator in scenario.actuators.items():
        columns[f"{name}.effectiveness"] = Column("The share of its command that the actuator is believed to give.")
        columns[f"{name}.offset"] = Column("What it is believed to give besides.", actuator.unit)
        columns[f"{name}.isolated"] = Column("1 once it is known to be at fault.")
        columns[f"{name}.suspect"] = Column("1 while it is one of several that may be.")
    return columns
