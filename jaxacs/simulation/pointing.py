"""The pointing error indices of ECSS-E-ST-60-10C, accumulated in the loop."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.core.fields import number, setting
from jaxacs.core.forms import DIRECTION
from jaxacs.core.model import require_order
from jaxacs.core.numerics import Scalar, safe_sqrt
from jaxacs.core.rotations import Quaternion
from jaxacs.core.vectors import Vec3
from jaxacs.simulation.metrics import Index, Running, Sample
from jaxacs.simulation.settings import Simulation

MAX_WINDOW = 10_000


class _Tally(NamedTuple):
    """The statistic so far and, for an index with a window, what it holds of the present one."""

    total: Scalar
    window: Any


class PointingIndex(Index):
    """An error angle over an interval, reduced to one number for each case."""

    axis: Vec3 | None = number("Only the rotation about this body axis.", "", DIRECTION, default=None)
    boresight: Vec3 | None = number("Only the deflection of this body direction.", "", DIRECTION, default=None)
    start: float = setting("When the interval begins.", "s", default=0.0, min=0)
    end: float | None = setting("When it ends; with the flight, if not given.", "s", default=None, min=0)
    statistic: Literal["max", "rms", "share_above"] = setting(
        "Over the interval: the worst value, the root mean square, or the share of time above `threshold`.",
        default="max",
    )
    threshold: Scalar | None = number("For `share_above`.", "rad", default=None, min=0)

    def check(self, scenario: Any) -> None:
        if self.axis is not None and self.boresight is not None:
            raise InputError("found both an axis and a boresight; give one, or neither for the whole angle")
        if (self.statistic == "share_above") != (self.threshold is not None):
            raise InputError('a threshold and statistic = "share_above" go together; give both or neither', "threshold")
        require_order(self, "start", "end")
        duration = scenario.simulation.duration
        if max(self.start, self.end or 0) > duration or not self.samples(scenario.simulation):
            found = f"found an interval from {self.start:g} to {self.end or duration:g} s"
            raise InputError(f"{found}; it must hold a control sample, and lie within the flight's {duration:g} s")

    def samples(self, simulation: Simulation) -> range:
        """The numbers of the control samples that count."""
        end = simulation.duration if self.end is None else self.end
        period = simulation.control_period
        return range(math.ceil(self.start / period - 1e-6), math.floor(end / period + 1e-6) + 1)

    def error(self, sample: Sample) -> Vec3:
        """The error as a rotation vector, less whatever does not count."""
        turn = self.misalignment(sample)
        if self.boresight is not None:
            deflected = turn.to_reference(self.boresight)
            normal = self.boresight.cross(deflected)
            return normal.normalised() * jnp.arctan2(normal.norm(), self.boresight.dot(deflected))
        rotation = turn.to_rotation_vector()
        return rotation if self.axis is None else Vec3(rotation.dot(self.axis), 0.0, 0.0)

    def misalignment(self, sample: Sample) -> Quaternion:
        return sample.error.attitude

    def fold(self, scenario: Any) -> Running:
        counted = self.samples(scenario.simulation)

        def add(tally: _Tally, sample: Sample) -> _Tally:
            total = self.tallied(tally.total, self.error(sample))
            return _Tally(jnp.where(_within(sample, counted), total, tally.total), None)

        return self.running(add, None, len(counted))

    def tallied(self, total: Scalar, errors: Vec3) -> Scalar:
        """The running total with one error, or an array of them, counted."""
        squares = jnp.asarray(errors.dot(errors))
        if self.statistic == "max":
            return jnp.maximum(total, squares.max())
        return total + (squares if self.threshold is None else squares > self.threshold**2).sum(dtype=squares.dtype)

    def running(self, add: Callable[[_Tally, Sample], _Tally], window: Any, count: int) -> Running:
        def finish(tally: _Tally) -> Scalar:
            value = tally.total if self.statistic == "max" else tally.total / count
            return value if self.statistic == "share_above" else safe_sqrt(value)

        is_angle = self.statistic != "share_above"
        doc = f"{self.type.upper()}, {self.statistic.replace('_', ' ')}{'' if is_angle else ' the threshold'}."
        return Running(doc, "rad" if is_angle else "", add, lambda: _Tally(0.0, window), finish, smooth=is_angle)


class AbsolutePerformance(PointingIndex):
    """APE: the instantaneous error of the true attitude from the reference."""

    type = "ape"


class AbsoluteKnowledge(PointingIndex):
    """AKE: the instantaneous error of the estimated attitude from the true one."""

    type = "ake"

    def misalignment(self, sample: Sample) -> Quaternion:
        return sample.motion.attitude.conjugate() @ sample.estimate.attitude


class WindowedIndex(PointingIndex):
    """Windows follow one another from `start`, like exposures. One that the interval cuts short is left out."""

    window: float = setting("The length of each window: a whole number of control periods.", "s", above=0)

    def check(self, scenario: Any) -> None:
        super().check(scenario)
        period, length = scenario.simulation.control_period, self.length(scenario.simulation)
        longest = min(len(self.samples(scenario.simulation)), MAX_WINDOW)
        if not 1 <= length <= longest or not math.isclose(length * period, self.window, rel_tol=1e-6):
            remedy = f"give a whole number of control periods ({period:g} s), up to {longest * period:g} s"
            raise InputError(f"found {self.window:g} s; {remedy}", "window")

    def length(self, simulation: Simulation) -> int:
        return round(self.window / simulation.control_period)

    def whole_windows(self, simulation: Simulation) -> range:
        interval, length = self.samples(simulation), self.length(simulation)
        return interval[: len(interval) // length * length]

    def position(self, sample: Sample) -> tuple[jax.Array, jax.Array]:
        """The sample's place in its window, and whether it completes one that counts."""
        counted, length = self.whole_windows(sample.simulation), self.length(sample.simulation)
        slot = (sample.clock.index - counted.start) % length
        return slot, _within(sample, counted) & (slot == length - 1)


class MeanPerformance(WindowedIndex):
    """MPE: the mean of the error over a window."""

    type = "mpe"

    def fold(self, scenario: Any) -> Running:
        length = self.length(scenario.simulation)

        def add(tally: _Tally, sample: Sample) -> _Tally:
            slot, complete = self.position(sample)
            mean = tally.window.map(lambda part: jnp.where(slot == 0, 0, part)) + self.error(sample) / length
            return _Tally(jnp.where(complete, self.tallied(tally.total, mean), tally.total), mean)

        return self.running(add, Vec3.zero(), len(self.whole_windows(scenario.simulation)) // length)


class RelativePerformance(WindowedIndex):
    """RPE: the error at each instant, less its mean over the window that holds the instant."""

    type = "rpe"

    def fold(self, scenario: Any) -> Running:
        def add(tally: _Tally, sample: Sample) -> _Tally:
            slot, complete = self.position(sample)
            held = tally.window.map(lambda buffer, error: buffer.at[slot].set(error), self.error(sample))
            total = jax.lax.cond(
                complete, lambda: self.tallied(tally.total, held - held.map(jnp.mean)), lambda: tally.total
            )
            return _Tally(total, held)

        empty = Vec3.of(np.zeros(self.length(scenario.simulation)))  # pyright: ignore
        return self.running(add, empty, len(self.whole_windows(scenario.simulation)))


def _within(sample: Sample, counted: range) -> jax.Array:
    return (sample.clock.index >= counted.start) & (sample.clock.index < counted.stop)
