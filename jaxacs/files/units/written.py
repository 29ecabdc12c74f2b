"""The units in which a scenario's limits were written, so that results can be shown in them."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from jaxacs.core.errors import InputError
from jaxacs.core.modelling.metric import Display, Units
from jaxacs.files.units import factor, split_quantity


def written_units(tables: Mapping[str, Any], metrics: Mapping[str, str], limited: Mapping[str, str]) -> Units:
    """From a scenario file's tables, its metrics' SI units, and the metric that each requirement has `limited`.

    A metric takes the unit of the first limit on it, and the error that of the first limit on any angle.
    """
    stated = {name: table for name, table in tables.get("requirements", {}).items() if table["metric"] in metrics}
    written = {name: unit_of(table["limit"], metrics[table["metric"]]) for name, table in stated.items()}
    first = {stated[name]["metric"]: written[name] for name in reversed(written)}
    angle = next((unit for name, unit in written.items() if metrics[stated[name]["metric"]] == "rad"), "rad")
    limits = {
        name: written[name] if name in stated and stated[name]["metric"] == metric else metrics[metric]
        for name, metric in limited.items()
        if metric in metrics
    }
    return Units({**metrics, **first}, limits, angle)


def unit_of(limit: Any, unit: str) -> Display | str:
    """The one that a value in this SI `unit` was written in."""
    parts = split_quantity(limit.lstrip(" ±+/-")) if isinstance(limit, str) else None
    if parts and parts[1]:
        with suppress(InputError):  # a qualifier, such as "3σ", is no unit to show other numbers in
            return Display(1 / factor(parts[1], unit), parts[1])
        return unit
    return Display(1.0, unit.replace("radian", "rad")) if unit in ("rad", "rad/s", "radian/s") else unit
