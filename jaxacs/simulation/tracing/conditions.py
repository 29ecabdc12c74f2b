"""What is going on in a flight at each sample: its mode, faults, detections, eclipses and outages."""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax.numpy as jnp

from jaxacs.core.timing.delay import periods_late
from jaxacs.flight.modes import modes_of
from jaxacs.simulation.flight import FLOWN
from jaxacs.simulation.sample import Sample
from jaxacs.simulation.scenario import Scenario

Silences = Mapping[str, Any]
"""For how many samples each sensor has sent nothing."""


class Conditions:
    """Each has a name that starts with its kind: mode, fault, detection, eclipse or outage."""

    def __init__(self, actual: Scenario) -> None:
        self.actual = actual
        self._tests = dict(self._listed())
        self.names = list(self._tests)

    def start(self) -> Silences:
        return dict.fromkeys(self.actual.sensors, jnp.int32(0))

    def step(self, silences: Silences, sample: Sample) -> tuple[Silences, dict[str, Any]]:
        silences = {
            name: jnp.where(sample.columns.get(f"{name}.fresh", 1) > 0, 0, count + 1)
            for name, count in silences.items()
        }
        return silences, {name: holds(sample, silences) for name, holds in self._tests.items()}

    def _listed(self) -> Iterator[tuple[str, Callable[[Sample, Silences], Any]]]:
        actual, law = self.actual, self.actual.controllers[FLOWN]
        for mode in modes_of(law):
            yield f"mode {mode}", lambda sample, _, mode=mode: sample.is_in(mode)
        for name, fault in actual.faults.items():
            yield f"fault {name}", lambda sample, _, fault=fault: fault.share(sample.clock) > 0
        if actual.monitors:
            yield "detection", _has_isolated
        if actual.orbit is not None:
            yield "eclipse", lambda sample, _: sample.surroundings_at(sample.clock).illumination < 0.5
        for name in actual.sensors:
            yield f"outage {name}", functools.partial(self._is_overdue, name)

    def _is_overdue(self, name: str, _: Sample, silences: Silences) -> Any:
        sensor, period = self.actual.sensors[name], self.actual.simulation.control_period
        usual = 0 if sensor.period is None else sensor.period / period * (1 - 1e-4)
        return silences[name] > periods_late(sensor.latency, period) + usual


def _has_isolated(sample: Sample, _: Silences) -> Any:
    return functools.reduce(jnp.logical_or, (found.isolated for found in sample.observation.diagnosis.values()), False)
