"""`Env`: `reset` and `step` as pure JAX functions of one case."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.errors import InputError, warn_of
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.numerics import cast, is_concrete
from jaxacs.core.records import Demand, Observation
from jaxacs.engine.transformed import refused_where
from jaxacs.flight.observations import DERIVED, ObservationLayout, Path
from jaxacs.simulation.plugins.errors import plugin_errors
from jaxacs.studies.cases import looks_like_old_keys
from jaxacs.studies.sampling import NO_VEHICLE
from jaxacs.studies.stepping.episodes import ActionKind, EnvState, Episodes
from jaxacs.studies.study import Study
from jaxacs.studies.warning_checks import study_warnings

_FIXED = (("clock", "period"), ("clock", "offset"), ("clock", "spans"), ("target", "moves"))
NOT_FINITE = "found NaN or an infinity; give finite numbers, and look for the cause in the policy or its training"


class Env:
    """A scenario whose controller is outside. The rest of the onboard software stays in the loop.

    Its methods are pure functions of one case, for your own `jit`, `vmap` and `grad`.

    Args:
        scenario: From `load`, with any changes.
        action: "torque" for a body torque, which is allocated; or "commands" for one to each actuator, in its own unit.
        base: The name of one of the scenario's controllers, on which the action is a residual.
        cost: Weights on metrics. By default they are those of `[train]` or `[tune]`, or else ITAE alone.
        failure_cost: What a failed episode is charged. By default it is the cost of being half a turn off throughout.
    """

    def __init__(
        self,
        scenario: Study,
        *,
        action: ActionKind = "torque",
        base: str | None = None,
        cost: Mapping[str, float] | None = None,
        failure_cost: float | None = None,
    ) -> None:
        with plugin_errors(scenario):
            warn_of(study_warnings(scenario) if is_concrete(scenario) else ())
            self._episodes = Episodes.of(scenario, action, base, cost, failure_cost)
            self._layout = _layout_of(self._episodes)
        self._scenario = scenario
        # So that a plain Python loop over `step` is not worked out one operation at a time.
        self._reset, self._step = jax.jit(self._first), jax.jit(self._next)
        self._metrics, self._truth = (
            jax.jit(lambda state: self._episodes.metrics(state)),
            jax.jit(lambda state: self._episodes.truth(state)),
        )

    def __repr__(self) -> str:
        return f"<Env of {self._scenario.name}: {self.steps:,} steps of {self.action_size} numbers>"

    @property
    def steps(self) -> int:
        """How many an episode has, unless it fails."""
        return self._scenario.simulation.periods

    @property
    def action_size(self) -> int:
        return self._episodes.action_size

    def reset(self, case: Any = None) -> tuple[EnvState, Observation]:
        """The state at t = 0, and the observation that a controller would get.

        Args:
            case: The number of one of the campaign's cases; or a key of `jax.random`, which picks one that no campaign
                flies. With none it is the nominal flight.
        """
        cases = self._episodes.cases
        case = jax.random.wrap_key_data(case) if looks_like_old_keys(case) else case
        number = None if case is None else cases.checked(case, "case")
        if number is not None and np.shape(number):
            raise InputError(f"found {np.size(number)} numbers; give one, and use jax.vmap for several", "case")
        with plugin_errors():
            state, observation, is_possible = self._reset(number)
        if case is not None and cases.study.dispersions:
            state = refused_where(~is_possible, state, f"this case {NO_VEHICLE}", "dispersions")
        return state, observation

    def step(self, state: EnvState, action: Any) -> tuple[EnvState, Observation, jax.Array, jax.Array, jax.Array]:
        """One control period later: the state, the observation, the reward, `terminated` and `truncated`.

        The rewards of an episode add up to minus its cost. It is terminated if it fails, and truncated at the
        scenario's duration. From then on it stays as it is, with no reward.

        Args:
            state: From `reset` or `step`.
            action: A `Vec3` or an array of `action_size` numbers, in SI units; or a `Demand`.
        """
        _require_one(state)
        demand = self._episodes.demand(action)
        parts = (demand.torque, demand.commands)
        # A policy may well answer the observation of a flight that has diverged with NaN.
        is_wrong = ~jnp.isfinite(jnp.stack(jax.tree.leaves(parts))).all() & ~state.terminated
        with plugin_errors():
            state, observation, reward = self._step(state, *refused_where(is_wrong, parts, NOT_FINITE, "action"))
        return state, observation, reward, state.terminated, state.truncated

    def metrics(self, state: EnvState) -> dict[str, jax.Array]:
        """Those of the episode so far, with `status` and `failure_time`. At its end they are what `evaluate` gives."""
        _require_one(state)
        return self._metrics(state)

    def truth(self, state: EnvState) -> dict[str, jax.Array]:
        """What no controller is told, for a critic: the true columns, each actuator's faults, and the case's draws."""
        _require_one(state)
        return self._truth(state)

    def _first(self, number: Any) -> tuple[EnvState, Observation, Any]:
        return self._episodes.reset(number, self._as_numbers)

    def _next(self, state: EnvState, torque: Vec3, commands: Mapping[str, Any]) -> tuple[EnvState, Observation, Any]:
        return self._episodes.step(state, Demand(torque, commands), self._as_numbers)

    def _as_numbers(self, observation: Observation) -> Observation:
        return self._layout.filled(cast(self._layout.numbers(observation), self._scenario.simulation.dtype))


def _layout_of(episodes: Episodes) -> ObservationLayout:
    """What is the same in every case and at every sample stays out of the pytree, and so out of a `vmap`."""
    nominal, layouts = episodes.flight.nominal, list[ObservationLayout]()
    vehicle = cast(nominal, nominal.simulation.dtype).vehicle

    def varies(path: Path) -> bool:
        return path[0] not in ("vehicle", *DERIVED) and path not in _FIXED

    def note(observation: Observation) -> None:
        layouts.append(ObservationLayout.of(replace(observation, vehicle=vehicle), varies, nominal))

    jax.eval_shape(lambda: episodes.reset(None, note))
    return layouts[0]


def _require_one(state: Any) -> None:
    if not isinstance(state, EnvState):
        raise InputError(f"found a {type(state).__name__}; give the state that `reset` or `step` returned", "state")
    if np.shape(state.index):
        raise InputError(f"found a batch of shape {state.index.shape}; use jax.vmap for several cases", "state")
