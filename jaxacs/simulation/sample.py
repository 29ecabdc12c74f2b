"""What a flight is at one control sample, for its metrics and whatever it saves."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp

from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.numerics import Scalar, cast, select, total
from jaxacs.core.records import Observation, TrackingError
from jaxacs.core.timing.clock import Clock
from jaxacs.flight.modes.phase import Phase
from jaxacs.flight.software import Inputs, Outputs
from jaxacs.simulation.settings import Simulation
from jaxacs.truth.motion import Attachment, Motion, stored_momentum
from jaxacs.truth.surroundings import Surroundings

T = TypeVar("T")


class Between(NamedTuple):
    """The state between each two steps of a period, and the `Sample` for such a step's number and state."""

    states: Any
    sample: Callable[[Any, Any], Sample]


@dataclass(frozen=True)
class Sample:
    """The truth at one control sample, with the software's `inputs` and `outputs` there.

    `state` is the loop's, as this sample found it, and `after` is that a period later. `power` is the mean summed
    squared output over that period.
    """

    simulation: Simulation
    clock: Clock
    motion: Motion
    error: TrackingError
    state: Any
    inputs: Inputs
    outputs: Outputs
    power: Scalar
    columns: Mapping[str, Scalar]
    surroundings_at: Callable[[Clock], Surroundings]
    attachments: Mapping[str, Attachment]
    after: Any
    between: Between | None = None
    substep: Any = 0

    @property
    def observation(self) -> Observation:
        return self.outputs.observation

    @property
    def phase(self) -> Phase | None:
        return self.outputs.phase

    @property
    def step(self) -> Any:
        """The number of the integration step that begins at this instant."""
        return self.clock.index * self.simulation.substeps + self.substep

    @property
    def line_of_sight(self) -> Vec3 | None:
        """How far all structures have turned the line of sight; None if none of them does."""
        turns = (part.sight_turn(self.motion.parts[name]) for name, part in self.attachments.items())
        return total((turn for turn in turns if turn is not None), None)

    @property
    def stored_momentum(self) -> Vec3:
        return stored_momentum(self.attachments, self.motion)

    def is_in(self, mode: str) -> Any:
        assert self.phase is not None
        return self.phase.is_in(mode)

    def at_each_step(self, see: Callable[[T, Sample], T], so_far: T) -> T:
        """Accumulate `see` over this instant, and the start of each further integration step of its period."""
        so_far, between, dtype = see(so_far, self), self.between, self.simulation.dtype
        if between is None:
            return so_far

        def later(carry: T, inputs: tuple[Any, Any]) -> tuple[T, None]:
            return cast(see(carry, between.sample(*inputs)), dtype), None

        numbers = jnp.arange(1, self.simulation.substeps, dtype=jnp.int32)
        return jax.lax.scan(later, cast(so_far, dtype), (numbers, between.states))[0]

    @cached_property
    def squared_error(self) -> Scalar:
        """|q_e.vector|², which grows with the error angle and needs no arctangent."""
        return self.error.attitude.vector.dot(self.error.attitude.vector)

    def peak(self, see: Callable[[T, Sample], T], so_far: T) -> T:
        """As `at_each_step`, less the steps after the flight's end. A peak may fall between two control samples."""
        if self.between is None:
            return see(so_far, self)
        last = self.simulation.periods * self.simulation.substeps
        return self.at_each_step(lambda carry, now: select(now.step <= last, see(carry, now), carry), so_far)

    @cached_property
    def widest_error(self) -> tuple[Scalar, Scalar]:
        """sin² and cos² of half the largest error angle in the period that begins here."""
        now = latest_angle(None, self)
        return now if self.between is None else self.peak(lambda kept, at: wider(kept, latest_angle(None, at)), now)

    @cached_property
    def weight(self) -> Scalar:
        """This sample's share of time, by the trapezoid rule."""
        index, period = self.clock.index, self.clock.period
        return period - period / 2 * ((index == 0) | (index == self.simulation.periods)).astype(self.simulation.dtype)


def latest_angle(_: Any, sample: Sample) -> tuple[Scalar, Scalar]:
    return sample.squared_error, sample.error.attitude.w**2


def wider(widest: tuple[Scalar, Scalar], other: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
    sine, cosine = other
    return jnp.where(sine > widest[0], sine, widest[0]), jnp.where(cosine < widest[1], cosine, widest[1])
