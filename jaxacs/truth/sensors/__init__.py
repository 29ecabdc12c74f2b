"""Sensors. A quantity that no sensor measures is known perfectly."""

import abc
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, ClassVar

from jaxacs.core.errors import InputError
from jaxacs.core.extremes import maximum
from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.vectors import Mat3, PerAxis, Vec3
from jaxacs.core.modelling.fields import number, setting
from jaxacs.core.modelling.forms import VECTOR
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.modelling.model import Model
from jaxacs.core.numerics import Scalar
from jaxacs.core.records import Datasheet, Measurement
from jaxacs.core.timing.clock import Clock
from jaxacs.core.timing.delay import periods_late
from jaxacs.truth.motion import Motion
from jaxacs.truth.surroundings import Surroundings

MAX_LATENCY_PERIODS = 1000
_MAX_MISALIGNMENT = math.radians(20)


class Sensor(Model):
    """Reads one `quantity`, in body axes. `unit` is that of an error in it."""

    quantity: ClassVar[str]
    unit: ClassVar[str]
    # The fields that a linear model leaves out, each with a phrase for what it stands for.
    nonlinearities: ClassVar[Mapping[str, str]] = {}

    period: Scalar | None = number(
        "The time between its readings; the control period, if not given or shorter.", "s", default=None, above=0
    )
    latency: float = setting("How late a reading arrives, rounded up to whole control periods.", "s", default=0, min=0)

    def check(self, scenario: AnyScenario) -> None:
        limit = MAX_LATENCY_PERIODS * scenario.simulation.control_period
        if self.latency > limit * (1 + 1e-9):
            found = f"found {self.latency:g} s; the limit is {MAX_LATENCY_PERIODS} control periods, {limit:g} s"
            raise InputError(f"{found}. Shorten it, or lengthen simulation.control_period", "latency")

    def cautions(self, scenario: AnyScenario) -> Iterator[str]:
        period = scenario.simulation.control_period
        flown = periods_late(self.latency, period) * period
        if not math.isclose(flown, self.latency, rel_tol=1e-5):
            yield f"its latency of {self.latency:g} s is flown as {flown:g} s, a whole number of control periods"

    def datasheet(self) -> Datasheet:
        """What the onboard software may know of it."""
        return Datasheet(self.quantity, self.latency, self.covariance(), period=self.period)

    def covariance(self) -> Mat3 | None:
        """Of the noise on one reading."""
        return None

    def init(self, clock: Clock) -> Any:
        return None

    @abc.abstractmethod
    def measure(self, state: Any, motion: Motion, surroundings: Surroundings, clock: Clock) -> tuple[Any, Measurement]:
        """The next state and a reading, which is not `fresh` if it is blind. `clock.noise` is its own stream."""

    def disturbed(self, value: Any, outputs: Mapping[str, Scalar]) -> Any:
        """A reading with whatever the actuators' `outputs` add to it."""
        return value

    def offset(self, value: Any, error: Vec3) -> Any:
        """A reading that is wrong by `error`, in `unit`."""
        return value @ Quaternion.from_rotation_vector(error) if isinstance(value, Quaternion) else value + error

    def columns(self, state: Any) -> Mapping[str, Scalar | Vec3]:
        """What the trajectory shows besides its readings."""
        return {}

    def is_due(self, clock: Clock) -> Any:
        """Whether this is the first control sample at or after a multiple of its period."""
        if self.period is None:
            return True
        period = self.interval(clock)
        return clock.cycles(period) != replace(clock, index=clock.index - 1).cycles(period)

    def interval(self, clock: Clock) -> Scalar:
        """The mean time between its readings."""
        return clock.period if self.period is None else maximum(self.period, clock.period)


def misalignment() -> Any:
    """Declare the small turn by which a sensor's axes are off, of which the software is not told."""
    doc = "The small angles about the body axes by which it is mounted askew."
    return number(doc, "rad", VECTOR, default=None, min=-_MAX_MISALIGNMENT, max=_MAX_MISALIGNMENT)


def variance(deviation: PerAxis | None) -> Vec3:
    """On each axis, from a standard deviation that may be absent."""
    return Vec3.zero() if deviation is None else Vec3.of(deviation * deviation)
