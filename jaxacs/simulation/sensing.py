"""The first two stages of a control period: sense, and estimate."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from jaxacs.core.clock import Clock
from jaxacs.core.numerics import Scalar
from jaxacs.core.records import Estimate, Vehicle
from jaxacs.simulation.scenario import Scenario
from jaxacs.truth.motion import Motion
from jaxacs.truth.surroundings import Surroundings


class SensingState(NamedTuple):
    sensors: Mapping[str, Any]
    estimator: Any


@dataclass(frozen=True)
class Sensing:
    actual: Scenario
    vehicle: Vehicle

    def init(self, motion: Motion, surroundings: Surroundings, clock: Clock) -> SensingState:
        sensors = {name: sensor.init(clock.stream(f"sensors.{name}")) for name, sensor in self.actual.sensors.items()}
        return SensingState(sensors, self.actual.estimator.init(self.vehicle))

    def step(
        self,
        state: SensingState,
        motion: Motion,
        telemetry: Mapping[str, Scalar],
        surroundings: Surroundings,
        clock: Clock,
    ) -> tuple[SensingState, Estimate, dict[str, Scalar]]:
        """The next state, the estimate, and the trajectory columns of the sensors and the estimator."""
        sensors, measurements = {}, {}
        for name, sensor in self.actual.sensors.items():
            own_clock = clock.stream(f"sensors.{name}")
            sensors[name], measurements[name] = sensor.measure(state.sensors[name], motion, surroundings, own_clock)
        field = None if surroundings.orbit is None else getattr(surroundings, "magnetic_field", None)
        field = None if field is None else motion.attitude.to_body(field)
        unmeasured = Estimate(motion.attitude, motion.rate, telemetry, field)
        estimator, estimate = self.actual.estimator.step(state.estimator, measurements, unmeasured, clock)
        return SensingState(sensors, estimator), estimate, {}
