"""A finished sweep as its plots and tables need it."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxacs.core.modelling.metric import Units
from jaxacs.report.quantities import PERCENT, Unit, digits, labelled, listed, unit_for
from jaxacs.studies.sweep.grid import Grid, Parameter, ParameterLevel

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Trades:
    grid: Grid
    table: pd.DataFrame
    summary: Mapping[str, Any]
    units: Units

    @property
    def controllers(self) -> list[str]:
        return list(self.summary["controllers"])

    @property
    def requirements(self) -> Mapping[str, Mapping[str, Any]]:
        return self.summary["requirements"]

    def binding(self, controller: str) -> list[str]:
        return [name for name in self.requirements if self.grid.study.binds(name, controller)]

    def column(self, name: str, controller: str) -> np.ndarray:
        """With an axis for each parameter."""
        rows = self._rows[controller]
        return (rows[name].to_numpy() if name in rows else np.full(len(rows), np.nan)).reshape(self.grid.shape)

    def reached_unit(self, requirement: str) -> Unit:
        """Where the probability is of time, what is reached is the share of it beyond the limit."""
        is_of_cases = self.requirements[requirement]["interpretation"] == "ensemble"
        return self.units.limits[requirement] if is_of_cases else PERCENT

    def reached_heading(self, requirement: str) -> str:
        unit = self.reached_unit(requirement)
        return labelled(f"{requirement}, time beyond it" if unit is PERCENT else requirement, unit)

    def limit(self, requirement: str) -> float | None:
        """On what is reached; None if the sweep changes it."""
        if any(path.startswith("requirements.") for parameter in self.grid.parameters for path in parameter.paths):
            return None
        terms = self.requirements[requirement]
        return terms["limit"] if terms["interpretation"] == "ensemble" else 1 - terms["probability"]

    def gains(self, number: int) -> dict[str, Any]:
        """Those that were tuned for a design, by path."""
        return self.summary["gains"][number] if self.summary["retuned"] else {}

    @cached_property
    def _rows(self) -> dict[str, pd.DataFrame]:
        return {name: self.table.loc[self.table["controller"] == name] for name in self.controllers}


def parameter_unit(parameter: Parameter) -> Unit:
    return unit_for(parameter.name, parameter.unit) if isinstance(parameter.unit, str) else parameter.unit


def heading(parameter: Parameter) -> str:
    is_text = isinstance(parameter.levels[0].value, str | bool)
    return labelled(parameter.name, "" if is_text else parameter_unit(parameter))


def label(parameter: Parameter, level: ParameterLevel, has_keys: bool = True) -> str:
    """A value under its `heading`. A table is told by the keys in which it differs from the others."""
    if isinstance(level.written, Mapping):
        tables = [other.written for other in parameter.levels if isinstance(other.written, Mapping)]
        own = {key: value for key, value in level.written.items() if any(one.get(key) != value for one in tables)}
        typed = {key: _as_typed(value) for key, value in (own or level.written).items()}
        return ", ".join(f"{key} = {text}" if has_keys else text for key, text in typed.items())
    if isinstance(level.value, bool):
        return str(level.value).lower()
    is_number = isinstance(level.value, int | float)
    return (
        digits(level.value, parameter_unit(parameter)) if is_number else listed(level.value, parameter_unit(parameter))
    )


def _as_typed(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)
