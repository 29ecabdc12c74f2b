"""The meaning and the unit of each column of a trajectory, as the scenario's models declare them."""

import re
from collections.abc import Iterator

import jax
import jax.numpy as jnp

from jaxacs.core.modelling.columns import Column, under
from jaxacs.core.modelling.metric import SPIN_RATE
from jaxacs.core.modelling.model import Model, walk
from jaxacs.engine.plugins import is_ours
from jaxacs.flight.modes import references_of
from jaxacs.simulation.description import Description
from jaxacs.simulation.flight import Flight
from jaxacs.simulation.loop import Loop
from jaxacs.simulation.on_request import ON_REQUEST
from jaxacs.simulation.plugins.undeclared import unit_by_name
from jaxacs.simulation.recording import OF_EVERY_FLIGHT
from jaxacs.simulation.scoring.metrics import declared_metrics, owners_of

_PART = re.compile(r"_([wxyz]|\d+)$")
# The readings of these are vectors in the sensor's unit. That of any other is the unit of an error in it.
_MEASURED_VECTORS = ("rate", "magnetic_field")


class Columns:
    """Those that any of the scenario's flights may have."""

    def __init__(self, scenario: Description) -> None:
        self._scenario, self._declared = scenario, dict[str, Column]()
        for _, owner, model in _owners(scenario):
            self._declared = under(owner, model.describe_columns(scenario)) | self._declared
        self._declared |= ON_REQUEST | OF_EVERY_FLIGHT | dict(self._of_the_loop())

    def __getitem__(self, name: str) -> Column:
        """One that is unknown has no unit, as a flag, a count and a ratio have none."""
        return self.declared(name) or Column("", self._undeclared_unit(name))

    def declared(self, name: str) -> Column | None:
        return self._declared.get(name) or self._declared.get(_PART.sub("", name))

    def explained(self, name: str) -> dict[str, str]:
        """As a summary.json has it."""
        doc, unit = self[name]
        return {"unit": unit.replace(SPIN_RATE, "rad/s"), "description": doc}

    def _of_the_loop(self) -> Iterator[tuple[str, Column]]:
        """What the loop records of every model of a family."""
        for name, actuator in self._scenario.actuators.items():
            yield f"{name}.command", Column("What allocation asks of it, before any modulator.", actuator.unit)
            yield f"{name}.output", Column("What it gives, as a mean over the period.", actuator.unit)
            if actuator.draws_power:
                yield f"{name}.power", Column("Its electrical power, as a mean over the period.", "W")
            for column, true in actuator.describe_columns(self._scenario).items():
                yield f"{name}.measured_{column}", Column(f"Its reading of `{column}`.", true.unit)
        for name, sensor in self._scenario.sensors.items():
            unit = sensor.unit if sensor.quantity in _MEASURED_VECTORS else ""
            yield f"{name}.{sensor.quantity}", Column("Its latest reading.", unit)
            yield f"{name}.fresh", Column("1 if that has just arrived.")
        for name in self._scenario.monitors:
            yield f"{name}.alarm", Column("1 while it has isolated an actuator, or suspects one.")

    def _undeclared_unit(self, name: str) -> str:
        """A plugin's column that one of its metrics reduces has that metric's unit."""
        for metric, columns in declared_metrics(self._scenario).values():
            if name in columns and metric.reduction != "integral":
                return metric.unit
        prefix, _, own = name.partition(".")
        if prefix in self._scenario.actuators and own.startswith("measured_"):
            return self[f"{prefix}.{own.removeprefix('measured_')}"].unit
        for path, owner, model in _owners(self._scenario):
            if owner == prefix and not all(is_ours(type(part)) for _, part in walk(model)):
                return unit_by_name(self._scenario, path.partition(".")[0], model, own)
        return ""


def _owners(scenario: Description) -> Iterator[tuple[str, str, Model]]:
    """Those that may have metrics, and those that have only columns."""
    yield from owners_of(scenario)
    yield from ((f"disturbances.{name}", name, model) for name, model in scenario.disturbances.items())
    for law in scenario.controllers.values():
        yield from (("reference", "reference", model) for model in references_of(law, scenario.reference))


def column_unit(scenario: Description, column: str) -> str:
    return Columns(scenario)[column].unit


def column_names(flight: Flight) -> list[str]:
    """Those of its trajectory. This traces one period."""
    names: list[str] = []

    def step(traced: Flight) -> None:
        loop = Loop(traced)
        names.extend(loop.step(loop.start(), jnp.int32(0))[1].columns)

    with jax.enable_x64(True):
        jax.eval_shape(step, flight)
    return names
