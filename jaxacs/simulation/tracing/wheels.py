"""Each wheel's speed, with its sign."""

import functools
from collections.abc import Mapping
from typing import Any

from jaxacs.core.modelling.metric import SPIN_RATE
from jaxacs.core.numerics import Scalar
from jaxacs.simulation.sample import Sample
from jaxacs.simulation.scenario import Scenario
from jaxacs.simulation.scoring.indices.statistics import Span
from jaxacs.simulation.tracing.quantities import Quantity
from jaxacs.truth.actuators.wheel import Wheel


def wheel_speeds(scenario: Scenario) -> dict[str, Quantity]:
    return {_key(name): Quantity(name, SPIN_RATE, read=functools.partial(_speed, name)) for name in _wheels(scenario)}


def wheels_in_case(scenario: Scenario, spans: Mapping[str, Span], draws: Mapping[str, Any]) -> dict[str, Any]:
    """From one case's `spans` and `draws`: each wheel's `low` and `high` speeds, and the `max_speed` that it had."""
    return {
        name: spans[_key(name)]._asdict() | {"max_speed": draws.get(f"actuators.{name}.max_speed", wheel.max_speed)}
        for name, wheel in _wheels(scenario).items()
    }


def _wheels(scenario: Scenario) -> dict[str, Wheel]:
    return {name: actuator for name, actuator in scenario.actuators.items() if isinstance(actuator, Wheel)}


def _key(wheel: str) -> str:
    return f"flight.speed.{wheel}"  # which no metric can be called


def _speed(wheel: str, sample: Sample, _: Any) -> Scalar:
    return sample.columns[f"{wheel}.speed"]
