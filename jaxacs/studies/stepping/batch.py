"""Many episodes side by side on an engine, with their states in NumPy's hands between the steps."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.core.records import Observation
from jaxacs.engine import Engine
from jaxacs.engine.task import Runner, joined, rows_of
from jaxacs.engine.threads import at_once, share_out
from jaxacs.flight.own_networks import described, shape_of
from jaxacs.flight.own_networks.in_memory import Static, call_users_network
from jaxacs.flight.own_networks.snapshot import snapshot
from jaxacs.studies.sampling import NO_VEHICLE
from jaxacs.studies.stepping.episodes import EnvState, Episodes, Observe

# A thread of its own repays its start for about so many episodes.
_FOR_EACH_CORE = 4096

Packed = dict[str, Any]
"""One array for each type of number. An engine takes a few wide rows much faster than hundreds of narrow ones."""


class _Packing(NamedTuple):
    structure: Any
    kinds: tuple[tuple[tuple[int, ...], str], ...]

    @staticmethod
    def of(tree: Any) -> _Packing:
        leaves, structure = jax.tree.flatten(tree)
        return _Packing(structure, tuple((leaf.shape, leaf.dtype.name) for leaf in leaves))

    def unpacked(self, packed: Packed) -> Any:
        leaves, taken = [], dict.fromkeys(packed, 0)
        for shape, dtype in self.kinds:
            first, taken[dtype] = taken[dtype], taken[dtype] + math.prod(shape)
            leaves.append(packed[dtype][first : taken[dtype]].reshape(shape))
        return self.structure.unflatten(leaves)


def _packed(tree: Any) -> Packed:
    leaves = [jnp.ravel(leaf) for leaf in jax.tree.leaves(tree)]
    types = dict.fromkeys(leaf.dtype for leaf in leaves)
    return {dtype.name: jnp.concatenate([leaf for leaf in leaves if leaf.dtype == dtype]) for dtype in types}


class _Form(NamedTuple):
    """Of an `EnvState`. Its case is packed apart, since no step changes that."""

    case: _Packing
    rest: _Packing

    def state(self, case: Packed, rest: Packed) -> EnvState:
        return EnvState(self.case.unpacked(case), *self.rest.unpacked(rest))


class Transitions(NamedTuple):
    observations: np.ndarray
    rewards: np.ndarray
    terminated: np.ndarray
    truncated: np.ndarray


class EpisodeBatch:
    """So many episodes, all of which must be `reset` before the first `step`."""

    def __init__(self, episodes: Episodes, count: int, observe: Observe | None, engine: Engine) -> None:
        self._shared, self._count, self._engine = (episodes, observe and Static(snapshot(observe))), count, engine
        state, observed, _ = jax.eval_shape(functools.partial(_first, *self._shared), np.uint32(0))
        self.observation_size = observed.size
        self._form = _Form(_Packing.of(state.case), _Packing.of(state[1:]))
        self._runners, self._case, self._rest = dict[Callable[..., Any], Runner](), Packed(), Packed()

    def reset(self, which: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """Begin the cases with these `numbers` at the places `which`, and give their observations."""
        case, rest, observations, is_possible = self._run(_reset, (numbers,))
        if not is_possible.all():
            raise InputError(f"case {numbers[is_possible.argmin()]} {NO_VEHICLE}", "dispersions")
        for held, new in ((self._case, case), (self._rest, rest)):
            for dtype, rows in new.items():
                if dtype not in held or not held[dtype].flags.writeable:  # XLA's results are read-only
                    held[dtype] = np.array(held.get(dtype, np.empty((self._count, rows.shape[1]), dtype)))
                held[dtype][which] = rows
        return np.array(observations)

    def step(self, actions: np.ndarray) -> Transitions:
        self._rest, *transitions = self._run(_step, (self._case, self._rest, actions), form=self._form)
        return Transitions(*(np.require(array, requirements="W") for array in transitions))

    def metrics(self) -> dict[str, np.ndarray]:
        return self._run(_metrics, (self._case, self._rest), form=self._form)

    def truth(self) -> dict[str, np.ndarray]:
        return self._run(_truth, (self._case, self._rest), form=self._form)

    def _run(self, function: Callable[..., Any], rows: tuple, **static: Any) -> Any:
        if function not in self._runners:
            self._runners[function] = self._engine.bind(function, self._shared, rows, self._count, **static)
        runner, count = self._runners[function], len(jax.tree.leaves(rows)[0])
        if (cores := min(runner.seats, count // _FOR_EACH_CORE)) < 2:
            return at_once(lambda: runner(rows))
        size = runner.width * math.ceil(count / cores / runner.width)
        parts = (rows_of(rows, slice(first, first + size)) for first in range(0, count, size))
        return joined(share_out(runner, parts, cores))


def _as_array(observe: Observe | None, observation: Observation) -> jax.Array:
    array = observation.to_array() if observe is None else call_users_network(observe, observation)
    if len(shape_of(array) or ()) != 1:
        raise InputError(f"it returns {described(array)}; return one flat array of numbers", "observe")
    return jnp.asarray(array, observation.clock.noise.dtype)


def _first(episodes: Episodes, observe: Observe | None, number: Any) -> tuple[EnvState, jax.Array, Any]:
    return episodes.reset(number, functools.partial(_as_array, observe))


def _reset(episodes: Episodes, observe: Observe | None, number: Any) -> tuple[Packed, Packed, jax.Array, jax.Array]:
    state, observed, is_possible = _first(episodes, observe, number)
    return _packed(state.case), _packed(state[1:]), observed, jnp.asarray(is_possible)


def _step(
    episodes: Episodes, observe: Observe | None, case: Packed, rest: Packed, action: jax.Array, *, form: _Form
) -> tuple[Any, ...]:
    state, observed, reward = episodes.step(
        form.state(case, rest), episodes.demand(action), functools.partial(_as_array, observe)
    )
    # A learner multiplies what it makes of a failed flight's last observation by zero, which NaN would survive.
    observed = jnp.where(state.terminated & ~jnp.isfinite(observed), 0, observed)
    return _packed(state[1:]), observed, reward, state.terminated, state.truncated


def _metrics(episodes: Episodes, _: Any, case: Packed, rest: Packed, *, form: _Form) -> Mapping[str, jax.Array]:
    return episodes.metrics(form.state(case, rest))


def _truth(episodes: Episodes, _: Any, case: Packed, rest: Packed, *, form: _Form) -> Mapping[str, jax.Array]:
    return episodes.truth(form.state(case, rest))
