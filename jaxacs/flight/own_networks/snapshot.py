"""Keeping a network as it is when it is given, whatever its user does next.

A function reads its variables only when it is called. Two controllers made of `lambda o: apply(params, o)`, before and
after a training, would otherwise both fly the later weights.
"""

import contextlib
import copy
from collections.abc import Iterator
from types import CellType, CodeType, FunctionType
from typing import Any

import equinox as eqx
import jax
import numpy as np


def snapshot(network: Any) -> Any:
    """A copy, which shares only what cannot change or lies deeper than its own variables and attributes."""
    if isinstance(network, FunctionType):
        return _Functions(network.__globals__).copy(network)
    is_plain_object = type(network).__module__.partition(".")[0] not in ("jax", "jaxlib") and jax.tree_util.all_leaves(
        [network]
    )
    return copy.copy(network) if is_plain_object else _with_own_arrays(network)


class _Functions:
    """Copies a function, and those that it calls from the same `module`, which is given by its globals."""

    def __init__(self, module: dict[str, Any]) -> None:
        self._module, self._copies = module, dict[FunctionType, FunctionType]()

    def copy(self, function: FunctionType) -> FunctionType:
        if function in self._copies:
            return self._copies[function]
        # Not the whole module, which would keep each earlier scenario of a training loop alive.
        names = {name: value for name, value in self._module.items() if name.startswith("__")}
        cells = [CellType() for _ in function.__closure__ or ()]
        made = self._copies[function] = FunctionType(function.__code__, names, closure=tuple(cells))
        made.__defaults__, made.__kwdefaults__ = self._value((function.__defaults__, function.__kwdefaults__))
        read = self._module.keys() & _names_in(function.__code__)
        names |= {name: self._value(self._module[name]) for name in read}
        for new, old in zip(cells, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # a variable that has no value yet
                new.cell_contents = self._value(old.cell_contents)
        return made

    def _value(self, value: Any) -> Any:
        if isinstance(value, FunctionType) and value.__globals__ is self._module:
            return self.copy(value)
        return _with_own_arrays(value)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner)


def _with_own_arrays(value: Any) -> Any:
    """A pytree of arrays is built anew, since a dict, a Flax module and a NumPy array can each be changed in place."""
    try:
        leaves, structure = jax.tree.flatten(value)
    except (TypeError, ValueError):  # a dict whose keys cannot be sorted
        return value
    if not any(map(eqx.is_array, leaves)):
        return value
    if type(value) is dict:  # whose order JAX would lose
        return {key: _with_own_arrays(entry) for key, entry in value.items()}
    return structure.unflatten(leaf.copy() if isinstance(leaf, np.ndarray) else leaf for leaf in leaves)
