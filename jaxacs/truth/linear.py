"""The equations of motion to first order about the reference."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxacs.core.errors import InputError
from jaxacs.core.geometry.euler import EulerState
from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.records import TrackingError
from jaxacs.core.timing.clock import Clock
from jaxacs.truth.body import Body, Drives, Plant
from jaxacs.truth.motion import Motion


class _Deviation(NamedTuple):
    """From the reference, and from each attachment's initial state."""

    hub: EulerState
    parts: Mapping[str, Any]


class LinearPlant(Plant):
    """The equations of motion linearised about the reference, and about each wheel's and panel's initial state.

    Its state is the 3-2-1 Euler angles from the reference and their derivatives, so keep pitch within ±90°.
    Actuators still saturate and fail. Fly it to see what a linear design promises, apart from what it neglects.
    """

    type = "linear"

    def check(self, scenario: AnyScenario) -> None:
        if turning := [name for name, part in scenario.attachments.items() if part.turns]:
            found = f'found "linear", which cannot follow the large angles of {", ".join(turning)}'
            raise InputError(f'{found}; use "nonlinear" for imbalance, CMGs and array drives', "type")

    def advance(self, body: Body, motion: Motion, drives: Drives, clock: Clock, integrate: Any) -> Motion:
        target_at: Any = body.target
        # The inertia's variation is no small deviation, so it stays as it is.
        initial = {**motion.parts, **{name: part.initial_motion() for name, part in body.attachments.items()}}

        def parts_at(changes: Mapping[str, Any]) -> Mapping[str, Any]:
            return jax.tree.map(jnp.add, initial, changes)

        def derivative(deviation: _Deviation, held: Drives, now: Clock) -> _Deviation:
            target, (angles, rates) = target_at(now), deviation.hub

            def response(near: _Deviation) -> tuple[Any, Any, Any]:
                attitude = target.attitude @ Quaternion(1.0, near.hub.angles * 0.5)
                rate = target.rate + target.rate.cross(near.hub.angles) + near.hub.rates
                moving = Motion(attitude, rate, parts_at(near.parts))
                change, gained = body.derivative(moving, held, now), None
                if body.spacecraft.rate_follows_inertia:
                    gained = body.with_variation(moving, body.spacecraft.variation_at(now), held, now).rate - rate
                return change.rate, change.parts, gained

            expansion = jax.jvp(response, (jax.tree.map(jnp.zeros_like, deviation),), (deviation,))
            acceleration, parts, gained = jax.tree.map(jnp.add, *expansion)
            if gained is not None:  # the angles follow the real rate, not the solver's
                rates += gained
            carried = target.acceleration + target.acceleration.cross(angles) + target.rate.cross(rates)
            return _Deviation(EulerState(rates, acceleration - carried), parts)

        hub = EulerState.of(TrackingError.between(motion.attitude, motion.rate, target_at(clock)))
        moved = integrate(derivative, _Deviation(hub, jax.tree.map(jnp.subtract, motion.parts, initial)), drives, clock)
        attitude, rate = moved.hub.inertial(target_at(clock.at(clock.period)))
        return body.after_step(Motion(attitude, rate, parts_at(moved.parts)), drives, clock)
