"""Any pytree that can be called, such as an Equinox or a Flax module, as a network."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.numerics import cast
from jaxacs.core.records import Demand, Observation
from jaxacs.flight.observations import DERIVED
from jaxacs.flight.own_networks import Network, as_demand, described
from jaxacs.flight.own_networks.snapshot import snapshot


@jax.tree_util.register_static
class Static:
    """A leaf that is no array, such as an activation function, as a part of a pytree's structure."""

    holds_users_code = True

    def __init__(self, value: Any) -> None:
        self.value = value
        try:
            self._key = type(value), hash(value), value
        except TypeError:
            self._key = id(value)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.value(*arguments, **keywords)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Static) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return repr(self.value)


def with_static_functions(tree: Any) -> Any:
    """The same pytree, with only numbers for leaves."""
    return jax.tree.map(lambda leaf: Static(leaf) if callable(leaf) else leaf, tree)


class _Slot(NamedTuple):
    """Stands for the array of this `name`. A random key is held as its words, and this is its `kind`."""

    name: str
    kind: Any = None


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False)
class InMemoryNetwork(Network):
    """Its `arrays` are by their paths in the user's pytree. It is called with a state unless the first is None."""

    holds_users_code = True

    arrays: Mapping[str, Any]
    first_state: Any
    structure: Any = field(metadata={"static": True})
    leaves: tuple[_Slot | Static, ...] = field(metadata={"static": True})

    @staticmethod
    def of(network: Callable[..., Any], state: Any) -> InMemoryNetwork:
        found, structure = jax.tree.flatten_with_path(snapshot(network))
        arrays, leaves = OrderedDict(), list[_Slot | Static]()
        for keys, leaf in found:
            if not eqx.is_array(leaf):
                leaves.append(Static(leaf))
                continue
            name = jax.tree_util.keystr(keys, simple=True, separator=".")
            while name in arrays:
                name += "_"
            is_key = jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)
            arrays[name] = jax.random.key_data(leaf) if is_key else leaf
            leaves.append(_Slot(name, jax.random.key_impl(leaf) if is_key else None))
        for leaf in jax.tree.leaves(state):
            if not eqx.is_array_like(leaf) or jnp.issubdtype(jnp.result_type(leaf), jax.dtypes.prng_key):
                raise InputError(f"found {described(leaf)} in it; give a pytree of arrays of numbers", "state")
        return InMemoryNetwork(arrays, snapshot(state), structure, tuple(leaves))

    def __repr__(self) -> str:
        return f"<Network of {sum(np.size(array) for array in self.arrays.values()):,} weights>"

    def start(self) -> Any:
        return self.first_state

    def __call__(self, state: Any, observation: Observation, torque: Vec3 | None = None) -> tuple[Any, Demand]:
        leaves, dtype = list(map(self._leaf, self.leaves)), observation.clock.noise.dtype
        # An observation keeps what it works out, which must not first happen within a branch or a loop of the network.
        for name in DERIVED:
            getattr(observation, name)
        network, told = self.structure.unflatten(leaves), [observation] if torque is None else [observation, torque]
        if self.first_state is None:
            output = call_users_network(network, *told)
        else:
            after, output = _with_state(call_users_network(network, state, *told), state)
            state = cast(after, dtype)
        now = jax.tree.leaves(network)
        if len(now) != len(leaves) or any(new is not old for new, old in zip(now, leaves, strict=False)):
            raise InputError(
                "the network changes itself when it is called, and that would be lost at each sample; put it in "
                "evaluation mode, and keep what varies in the `state` of with_controller"
            )
        return state, as_demand(output, observation.vehicle, dtype, "the network returns")

    def _leaf(self, leaf: _Slot | Static) -> Any:
        if isinstance(leaf, Static):
            return leaf.value
        array = jnp.asarray(self.arrays[leaf.name])
        return array if leaf.kind is None else jax.random.wrap_key_data(array, impl=leaf.kind)


def call_users_network(network: Callable[..., Any], *arguments: Any) -> Any:
    """Whatever goes wrong below this function in a traceback is the network's own mistake."""
    return network(*arguments)


def _with_state(result: Any, before: Any) -> tuple[Any, Any]:
    if not (isinstance(result, tuple | list) and len(result) == 2):
        remedy = "return its next state and its torque, as in `return state, torque`"
        raise InputError(f"the network has a state, and returns {described(result)}; {remedy}")
    given, returned = (jax.tree.map(lambda leaf: f"{np.shape(leaf)}", state) for state in (before, result[0]))
    if given != returned:
        found = f"the network is given a state of the shapes {given}, and returns one of {returned}"
        raise InputError(f"{found}; return the state first, with the structure and the shapes that it began with")
    for old, new in zip(jax.tree.leaves(before), jax.tree.leaves(result[0]), strict=True):
        if jnp.result_type(old).kind != jnp.result_type(new).kind:
            found = f"the network is given a state of {jnp.result_type(old)}, and returns one of {jnp.result_type(new)}"
            raise InputError(f"{found}; begin with the same type, as 0.0 for a real number")
    return result[0], result[1]
