"""Which columns of a trajectory are plotted together, in what unit, and against what limits."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from jaxacs.core.modelling.metric import Display
from jaxacs.report.quantities import Unit
from jaxacs.simulation.columns import Columns
from jaxacs.simulation.scenario import Scenario

_PLOTTED_ELSEWHERE = re.compile(r"orbit\.[xyz]|reference\.(elevation|separation)|.*\.(command|output|fresh)")
_MODAL = {"kg**0.5*m/s": Display(1, "√kg·m/s"), "kg**0.5*m": Display(1, "√kg·m")}


class Panel(NamedTuple):
    """Its axis stretches to take in the `limits`, unless it is a `close_up`."""

    title: str
    unit: Unit
    columns: Sequence[str]
    limits: Sequence[float] = ()
    close_up: bool = False


def actuator_panels(scenario: Scenario) -> list[Panel]:
    """For each kind: its commands, its outputs, and any speeds or angles."""
    panels = []
    for kind in dict.fromkeys(actuator.type for actuator in scenario.actuators.values()):
        units = {name: actuator for name, actuator in scenario.actuators.items() if actuator.type == kind}
        channels, first = [actuator.channel() for actuator in units.values()], next(iter(units.values()))
        ends = _finite(end for channel in channels for end in (channel.low, channel.high))
        shown: dict[str, tuple[Unit, list[float]]] = dict.fromkeys(("command", "output"), (first.unit, ends))
        if state := first.state_column:
            limits = [c.rotor.max_speed for c in channels if c.rotor] + [
                c.gimbal.max_angle for c in channels if c.gimbal
            ]
            shown[state] = first.describe_columns(scenario)[state].unit, _both_ways(limits)
        for what, (unit, limits) in shown.items():
            panels.append(
                Panel(f"{kind} {what}", unit, [f"{name}.{what}" for name in units], limits, what == "command")
            )
    return panels


def internal_panels(scenario: Scenario, columns: Iterable[str]) -> list[Panel]:
    """The models' own columns, with those of one unit that differ only in their owner, axis or number side by side."""
    taken = {column for panel in actuator_panels(scenario) for column in panel.columns}
    groups: dict[tuple[str, Unit], list[str]] = {}
    declared = Columns(scenario)
    for column in dict.fromkeys(columns):
        if "." in column and column not in taken and not _PLOTTED_ELSEWHERE.fullmatch(column):
            quantity = column.rpartition(".")[2]
            stem, _, last = quantity.rpartition("_")
            title = stem if stem and (len(last) == 1 or last.isdigit()) else quantity
            unit = declared[column].unit
            groups.setdefault((title.replace("_", " "), _MODAL.get(unit, unit)), []).append(column)
    return [Panel(title, unit, members) for (title, unit), members in groups.items()]


def _both_ways(limits: Iterable[object]) -> list[float]:
    return [side * limit for limit in _finite(limits) for side in (-1, 1)]


def _finite(limits: Iterable[object]) -> list[float]:
    values = np.array([limit for limit in limits if limit is not None], float)
    return np.unique(values[np.isfinite(values) & (values != 0)]).tolist()
