"""From a network in memory to one that a file can hold, by tracing it."""

from __future__ import annotations

import enum
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.jaxprs import Computation, Equation, Variable, read
from jaxacs.core.numerics import cast
from jaxacs.core.primitives import cut
from jaxacs.flight.networks import Weights
from jaxacs.flight.observations import ObservationLayout
from jaxacs.flight.own_networks import Network
from jaxacs.flight.own_networks.in_memory import InMemoryNetwork
from jaxacs.flight.own_networks.operations import OPERATIONS, WITHOUT_EFFECT
from jaxacs.flight.own_networks.stored import StoredNetwork, architecture_of

_TRIALS = 16
# Its layers may be in float32, whatever the loop is in.
_LEEWAY = 1e-3


def as_weights(
    network: InMemoryNetwork, layout: ObservationLayout, kinds: Sequence[Any], dtype: Any, is_told: bool
) -> Weights:
    """For observations of this `layout`, whose numbers have these `kinds`, in a loop of that precision."""
    network, commands = cast(network, dtype), list[str]()
    first, structure = jax.tree.flatten(network.start())
    told = [jax.ShapeDtypeStruct((), dtype)] * (3 if is_told else 0)

    def step(arrays: Mapping[str, Any], state: list[Any], torque: list[Any], numbers: list[Any]) -> list[Any]:
        sent, traced = Vec3(*torque) if torque else None, replace(network, arrays=arrays)
        after, demand = traced(structure.unflatten(state), layout.filled(numbers), sent)
        commands[:] = demand.commands
        return [*jax.tree.leaves(after), *demand.torque, *demand.commands.values()]

    closed = jax.make_jaxpr(step)(network.arrays, first, told, list(kinds))
    _, part = cut(closed, [False] * len(closed.eqns))
    computation, writer = read(part.jaxpr), _ProgramWriter()
    taken = dict(zip(part.takes, computation.inputs, strict=True))

    # What it is offered: whatever it closed over, its own arrays, its state and any torque, and the observation.
    known = [*((None, value) for value in closed.consts), *network.arrays.items()]
    observed = len(known) + len(first) + len(told)
    fixed = {taken[number]: entry for number, entry in enumerate(known) if number in taken}
    always = [taken.get(number) for number in range(len(known), observed)]
    reads = {number - observed: variable for number, variable in taken.items() if number >= observed}
    described = {
        "inputs": [[layout.paths[number], one.shape, one.dtype.name] for number, one in reads.items()],
        "is_told": is_told,
        "commands": commands,
        "precision": np.dtype(dtype).name,
        "start": {"inputs": 0, "steps": [writer.array(x) for x in first], "outputs": list(range(len(first)))},
        "step": writer.program(computation, [*always, *reads.values()], fixed),
    }
    weights = Weights(architecture_of(described), writer.arrays)
    _require_alike(network, StoredNetwork(weights), layout, [*told, *kinds])
    return weights


def _require_alike(
    network: InMemoryNetwork, stored: StoredNetwork, layout: ObservationLayout, kinds: Sequence[Any]
) -> None:
    """Over two samples of random numbers, in case some JAX means by an operation what the stored one does not."""
    random, told = np.random.default_rng(0), len(kinds) - len(layout.paths)
    trials = [random.normal(0, 2, (_TRIALS, *kind.shape)) for kind in kinds]
    trials = [
        (x if kind.dtype.kind == "f" else abs(x) // 1).astype(kind.dtype) for x, kind in zip(trials, kinds, strict=True)
    ]

    def outputs(law: Network, numbers: list[Any]) -> jax.Array:
        given = (layout.filled(numbers[told:]), Vec3(*numbers[:told]) if told else None)
        demand = law(law(law.start(), *given)[0], *given)[1]
        return jnp.stack([*demand.torque, *demand.commands.values()])

    both = jax.jit(jax.vmap(lambda numbers: (outputs(network, numbers), outputs(stored, numbers))))
    meant, found = map(np.asarray, both(trials))
    if not np.allclose(found, meant, _LEEWAY, _LEEWAY * abs(meant[np.isfinite(meant)]).max(initial=0), equal_nan=True):
        raise _refusal("an operation that would give other numbers once stored")


class _ProgramWriter:
    """Writes programs, and gathers the `arrays` that they name."""

    def __init__(self) -> None:
        self.arrays = dict[str, np.ndarray]()

    def program(
        self, computation: Computation, inputs: Sequence[Variable | None], fixed: Mapping[Variable, tuple[Any, Any]]
    ) -> dict[str, Any]:
        """`fixed` has a name, if any, and the value for each of its variables that is not among the `inputs`."""
        numbers, steps, count = {variable: number for number, variable in enumerate(inputs)}, [], len(inputs)

        def add(step: Any, results: Sequence[Variable]) -> None:
            nonlocal count
            steps.append(step)
            numbers.update(zip(results, range(count, count + len(results)), strict=True))
            count += len(results)

        def number_of(variable: Variable) -> int:
            if variable not in numbers:
                name, value = fixed.get(variable) or (None, computation.constants[variable])
                add(self.array(np.asarray(value, _type_of(variable)), name), [variable])
            return numbers[variable]

        for equation in computation.equations:
            parameters = self._parameters(equation)
            add([equation.name, parameters, list(map(number_of, equation.inputs))], equation.outputs)
        outputs = list(map(number_of, computation.outputs))
        return {"inputs": len(inputs), "steps": steps, "outputs": outputs}

    def array(self, value: Any, name: str | None = None) -> list[Any]:
        """The file's arrays are finite real numbers, so any other goes in the program itself."""
        array = np.asarray(value)
        kind = {"dtype": self._plain(array.dtype)}
        if array.dtype.kind != "f" or not np.isfinite(array).all() or (name is None and array.size <= 1):
            return ["constant", kind | {"shape": array.shape, "value": self._plain(list(array.ravel()))}, []]
        name = name or f"array {len(self.arrays)}"
        self.arrays[name] = array.astype(np.float64)
        return ["weight", kind | {"name": name}, []]

    def _parameters(self, equation: Equation) -> dict[str, Any]:
        if equation.has_effects or equation.name not in OPERATIONS:
            raise _refusal(f"JAX's operation {equation.name!r}")
        for variable in equation.outputs:
            _type_of(variable)
        taken = _keywords(OPERATIONS[equation.name])
        for key, value in equation.parameters.items():
            if key not in (*taken, *WITHOUT_EFFECT) and value is not None and not _is_redundant(key, value, equation):
                raise _refusal(f"JAX's operation {equation.name!r} with its parameter {key!r}")
        return {key: self._plain(equation.parameters.get(key)) for key in taken}

    def _plain(self, value: Any) -> Any:
        if isinstance(value, Computation):
            return self.program(value, value.inputs, {})
        if isinstance(value, enum.Enum):
            return value.name
        if isinstance(value, tuple | list):
            return [self._plain(part) for part in value]
        if isinstance(value, np.dtype | type):
            return {"type": np.dtype(value).name}
        value = value.item() if isinstance(value, np.generic) else value
        return {"number": repr(value)} if isinstance(value, float) and not math.isfinite(value) else value


def _is_redundant(key: str, value: Any, equation: Equation) -> bool:
    """Whether it only says what the operation's name and its operands do."""
    if key == "update_jaxpr":
        return equation.name != "scatter" or (not value.equations and value.outputs == value.inputs[1:])
    return key in ("preferred_element_type", "out_dtype") and all(x.dtype == value for x in equation.inputs)


def _keywords(function: Callable[..., Any]) -> list[str]:
    return inspect.getfullargspec(function).kwonlyargs


def _type_of(variable: Variable) -> np.dtype:
    if not (isinstance(variable.dtype, np.dtype) and variable.dtype.kind in "biuf"):
        raise _refusal(f"numbers of the type {variable.dtype}")
    return variable.dtype


def _refusal(what: str) -> InputError:
    remedy = "write that part with plain arithmetic, or fly the network without storing it"
    return InputError(f"the network cannot be stored, since it uses {what}; {remedy}")
