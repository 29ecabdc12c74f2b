"""Whether B-dot acts so late that it feeds the tumble. On the host.

Seen from the body, the field turns at the body's rate. The torque that damps it goes as the cosine of the angle by
which the dipole lags.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.modelling.model import Model, walk
from jaxacs.core.timing.delay import periods_late
from jaxacs.flight.modulators.pulses import PWM


def spin_up_warnings(scenario: AnyScenario, law: Model, draws: Mapping[str, Any]) -> Iterator[str]:
    """At the initial rate of the scenario's own flight, or of the cases that have these `draws`."""

    def flown(path: str) -> Any:
        value = draws[path] if path in draws else scenario.get(f"truth.{path}")
        return value if path in draws or value is None else value[None]

    rate = np.linalg.norm(flown("initial.rate"), axis=-1)
    lags = _lags(scenario, next(path for path, model in walk(scenario) if model is law), rate, flown)
    rate, *angles = np.degrees(np.broadcast_arrays(rate, *lags.values()))
    total = np.stack(angles).sum(axis=0)
    if total[worst := total.argmax()] <= 90:
        return
    found = f"at an initial rate of {rate[worst]:.3g} deg/s the dipole lags the field by {total[worst]:.0f}°"
    if total.min() <= 90:
        found = f"{found} in the worst case"
    causes = (f"{cause} ({angle[worst]:.0f}°)" for cause, angle in zip(lags, angles, strict=True) if angle[worst] >= 1)
    yield f"{found}, and beyond 90° it spins the vehicle up; shorten {' or '.join(causes)}"


def _lags(scenario: AnyScenario, path: str, rate: np.ndarray, flown: Callable[[str], Any]) -> dict[str, np.ndarray]:
    """The angle that each cause of delay adds to the law at `path`, by its own path."""
    period, lags = scenario.simulation.control_period, {}
    sampling, interval = "simulation.control_period", np.array([period])
    magnetometers = [name for name, sensor in scenario.sensors.items() if sensor.quantity == "magnetic_field"]
    for name in magnetometers[-1:]:  # which is the one that the law reads
        lags[f"sensors.{name}.latency"] = rate * periods_late(scenario.sensors[name].latency, period) * period
        if (own := flown(f"sensors.{name}.period")) is not None and own.max() > period:
            sampling, interval = f"sensors.{name}.period", np.maximum(own, period)
    # Differencing two readings, and holding the dipole until the next, each delay it by half the time between them.
    lags[sampling] = rate * interval

    if (time_constant := flown(f"{path}.time_constant")) is not None:
        lags[f"{path}.time_constant"] = np.angle(1 - np.exp(-interval / time_constant - 1j * rate * interval))
    coils = {name: channel for name, channel in scenario.vehicle.actuators.items() if channel.kind == "magnetorquer"}
    if slowest := max((channel.time_constant or 0 for channel in coils.values()), default=0):
        lags["the magnetorquers' time constant"] = np.arctan(rate * slowest)
    for name, modulator in scenario.modulators.items():
        if isinstance(modulator, PWM) and modulator.cycle and set(modulator.driven(scenario.vehicle)) & set(coils):
            # A saturated coil holds its command for the whole cycle.
            lags[f"modulators.{name}.cycle"] = rate * np.maximum(modulator.cycle - interval, 0) / 2
            break
    return lags
