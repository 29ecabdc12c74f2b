"""Indices of the body rate, and of any column of the trajectory."""

from typing import Literal

import jax.numpy as jnp

from jaxacs.core.errors import unknown
from jaxacs.core.modelling.fields import Scope, number, setting
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.numerics import Scalar
from jaxacs.flight.controllers.open_loop import NoControl
from jaxacs.simulation.columns import column_names, column_unit
from jaxacs.simulation.flight import Flight
from jaxacs.simulation.sample import Sample
from jaxacs.simulation.scenario import Scenario
from jaxacs.simulation.scoring.indices import IntervalIndex, threshold
from jaxacs.simulation.scoring.indices.pointing import Directed


class BodyRate(Directed):
    """The magnitude of the true body rate."""

    type = "rate"
    threshold: Scalar | None = threshold("rad/s", min=0)
    relative_to: Literal["inertial", "reference"] = setting("The frame that it is measured in.", default="inertial")

    def subject(self, scenario: AnyScenario) -> tuple[str, str]:
        return "Body rate" if self.relative_to == "inertial" else "Rate error", "rad/s"

    def value(self, sample: Sample) -> Scalar:
        rate = sample.motion.rate if self.relative_to == "inertial" else sample.error.rate
        if self.axis is not None:
            return abs(rate.dot(self.axis))
        return (rate if self.boresight is None else rate.cross(self.boresight)).norm()


def _own_unit(scope: Scope) -> str:
    return column_unit(scope.scenario, str(scope.table.get("column")))


class ColumnIndex(IntervalIndex):
    """The distance of one column of trajectory.csv from the value `about`."""

    type = "column"
    threshold: Scalar | None = threshold(_own_unit)
    column: str = setting('Its heading, such as "w1.speed".')
    about: Scalar = number("Taken off the column.", _own_unit, default=0)
    signed: bool = setting("Keep the sign of the difference, rather than take its magnitude.", default=False)

    def subject(self, scenario: AnyScenario) -> tuple[str, str]:
        return self.column if self.signed else f"Magnitude of {self.column}", column_unit(scenario, self.column)

    def value(self, sample: Sample) -> Scalar:
        # Another controller's column is missing from this one's flight.
        difference = jnp.asarray(sample.columns.get(self.column, jnp.nan), sample.simulation.dtype) - self.about
        return difference if self.signed else abs(difference)


def check_columns(scenario: Scenario) -> None:
    """Refuse an index of a column that no flight has. It traces the loop, so all else must be known to be sound."""
    wanted = {name: index.column for name, index in scenario.indices.items() if isinstance(index, ColumnIndex)}
    if not wanted:
        return
    by_law = ("controller.", "reference.")  # a mode may have a reference of its own
    if not any(column.startswith(by_law) for column in wanted.values()):  # which spares their designs
        scenario = scenario.actual().replaced("controllers", {"none": NoControl()})
    known = {column: None for name in scenario.controllers for column in column_names(Flight.of(scenario, name))}
    for name, column in wanted.items():
        if column not in known:
            raise unknown("column", column, known, f"indices.{name}.column")
