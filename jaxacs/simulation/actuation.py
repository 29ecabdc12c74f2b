"""The last stages of a control period: modulate, actuate with faults, and integrate."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.clock import Clock
from jaxacs.core.numerics import Scalar, cast, total
from jaxacs.core.records import Vehicle
from jaxacs.simulation.scenario import Scenario
from jaxacs.simulation.solvers import integrator
from jaxacs.truth.actuators import Mount, Order, Tick
from jaxacs.truth.body import Body
from jaxacs.truth.faults import ActuatorFault
from jaxacs.truth.health import Health
from jaxacs.truth.motion import Drive, Motion

_MAX_UNROLLED_TICKS = 10


class Running(NamedTuple):
    """An actuator's own state, and its latest output."""

    state: Any
    output: Scalar


class ActuationState(NamedTuple):
    modulators: Mapping[str, Any]
    actuators: Mapping[str, Running]


class Work(NamedTuple):
    """Means over a stretch of time: each actuator's output, and the summed squared outputs."""

    outputs: Mapping[str, Scalar]
    power: Scalar


def health_of(actual: Scenario, name: str, clock: Clock, delay: Scalar | None = None) -> Health:
    """The condition of one actuator under all its faults, each starting and ending `delay` late."""
    health = Health()
    for fault_name, fault in actual.faults.items():
        if isinstance(fault, ActuatorFault) and name in fault.actuator.options:
            share = jnp.where(fault.actuator.picks(name), fault.share(clock, delay), 0)
            health = fault.degrade(health, share, clock.stream(f"faults.{fault_name}"))
    return health


@dataclass(frozen=True)
class Actuation:
    actual: Scenario
    vehicle: Vehicle
    body: Body

    def init(self) -> ActuationState:
        modulators = {
            name: modulator.init(self.vehicle.actuators[name])
            for modulator in self.actual.modulators.values()
            for name in modulator.driven(self.vehicle)
        }
        return ActuationState(modulators, {name: Running(a.init(), 0.0) for name, a in self.actual.actuators.items()})

    def health(self, name: str, clock: Clock, delay: Scalar | None = None) -> Health:
        return health_of(self.actual, name, clock, delay)

    def telemetry(self, state: ActuationState, motion: Motion) -> dict[str, Scalar]:
        return {
            f"{name}.{column}": value
            for name, actuator in self.actual.actuators.items()
            for column, value in actuator.columns(state.actuators[name].state, self._mount(name, motion)).items()
        }

    def step(
        self, state: ActuationState, motion: Motion, commands: Mapping[str, Scalar], clock: Clock
    ) -> tuple[ActuationState, Motion, Work]:
        """Hold `commands` for one control period."""
        simulation = self.actual.simulation
        substeps = simulation.substeps
        modulators, trains = self._modulate(state.modulators, commands)
        pieces = {name: max(substeps // len(train), 1) for name, train in trains.items()}

        def substep(carry: Any, inputs: Any) -> tuple[Any, None]:
            (running, motion, work), (number, ticks) = carry, inputs
            span = clock.substep(number, substeps)
            orders = {
                name: Order(channel.high, commands[name], number % pieces[name], pieces[name])
                for name, channel in self.vehicle.actuators.items()
            }
            running, drives, power = self._actuate(running, motion, {**trains, **ticks}, orders, span)
            motion = self.actual.plant.advance(self.body, motion, drives, span, integrator(simulation))
            done = Work({name: drive.output for name, drive in drives.items()}, power)
            work = jax.tree.map(lambda mean, term: mean + term / substeps, work, done)
            return cast((running, motion, work), simulation.dtype), None

        start = (state.actuators, motion, Work(dict.fromkeys(commands, 0.0), 0.0))
        if substeps == 1:
            (running, motion, work), _ = substep(start, (0, {}))
        else:
            rows = {
                name: jnp.repeat(jnp.asarray(train), pieces[name]).reshape(substeps, -1)
                for name, train in trains.items()
                if len(train) > 1
            }
            inputs = (jnp.arange(substeps, dtype=jnp.int32), rows)
            (running, motion, work), _ = jax.lax.scan(substep, cast(start, simulation.dtype), inputs)
        return ActuationState(modulators, running), self.body.jolted(motion, clock), work

    def _modulate(self, states: Mapping[str, Any], commands: Mapping[str, Scalar]) -> tuple[Any, dict[str, Any]]:
        """Each actuator's train of commands for this period: just the one, if nothing modulates it."""
        states, trains = dict(states), {name: [command] for name, command in commands.items()}
        for modulator in self.actual.modulators.values():
            ticks = modulator.ticks(self.vehicle.period)
            for name in modulator.driven(self.vehicle):

                def tick(state: Any, _: Any, modulator: Any = modulator, name: str = name, ticks: int = ticks) -> Any:
                    return modulator.step(
                        state, commands[name], self.vehicle.actuators[name], self.vehicle.period / ticks
                    )

                states[name], trains[name] = self._repeat(tick, states[name], np.arange(ticks))
        return states, trains

    def _actuate(
        self,
        running: Mapping[str, Running],
        motion: Motion,
        trains: Mapping[str, Any],
        orders: Mapping[str, Order],
        span: Clock,
    ) -> tuple[dict[str, Running], dict[str, Drive], Scalar]:
        running, drives, powers = dict(running), {}, []
        for name, actuator in self.actual.actuators.items():
            train, health = trains[name], self.health(name, span)
            conditions = Tick(0.0, span.period / len(train), health, 0.0, self._mount(name, motion), orders[name])

            def tick(now: Running, command: Scalar, actuator: Any = actuator, conditions: Tick = conditions) -> Any:
                state, output = actuator.respond(now.state, conditions._replace(command=command, previous=now.output))
                return Running(state, output), output

            running[name], outputs = self._repeat(tick, running[name], train)
            drives[name] = Drive(actuator, _mean(outputs, lambda output: output), health)
            if actuator.counts_as_effort:
                powers.append(_mean(outputs, jnp.square))
        return running, drives, total(powers, 0.0)

    def _repeat(self, function: Callable[[Any, Any], tuple[Any, Scalar]], state: Any, inputs: Any) -> tuple[Any, Any]:
        """`lax.scan`, but written out on separate scalars where it is short, which runs much faster."""
        if len(inputs) > _MAX_UNROLLED_TICKS:
            dtype = self.actual.simulation.dtype
            return jax.lax.scan(lambda *args: cast(function(*args), dtype), state, jnp.asarray(inputs))
        outputs = []
        for item in inputs:
            state, output = function(state, item)
            outputs.append(output)
        return state, outputs

    def _mount(self, name: str, motion: Motion) -> Mount | None:
        host = self.actual.actuators[name].host(name)
        return None if host is None else Mount(self.body.attachments[host], motion.parts[host])


def _mean(values: Any, function: Callable[[Any], Any]) -> Scalar:
    return total(map(function, values), 0.0) / len(values) if isinstance(values, list) else function(values).mean()
