"""The onboard software as two procedures, `init` and `step`, on numbers with names."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable, Container, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.core.modelling.model import walk
from jaxacs.core.numerics import cast
from jaxacs.core.records import Measurement, Readings
from jaxacs.engine.compiler.c import Procedure, Refusal
from jaxacs.flight.software import Software, SoftwareState
from jaxacs.simulation.flight import Flight
from jaxacs.simulation.flight_code import boundary
from jaxacs.simulation.flight_code.boundary import Boundary, Path, Port, filled, named
from jaxacs.simulation.loop import Loop
from jaxacs.simulation.scenario import Scenario

LARGEST_PARAMETER = 4096
Numbers = Mapping[Path, Any]
Structs = Mapping[str, Numbers]
"""The members of each struct, by the name that it has as an argument in C."""


class GeneratedFunction(NamedTuple):
    """`takes` and `gives` have the struct and the path of each of the procedure's inputs and outputs."""

    procedure: Procedure
    takes: list[tuple[str, Path]]
    gives: list[tuple[str, Path]]

    def reads(self, struct: str, numbers: Container[int] | None = None) -> set[Path]:
        numbers = self.procedure.reads if numbers is None else numbers
        return {path for number, (owner, path) in enumerate(self.takes) if owner == struct and number in numbers}


class Translation:
    """Of one controller of a scenario, in the scenario's precision.

    A number of the models is a parameter unless it is `fixed`: a whole number, part of a large table, or one that goes
    into a factorisation, which is then done here and now. What nothing reads is left out, except for the sensors.
    """

    def __init__(self, scenario: Scenario, controller: str) -> None:
        flight, self.controller = Flight.of(scenario, controller), controller
        self.dtype, self.word = scenario.simulation.dtype, np.dtype(f"i{scenario.simulation.dtype.itemsize}")
        self._offer = cast(_zeros(jax.eval_shape(_first_offer, flight)), self.dtype)
        self._nominal = cast(Flight(flight.nominal, flight.nominal), self.dtype)
        self._models = self._nominal.onboard(controller)
        numbers, inputs = named(self._models), self._as_words(named(self._offer))
        free = {path: x for path, x in numbers.items() if _is_real(x) and 0 < x.size <= LARGEST_PARAMETER}
        self._memory = _zeros(jax.eval_shape(self._first_memory, free, inputs))
        self.state = _nonempty(named(self._memory))
        self.init, self.step = self._trace(free, inputs)
        if factorised := self._factorised():
            free = {path: x for path, x in free.items() if path not in factorised}
            self.init, self.step = self._trace(free, inputs)
        self.fixed = [path for path, x in numbers.items() if x.size and path not in free]
        read_parameters, read_inputs = self._read("parameters"), self._read("inputs")
        self.parameters = {path: np.asarray(x) for path, x in free.items() if path in read_parameters}
        inputs = {path: x for path, x in inputs.items() if path[0] == "sensors" or path in read_inputs}
        ports = (_ports(self.parameters), _ports(inputs), _ports(self._outputs))
        self.boundary = Boundary(self.dtype.name, scenario.simulation.control_period, *ports)

    def _trace(self, parameters: Numbers, inputs: Numbers) -> tuple[GeneratedFunction, GeneratedFunction]:
        given = {"parameters": parameters, "inputs": inputs}
        return _traced(self._init, given), _traced(self._step, {"state": self.state, **given})

    def _read(self, struct: str) -> set[Path]:
        return self.init.reads(struct) | self.step.reads(struct)

    def _factorised(self) -> set[Path]:
        paths = set[Path]()
        for function in (self.init, self.step):
            for numbers, refusal in function.procedure.calls:
                if function.reads("state", numbers) or function.reads("inputs", numbers):
                    raise refusal
                paths |= function.reads("parameters", numbers)
        return paths

    def _with(self, parameters: Numbers) -> Software:
        return self._nominal.with_onboard(filled(self._models, parameters)).software

    def _first_memory(self, parameters: Numbers, inputs: Numbers) -> OrderedDict[str, Any]:
        software, offer, first = self._with(parameters), filled(self._offer, inputs), jnp.int32(0)
        clock, measurements, _, ephemeris, *_ = boundary.taken(offer, first, software.vehicle, self.dtype)
        held = {name: Measurement(value, False) for name, (value, _) in measurements.items()}
        memory = software.init(Readings(clock, held, software.vehicle, ephemeris), offer["first_attitude"])
        return state_of(first, cast(memory, self.dtype))

    def _init(self, parameters: Numbers, inputs: Numbers) -> Structs:
        return {"state": _nonempty(named(self._first_memory(parameters, inputs)))}

    def _step(self, state: Numbers, parameters: Numbers, inputs: Numbers) -> Structs:
        software, (sample, *memory) = self._with(parameters), filled(self._memory, state).values()
        taken = boundary.taken(filled(self._offer, inputs), sample, software.vehicle, self.dtype)
        memory, outputs = software.step(SoftwareState(*memory), taken)
        after, shown = named(state_of(sample + 1, memory)), self._as_words(named(boundary.shown(software, outputs)))
        self._outputs = {path: jax.typeof(x) for path, x in shown.items()}
        return {"state": {path: after[path].astype(old.dtype) for path, old in state.items()}, "outputs": shown}

    def _as_words(self, numbers: Numbers) -> Numbers:
        return {path: x.astype(self.dtype if _is_real(x) else self.word) for path, x in numbers.items()}


def translated(scenario: Scenario, controller: str) -> Translation:
    """Raises `InputError`, with the name of the part that C cannot hold."""
    scenario = scenario.designed(controller)
    try:
        return Translation(scenario, controller)
    except Refusal as refusal:
        onboard = [(path, model) for path, model in walk(scenario) if not path.startswith("controllers.")]
        onboard += walk(scenario.controllers[controller], f"controllers.{controller}")
        kinds = {kind.__name__: path for path, model in onboard[::-1] for kind in type(model).__mro__}
        culprit = next((kinds[owner] for name in refusal.callers if (owner := name.partition(".")[0]) in kinds), "")
        remedy = "write that part with loops of fixed length and plain arithmetic, or choose another"
        raise InputError(f"cannot be written as C, since {refusal}; {remedy}", culprit) from None


def state_of(sample: Any, memory: SoftwareState) -> OrderedDict[str, Any]:
    return OrderedDict(sample=sample, **memory._asdict())


def _traced(function: Callable[..., Structs], structs: Structs) -> GeneratedFunction:
    takes, gives = [(owner, path) for owner, members in structs.items() for path in members], []

    def on_leaves(*leaves: jax.Array) -> list[jax.Array]:
        given = dict(zip(takes, leaves, strict=True))
        # What follows from the nominal vehicle alone is worked out now, such as the allocation's inverse.
        with jax.ensure_compile_time_eval():
            results = function(*({path: given[owner, path] for path in members} for owner, members in structs.items()))
        gives.extend((owner, path) for owner, members in results.items() for path in members)
        return [results[owner][path] for owner, path in gives]

    values = (structs[owner][path] for owner, path in takes)
    closed = jax.make_jaxpr(on_leaves)(*(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in values))
    overwrites = {number: takes.index(place) for number, place in enumerate(gives) if place in takes}
    return GeneratedFunction(Procedure(closed, overwrites), takes, gives)


def _first_offer(flight: Flight) -> OrderedDict[str, Any]:
    loop = Loop(flight)
    state, clock = loop.start(), loop.clock(0)
    handover = loop.sensing.handover(state.motion, clock)
    return boundary.offered(loop.sense(state, clock)[1], loop.vehicle, boundary.BLANK_SKY, handover)


def _ports(numbers: Numbers) -> tuple[Port, ...]:
    return tuple(Port(path, x.shape, _is_real(x)) for path, x in numbers.items())


def _zeros(shapes: Any) -> Any:
    return jax.tree.map(lambda kind: np.zeros(kind.shape, kind.dtype), shapes)


def _nonempty(numbers: Numbers) -> Numbers:
    return {path: x for path, x in numbers.items() if x.size}


def _is_real(value: Any) -> bool:
    return value.dtype.kind == "f"
