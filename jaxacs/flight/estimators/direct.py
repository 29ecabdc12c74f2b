"""No filter at all."""

from collections.abc import Iterator
from typing import Any

from jaxacs.core.records import Estimate, Readings
from jaxacs.flight.estimators import Estimator


class Direct(Estimator):
    """Believes each sensor's latest reading. Of several sensors of one quantity, the last listed counts."""

    type = "direct"

    def cautions(self, scenario: Any) -> Iterator[str]:
        believed = {sensor.quantity: name for name, sensor in scenario.sensors.items()}
        for name, sensor in scenario.sensors.items():
            if sensor.quantity == "sun_direction" or believed[sensor.quantity] != name:
                yield f'type "direct" makes no use of the sensor {name!r}'

    def step(self, state: Any, readings: Readings, direct: Estimate) -> tuple[Any, Estimate]:
        return state, direct
