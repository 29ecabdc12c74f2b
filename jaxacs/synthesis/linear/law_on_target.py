"""One sample of a controller about its target, and what it answers to besides the error."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.errors import RunError
from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.numerics import Scalar, cast
from jaxacs.core.records import Delivery, Estimate, Observation
from jaxacs.simulation.flight import Flight
from jaxacs.simulation.loop import Loop

SOME_ERROR = np.array([0.9, -0.7, 0.8, 0.5, 0.6, -1.0])
"""Angles and rates, in a direction that no symmetry singles out."""
# What changes the law's answer by less than this share goes unsaid.
_NEGLIGIBLE = 0.02
# The law's gains at the end of the flight are compared with those at so many times before.
_EARLIER = 8


class LawOnTarget:
    """With the target and the surroundings as they are at the end of the flight. `start` is its first state."""

    def __init__(self, flight: Flight) -> None:
        self._loop = loop = Loop(flight)
        first, self._last = loop.start(), flight.actual.simulation.periods
        end = loop.clock(self._last)
        self._target, self._surroundings = loop.target(end), loop.body.surroundings(end)
        self.start, self._telemetry = first.software.controller, loop.actuation.telemetry(first.actuation, first.motion)

    def sample(
        self,
        state: Any,
        errors: jax.Array,
        fresh: Mapping[str, Any],
        index: Any = None,
        moved: Mapping[str, Scalar] | None = None,
    ) -> tuple[Any, jax.Array]:
        """The next state and the torque. Its clock may be at another `index`, and some telemetry `moved` by so much."""
        loop, target, surroundings = self._loop, self._target, self._surroundings
        error = Quaternion(1.0, Vec3.from_array(errors[:3]) * 0.5).normalised()
        attitude, rate = target.attitude @ error, Vec3.from_array(errors[3:]) + error.to_body(target.rate)
        field = None if surroundings.orbit is None else attitude.to_body(surroundings.magnetic_field)
        telemetry = self._telemetry | {
            column: self._telemetry[column] + change for column, change in (moved or {}).items()
        }
        clock, estimate = loop.clock(self._last if index is None else index), Estimate(attitude, rate, telemetry, field)
        observation = Observation(clock.stream("onboard"), estimate, target, loop.vehicle, surroundings, fresh=fresh)
        state, demand = loop.controller.step(state, observation)
        if demand.commands:
            raise RunError(f"it commands {', '.join(demand.commands)} directly, rather than a body torque")
        delivery = Delivery(dict.fromkeys(loop.vehicle.actuators, 0.0), demand.torque, 0.0)
        state = loop.controller.adapt(state, observation, demand, delivery)
        return state, cast(demand.torque, jnp.float64).to_array()

    def omissions(self) -> dict[str, jax.Array]:
        """Whether a linear model of it leaves out each of these."""
        turning, still = SOME_ERROR * np.repeat([0, 1], 3), np.zeros(6)
        # The first sample is left alone, as many laws have nothing to difference in it.
        earlier = np.maximum(np.linspace(0, self._last, _EARLIER, endpoint=False).astype(int), 1)
        errors = np.array([turning, still, SOME_ERROR, *[SOME_ERROR] * _EARLIER])
        steps = (errors, np.eye(len(errors))[1], np.concatenate([[self._last] * 3, earlier]))
        answers = jax.lax.map(lambda step: self._answer(*step), steps)
        to_rate, to_momentum, at_the_end = jnp.linalg.norm(answers[:3], axis=1)
        changes = jnp.linalg.norm(answers[3:] - answers[2:3], axis=1)
        return {
            "the law's feedback of the stored momentum": to_momentum > _NEGLIGIBLE * to_rate,
            "how the law's gains change with time": changes.max() > _NEGLIGIBLE * at_the_end,
        }

    def _answer(self, errors: jax.Array, is_taken_up: Any, index: Any) -> jax.Array:
        """The slope of two samples' torques. The momentum of `SOME_ERROR` may be taken up by the wheels and CMGs."""
        vehicle = self._loop.vehicle
        momentum, moved = vehicle.inertia @ Vec3.from_array(SOME_ERROR[3:]) * is_taken_up, {}
        for name, channel in vehicle.actuators.items():
            if channel.kind == "wheel" and channel.axis is not None and channel.inertia is not None:
                moved[f"{name}.speed"] = channel.axis.dot(momentum) / channel.inertia
        for name, gimbal in vehicle.gimbals("cmg").items():
            slope = gimbal.at(gimbal.initial_angle)[1]
            moved[f"{name}.angle"] = slope.dot(momentum) / slope.dot(slope)

        def torques(size: jax.Array) -> jax.Array:
            given = (errors * size, {}, index, {column: change * size for column, change in moved.items()})
            state, first = self.sample(self.start, *given)
            return jnp.concatenate([first, self.sample(state, *given)[1]])

        return jax.jvp(torques, (0.0,), (1.0,))[1]
