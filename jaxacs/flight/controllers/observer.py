"""Any control law, plus an estimate of the unknown torque that it cancels."""

import abc
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from jaxacs.core.errors import InputError
from jaxacs.core.geometry.vectors import PerAxis, Vec3
from jaxacs.core.modelling.columns import Column
from jaxacs.core.modelling.fields import number, setting
from jaxacs.core.modelling.forms import PER_AXIS
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.modelling.model import walk
from jaxacs.core.numerics import Scalar, limited
from jaxacs.core.records import Delivery, Demand, Observation, Vehicle
from jaxacs.flight.controllers.wrapper import Wrapper
from jaxacs.flight.freshness import ReadingAge, ReadingInterval


class CompensatorState(NamedTuple):
    """`momentum` is the Jω that is expected at a sample, and once it has been read, the best estimate of it.

    `asked` is the latest demand, of which `added` is not the base law's. `sent` is what the last period was given.
    """

    base: Any
    belief: Any
    momentum: Vec3
    asked: Vec3
    added: Vec3
    sent: Vec3
    age: ReadingAge


class Compensator(Wrapper):
    """Shows its base law the nominal rigid body, by cancelling the wheels' ω × h and an estimate of all the rest.

    The estimate learns from how far Jω misses what the torque sent should have made of it. Between the gyro's
    readings it only predicts, and in a dropout it learns nothing.
    """

    max_torque: Scalar | None = number(
        "The most of the estimate that is cancelled about each axis; all, if not given.",
        "N*m",
        default=None,
        above=0,
        role="limit",
    )
    filter_rate: bool = setting("Give the base law the rate as it is filtered here, not as it came.", default=False)

    @abc.abstractmethod
    def prior(self, vehicle: Vehicle) -> Any:
        """The belief before the first sample."""

    @abc.abstractmethod
    def corrected(self, belief: Any, miss: Vec3, interval: ReadingInterval) -> tuple[Any, Vec3]:
        """The belief once Jω has been read `miss` above what was expected, and the part of that which is noise.

        `interval` is that since the reading before. While the next is awaited, the belief stays as it is.
        """

    @abc.abstractmethod
    def forecast(self, state: CompensatorState, observation: Observation, torque: Vec3) -> tuple[Any, Vec3]:
        """The belief a period later, and the unknown torque over that period, if `torque` is sent."""

    def check(self, scenario: AnyScenario) -> None:
        for path, inner in walk(self.base, "base"):
            if isinstance(inner, Compensator):
                found = f'found "{inner.type}" inside "{self.type}", and both estimate the same torque'
                raise InputError(f"{found}; keep one of the two", f"{path}.type")
        super().check(scenario)

    def init(self, vehicle: Vehicle) -> CompensatorState:
        zero = Vec3.zero()
        return CompensatorState(self.base.init(vehicle), self.prior(vehicle), zero, zero, zero, zero, ReadingAge.none())

    def step(self, state: CompensatorState, observation: Observation) -> tuple[CompensatorState, Demand]:
        state = self._read(state, observation)
        base, demand = self.base.step(state.base, self._shown(state, observation))
        # What is added changes the torque that the forecast is for, so the last period's stands in for it.
        _, unknown = self.forecast(state, observation, demand.torque + state.added)
        if self.max_torque is not None:
            unknown = unknown.map(limited, -self.max_torque, self.max_torque)
        added = observation.estimate.rate.cross(observation.momentum_besides_cmgs) - unknown
        torque = demand.torque + added
        return state._replace(base=base, asked=torque, added=added), replace(demand, torque=torque)

    def amended(self, state: CompensatorState, change: Vec3) -> CompensatorState:
        # Or else it would take the filter's work for a disturbance, and undo it.
        return state._replace(asked=state.asked + change)

    def adapt(
        self, state: CompensatorState, observation: Observation, demand: Demand, delivery: Delivery
    ) -> CompensatorState:
        asked = replace(demand, torque=demand.torque - state.added)
        given = delivery._replace(torque=delivery.torque - state.added)
        base = self.base.adapt(state.base, self._shown(state, observation), asked, given)
        # Only the shortfall counts: what an auxiliary adds to the demand offsets a torque of its own making.
        return self._advanced(state._replace(base=base), observation, state.asked + delivery.torque - demand.torque)

    def describe_columns(self, scenario: AnyScenario) -> Mapping[str, Column]:
        own = {"disturbance": Column("The estimate of the unknown torque, which is cancelled.", "N*m")}
        return {**self.base.describe_columns(scenario), **own}

    def columns(self, state: CompensatorState, observation: Observation) -> Mapping[str, Scalar]:
        after, _ = self.step(state, observation)
        cancelled = observation.estimate.rate.cross(observation.momentum_besides_cmgs) - after.added
        own = {f"disturbance_{axis}": torque for axis, torque in zip("xyz", cancelled, strict=True)}
        return {**self.base.columns(state.base, self._shown(after, observation)), **own}

    def _read(self, state: CompensatorState, observation: Observation) -> CompensatorState:
        age, interval = state.age.step(observation.is_fresh("rate"), observation.clock)
        reading = observation.vehicle.inertia @ observation.estimate.rate
        belief, noise = self.corrected(state.belief, (reading - state.momentum) * interval.valid, interval)
        return state._replace(belief=belief, momentum=interval.updated(reading - noise, state.momentum), age=age)

    def _shown(self, state: CompensatorState, observation: Observation) -> Observation:
        """What the base law is told."""
        if not self.filter_rate:
            return observation
        rate = observation.vehicle.inertia.inverse() @ state.momentum
        return replace(observation, estimate=replace(observation.estimate, rate=rate))

    def _advanced(self, state: CompensatorState, observation: Observation, sent: Vec3) -> CompensatorState:
        """The state a period later. The gyroscopic torque of any CMGs is the steering law's to supply."""
        (belief, unknown), rate = self.forecast(state, observation, sent), observation.estimate.rate
        net = sent + unknown - rate.cross(observation.vehicle.inertia @ rate + observation.momentum_besides_cmgs)
        return state._replace(belief=belief, momentum=state.momentum + net * observation.clock.period, sent=sent)


class DisturbanceObserver(Compensator):
    """τ = the base law's torque + ω × h − d̂, where d̂ follows the unknown torque through ω₀²/(s² + 2ζω₀s + ω₀²).

    It observes the momentum Jω, so it never differentiates the gyro, and it is told what allocation could deliver, so
    it does not wind up. Its poles are mapped by Tustin's rule, and are stable at any control period.
    """

    type = "disturbance_observer"
    bandwidth: PerAxis = number("ω₀, how fast the estimate follows.", "rad/s", PER_AXIS, above=0)
    damping: PerAxis = number("ζ. A large one makes it first-order.", "", PER_AXIS, default=math.sqrt(0.5), above=0)

    def prior(self, vehicle: Vehicle) -> Vec3:
        return Vec3.zero()

    def corrected(self, belief: Vec3, miss: Vec3, interval: ReadingInterval) -> tuple[Vec3, Vec3]:
        angle = Vec3.of(self.bandwidth) * interval.duration
        share = miss / (1 + angle * self.damping + angle * angle / 4)
        belief = interval.updated(belief + share * angle * angle / interval.duration, belief)
        return belief, miss - share * angle * self.damping * 2

    def forecast(self, state: CompensatorState, observation: Observation, torque: Vec3) -> tuple[Vec3, Vec3]:
        return state.belief, state.belief
