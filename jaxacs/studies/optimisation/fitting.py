"""Supervised training: how well a controller's networks predict each recorded change of rate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.numerics import cast
from jaxacs.core.records import Estimate, Observation, Target
from jaxacs.simulation.flight import Flight
from jaxacs.simulation.loop import Loop
from jaxacs.studies.optimisation.problem import ClosedLoop, OptimisationProblem
from jaxacs.studies.optimisation.recordings import Recording
from jaxacs.studies.optimisation.risk import Metrics
from jaxacs.studies.optimisation.spaces import Space
from jaxacs.studies.optimisation.tables import Train

RESIDUAL = "squared_residual"
RESIDUAL_UNIT = "N**2*m**2"
LONGEST_WINDOW = 200
SHORTEST_WINDOW = 4
FEWEST_WINDOWS = 14
_SET_ASIDE = 1 / 7
_PERIOD_TOLERANCE = 0.1


@dataclass(frozen=True, eq=False)
class Fit(OptimisationProblem):
    """A case is a window of a recording, and costs the mean of |J (ω̇ − predicted ω̇)|².

    The last seventh of the windows is held out and the seventh before it validates, so that no fit is judged
    on samples that lie between those it learnt from.
    """

    flight: Flight
    windows: Recording
    seed: int

    @staticmethod
    def of(loop: ClosedLoop, recordings: Sequence[Recording]) -> Fit:
        flight = Flight.of(loop.study, loop.controller)
        wheels = _wheels_read(flight)
        windows = _windows([_with_wheels(recording, wheels) for recording in recordings])
        sampled, period = float(np.median(np.diff(windows.time))), loop.study.simulation.control_period
        if getattr(flight.controller, "has_memory", False) and abs(sampled / period - 1) > _PERIOD_TOLERANCE:
            raise InputError(
                f"found {period:g} s, but the telemetry is sampled every {sampled:.6g} s, and a network with memory "
                "works only at the period it was fitted at; make the two equal",
                "simulation.control_period",
            )
        goal = Train(cost={RESIDUAL: 1.0}, cases=loop.goal.cases, mode="supervised")
        return Fit(loop.space, goal, flight, windows, int(loop.seed), engine=loop.engine)

    def training(self, step: int) -> np.ndarray:
        learnt = self.validation.start
        return np.random.default_rng([self.seed, step]).choice(learnt, min(self.goal.batch, learnt), replace=False)

    @property
    def validation(self) -> range:
        return range(self.held_out.start - len(self.held_out), self.held_out.start)

    @property
    def held_out(self) -> range:
        count = len(self.windows.time)
        return range(count - round(count * _SET_ASIDE), count)

    def scores(self, points: Sequence[np.ndarray], cases: Any) -> list[Metrics]:
        return [{RESIDUAL: residuals} for residuals in self._each(_residual, points, cases)]

    def gradients(self, point: np.ndarray, cases: Any) -> tuple[np.ndarray, np.ndarray]:
        [(residuals, slopes)] = self._each(_residual_and_slopes, [point], cases)
        return residuals[:, None].astype(float), slopes[:, None]

    def _each(self, function: Any, points: Sequence[np.ndarray], cases: Any) -> list[Any]:
        windows = jax.tree.map(lambda rows: rows[np.asarray(cases)], self.windows)
        shareds = [(point, self.space, self.flight) for point in points]
        return self.engine.map_each(function, shareds, (windows,), min(self.goal.batch, self.validation.start))


def _wheels_read(flight: Flight) -> list[str]:
    """Those whose speeds the controller needs of a recording."""
    if not getattr(flight.controller, "reads_wheels", False):
        return []
    for name, channel in flight.nominal.vehicle.actuators.items():
        if channel.momentum:
            found = "this controller needs the momentum that it stores, which a recording does not hold"
            raise InputError(f'{found}; train it in closed loop, without mode = "supervised"', f"actuators.{name}")
    return flight.nominal.vehicle.wheels


def _with_wheels(recording: Recording, wheels: Sequence[str]) -> Recording:
    """The recording with the speeds of just these wheels."""
    speeds = recording.wheel_speeds or {}
    if missing := [f"{name}.speed" for name in wheels if name not in speeds]:
        found = f"this controller reads {', '.join(missing)}, which the recordings do not carry"
        raise InputError(f"{found}; add them to the telemetry")
    return recording._replace(wheel_speeds={name: speeds[name] for name in wheels})


def _windows(recordings: Sequence[Recording]) -> Recording:
    """The recordings cut to one length, as long as leaves enough of them, with a leading axis of windows."""
    if len({recording.reference is None for recording in recordings}) > 1:
        raise InputError("some of the telemetry has a reference and some has none; give it in all, or in none")
    intervals = np.array([len(recording.time) - 1 for recording in recordings], int)
    for length in range(LONGEST_WINDOW, SHORTEST_WINDOW - 1, -1):
        count = (intervals // length).sum()
        if count >= FEWEST_WINDOWS and (2 * count * length > intervals.sum() or length == SHORTEST_WINDOW):
            pieces = [
                jax.tree.map(lambda rows, first=first, length=length: rows[first : first + length + 1], recording)
                for recording, available in zip(recordings, intervals, strict=True)
                for first in range(0, available - length + 1, length)
            ]
            return jax.tree.map(lambda *rows: np.stack(rows), *pieces)
    needed = f"at least {FEWEST_WINDOWS * SHORTEST_WINDOW + 1} samples, in runs of {SHORTEST_WINDOW + 1} or more"
    raise InputError(f"found too few samples to fit and to test the fit; give {needed}")


def _residual(point: jax.Array, space: Space, flight: Flight, window: Recording) -> jax.Array:
    loop, [weights] = Loop(flight), space.values(point).values()
    law: Any = loop.controller.replaced("weights", cast(weights, loop.dtype))
    rates = (window.rate, window.reference_rate)
    accelerations = jax.tree.map(lambda rate: jnp.diff(rate, axis=0) / jnp.diff(window.time)[:, None], rates)
    samples = cast((jax.tree.map(lambda rows: rows[:-1], window), *accelerations), loop.dtype)

    def replay(state: Any, inputs: Any) -> tuple[Any, jax.Array]:
        index, (sample, seen, wanted) = inputs
        then = loop.clock(0).at(sample.time)
        if sample.reference is None:
            target = loop.target(loop.clock(jnp.round(sample.time / then.period)))
        else:
            turning = Vec3.from_array(sample.reference_rate)
            target = Target(Quaternion.from_wxyz(sample.reference), turning, Vec3.from_array(wanted))
        telemetry = {f"{name}.speed": speed for name, speed in sample.wheel_speeds.items()}
        estimate = Estimate(Quaternion.from_wxyz(sample.attitude), Vec3.from_array(sample.rate), telemetry)
        observation = Observation(loop.clock(index), estimate, target, loop.vehicle, loop.body.surroundings(then))
        state, expected = law.predict(state, observation, Vec3.from_array(sample.torque))
        miss = loop.vehicle.inertia @ (Vec3.from_array(seen) - expected)
        return cast(state, loop.dtype), miss.dot(miss)

    inputs = (jnp.arange(len(window.time) - 1, dtype=jnp.int32), samples)
    return jax.lax.scan(replay, cast(law.init(loop.vehicle), loop.dtype), inputs)[1].mean()


def _residual_and_slopes(point: jax.Array, space: Space, flight: Flight, window: Recording) -> Any:
    return jax.value_and_grad(_residual)(point, space, flight, window)
