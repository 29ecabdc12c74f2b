"""A network as a weights file holds it: its arrays, and as its architecture the operations that it is made of.

So it flies where its code is not, and a file can run nothing but arithmetic. The architecture is JSON, with a
`type`, a `version`, and the `sha256` of the text of the `network` that ends it:

    inputs     each number that it reads of the observation: its path, shape and type
    is_told    whether it is also told the torque, as an approximator is
    commands   the actuators that it commands by name
    precision  the type that stands for the loop's own
    start      a program that gives its first state
    step       one from its state, any torque and its inputs, to its next state, a torque and the commands

A program has so many `inputs`, then `steps`, then the numbers of its `outputs`. Values are numbered as they come.
A step is an operation's name, its parameters and the numbers of its operands; or else a `weight` or a `constant`.
Among parameters, an object is a program, a `type`, or a `number` that is not finite.
"""

from __future__ import annotations

import functools
import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from jaxacs.core.errors import InputError, shown
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.records import Demand, Observation
from jaxacs.flight.networks import Weights
from jaxacs.flight.observations import number_at
from jaxacs.flight.own_networks import Network, as_demand
from jaxacs.flight.own_networks.operations import OPERATIONS

TYPE, VERSION = "network", 1
_NETWORK = '"network": '
_REMEDY = "restore the file, or save the network again with `jaxacs.save`"


def architecture_of(network: Mapping[str, Any]) -> str:
    text = json.dumps(network, allow_nan=False)
    return f'{{"type": "{TYPE}", "version": {VERSION}, "sha256": "{_digest(text)}", {_NETWORK}{text}}}'


@dataclass(frozen=True)
class StoredNetwork(Network):
    weights: Weights

    @property
    def is_told(self) -> bool:
        return self._network["is_told"]

    def start(self) -> list[jax.Array]:
        return self._run(self._network["start"], self._network["precision"])

    def __call__(self, state: Any, observation: Observation, torque: Vec3 | None = None) -> tuple[Any, Demand]:
        network, dtype = self._network, observation.clock.noise.dtype
        told = [jnp.asarray(part, dtype) for part in torque or ()]
        inputs = [self._input(observation, *described) for described in network["inputs"]]
        results = self._run(network["step"], dtype, *state, *told, *inputs)
        after, (x, y, z, *commands) = results[: len(state)], results[len(state) :]
        demand = Demand(Vec3(x, y, z), dict(zip(network["commands"], commands, strict=True)))
        return after, as_demand(demand, observation.vehicle, dtype, "the network gives")

    def check(self) -> None:
        """Refuse what is not a whole network, without computing anything."""
        network = self._network
        try:
            precision, state = network["precision"], jax.eval_shape(self.start)
            kinds = [jax.ShapeDtypeStruct(shape, self._type(name, precision)) for _, shape, name in network["inputs"]]
            scalar = jax.ShapeDtypeStruct((), self._type(precision, precision))
            step = functools.partial(self._run, network["step"], precision)
            results = jax.eval_shape(step, *state, *[scalar] * (3 if self.is_told else 0), *kinds)
            if [x.shape for x in results] != [x.shape for x in state] + [()] * (3 + len(network["commands"])):
                raise ValueError("it does not give a state, a torque and its commands")
        except InputError:
            raise
        except (AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
            reason = str(error).partition("\n")[0]
            raise InputError(f"its operations and its arrays do not fit together ({reason}); {_REMEDY}") from None

    @property
    def _network(self) -> Mapping[str, Any]:
        return _parsed(self.weights.architecture)

    def _input(self, observation: Observation, path: Sequence[str], shape: Sequence[int], name: str) -> jax.Array:
        try:
            number = number_at(observation, tuple(path))
        except LookupError:
            number = None
        if number is None or jnp.shape(number) != tuple(shape):
            found = f"the network reads observation.{'.'.join(path)}, which this vehicle's software does not have"
            raise InputError(f"{found}; give it the sensors and the actuators that the network was saved with")
        return jnp.asarray(number).astype(self._type(name, observation.clock.noise.dtype))

    def _run(self, program: Mapping[str, Any], real: Any, *inputs: Any) -> list[jax.Array]:
        if len(inputs) != program["inputs"]:
            raise TypeError(f"a program of {program['inputs']} inputs is given {len(inputs)}")
        values = list(inputs)
        for name, parameters, operands in program["steps"]:
            given = {key: self._parameter(value, real) for key, value in parameters.items()}
            if name == "weight":
                results = jnp.asarray(self.weights[given["name"]]).astype(given["dtype"])
            elif name == "constant":
                results = jnp.asarray(given["value"], given["dtype"]).reshape(given["shape"])
            elif name not in OPERATIONS:
                raise InputError(
                    f"its network has the operation {shown(name)}, which this release lacks; upgrade jaxacs"
                )
            else:
                results = OPERATIONS[name](*(values[number] for number in operands), **given)
            values += results if isinstance(results, list | tuple) else [results]
        return [values[number] for number in program["outputs"]]

    def _parameter(self, value: Any, real: Any) -> Any:
        if isinstance(value, list):
            return tuple(self._parameter(part, real) for part in value)
        if not isinstance(value, dict):
            return value
        if "number" in value:
            return float(value["number"])
        return self._type(value["type"], real) if "type" in value else functools.partial(self._run, value, real)

    def _type(self, name: str, real: Any) -> Any:
        return jax.dtypes.canonicalize_dtype(real if name == self._network["precision"] else name)


@functools.lru_cache(maxsize=16)
def _parsed(architecture: str) -> Mapping[str, Any]:
    try:
        header = json.loads(architecture)
        kind, version = header["type"], header.get("version")
    except (ValueError, TypeError, LookupError, RecursionError):
        raise InputError(f"its architecture cannot be read; {_REMEDY}") from None
    if kind != TYPE:
        raise InputError(f"these are the weights of a controller of type {kind!r}; give this controller that type")
    if version != VERSION:
        raise InputError(f"its network has version {version}, and this release reads {VERSION}; upgrade jaxacs")
    if header.get("sha256") != _digest(architecture.partition(_NETWORK)[2][:-1]) or "network" not in header:
        raise InputError(f"its operations do not match their checksum, so it is damaged; {_REMEDY}")
    return header["network"]


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
