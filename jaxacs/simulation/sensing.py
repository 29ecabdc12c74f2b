"""The sensors: what reaches the onboard software of the truth."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.modelling.columns import flattened
from jaxacs.core.numerics import Scalar, select
from jaxacs.core.records import Measurement
from jaxacs.core.timing.clock import Clock
from jaxacs.core.timing.delay import delay_line, periods_late, shift
from jaxacs.flight.software import Given
from jaxacs.simulation.checks.idealisations import unmeasured
from jaxacs.simulation.scenario import Scenario
from jaxacs.truth.faults.sensor import SensorCondition, SensorFault
from jaxacs.truth.motion import Motion
from jaxacs.truth.surroundings import Surroundings


class SensorState(NamedTuple):
    """A sensor's own state, its readings that are still on their way, and the value that arrived last."""

    own: Any
    in_transit: Any
    held: Any


class Scene(NamedTuple):
    """The truth at one sample. `outputs` are the actuators' as the period before ended."""

    motion: Motion
    surroundings: Surroundings
    outputs: Mapping[str, Scalar]


SensingState = Mapping[str, SensorState]


@dataclass(frozen=True)
class Sensing:
    actual: Scenario

    def init(self, motion: Motion, surroundings: Surroundings, clock: Clock) -> SensingState:
        """Each sensor starts out holding one reading of the initial state, which is not fresh."""
        sensors = {}
        for name, sensor in self.actual.sensors.items():
            before = replace(clock, index=clock.index - 1).stream(f"sensors.{name}")
            own, reading = sensor.measure(sensor.init(before), motion, surroundings, before)
            in_transit = delay_line(Measurement(reading.value, False), periods_late(sensor.latency, clock.period))
            sensors[name] = SensorState(own, in_transit, reading.value)
        return sensors

    def step(self, state: SensingState, scene: Scene, clock: Clock) -> tuple[SensingState, dict[str, Measurement]]:
        steps = {name: self._read(name, state[name], scene, clock) for name in self.actual.sensors}
        return {name: step[0] for name, step in steps.items()}, {name: step[1] for name, step in steps.items()}

    def columns(self, state: SensingState, measurements: Mapping[str, Measurement]) -> dict[str, Scalar]:
        columns = {}
        for name, sensor in self.actual.sensors.items():
            value, fresh = measurements[name]
            columns |= flattened(name, {sensor.quantity: value}, sensor.columns(state[name].own), {"fresh": fresh})
            if fresh is True:  # no column is needed, but a plugin's of that name would be taken for it
                del columns[f"{name}.fresh"]
        return columns

    def handover(self, motion: Motion, clock: Clock) -> Quaternion | None:
        """The fix near the truth that the estimator starts from, if it needs one."""
        if (deviation := self.actual.estimator.handover_error()) is None:
            return None
        error = clock.noise.stream("estimator.handover").normal_vector(0) * deviation
        return motion.attitude @ Quaternion.from_rotation_vector(error)

    def given(self, scene: Scene) -> Given:
        """The truth of each quantity that is neither read nor estimated."""
        motion, surroundings, _ = scene
        given = Given(**{quantity: getattr(motion, quantity) for quantity in unmeasured(self.actual)})
        if surroundings.orbit is None or any(s.quantity == "magnetic_field" for s in self.actual.sensors.values()):
            return given
        return given._replace(magnetic_field=motion.attitude.to_body(surroundings.magnetic_field))

    def _read(self, name: str, state: SensorState, scene: Scene, clock: Clock) -> tuple[SensorState, Measurement]:
        """One sensor's reading as it arrives: taken when due, delayed, struck by faults, and otherwise held."""
        sensor, condition = self.actual.sensors[name], self._condition(name, clock)
        own, reading = sensor.measure(state.own, scene.motion, scene.surroundings, clock.stream(f"sensors.{name}"))
        reading = reading._replace(value=sensor.disturbed(reading.value, scene.outputs))
        if (due := sensor.is_due(clock)) is not True:
            own, reading = select(due, own, state.own), Measurement(reading.value, reading.fresh & due)
        in_transit, (value, fresh) = shift(state.in_transit, reading, clock.index)
        if condition.bias is not None:
            value = sensor.offset(value, condition.bias)
        if condition.stuck is not False:
            value = select(condition.stuck, state.held, value)
        if condition.silent is not False:
            fresh &= ~condition.silent
        if fresh is not True:
            value = select(fresh, value, state.held)
        return SensorState(own, in_transit, value), Measurement(value, fresh)

    def _condition(self, name: str, clock: Clock) -> SensorCondition:
        condition = SensorCondition()
        for fault_name, fault in self.actual.faults.items():
            if isinstance(fault, SensorFault) and name in fault.sensor.options:
                active = jnp.logical_and(fault.share(clock) > 0, fault.sensor.picks(name))
                condition = fault.degrade(condition, active, clock.stream(f"faults.{fault_name}"))
        return condition
