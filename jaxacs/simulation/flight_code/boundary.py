"""All that crosses the onboard software's boundary, as numbers with names: what flight code takes and gives."""

from __future__ import annotations

import functools
import hashlib
from collections import OrderedDict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.core.extremes import clip
from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.vectors import Mat3, Vec3
from jaxacs.core.records import Diagnosis, Estimate, Measurement, Observation, Readings, Target, Vehicle
from jaxacs.core.timing.clock import Clock
from jaxacs.core.timing.noise import Noise
from jaxacs.flight.guidance import Navigation
from jaxacs.flight.modes import modes_of
from jaxacs.flight.modes.phase import Phase
from jaxacs.flight.modulators.commands import Commands
from jaxacs.flight.software import Given, Inputs, Outputs, Software

Path = tuple[str, ...]

_ORBIT_FRAME = {"orbit_attitude": "attitude", "orbit_rate": "rate", "orbit_acceleration": "acceleration"}
_VECTORS = ("position", "velocity", "nadir_direction", "sun_direction", "moon_direction", "magnetic_field")
_DERIVATIVES = ("", "_dot", "_ddot")
_SKY = dict.fromkeys((*_VECTORS, "orbit_rate", "orbit_acceleration"), Vec3.zero()) | {"illumination": 0.0}
_SKY |= dict.fromkeys(("orbit_attitude", "earth_frame"), Quaternion.identity())
BLANK_SKY = OrderedDict((name + suffix, value) for name, value in _SKY.items() for suffix in _DERIVATIVES)
"""Guidance differentiates the ephemeris in time, so each quantity has two derivatives."""


class Port(NamedTuple):
    path: Path
    shape: tuple[int, ...]
    is_real: bool

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))


class Boundary(NamedTuple):
    """The members of flight code's three public structs, in order. Each number takes one word of its `precision`."""

    precision: str
    period: float
    parameters: tuple[Port, ...]
    inputs: tuple[Port, ...]
    outputs: tuple[Port, ...]

    @property
    def word(self) -> np.dtype:
        return np.dtype(f"i{np.dtype(self.precision).itemsize}")

    @property
    def digest(self) -> str:
        plain = [self.precision, float(self.period), *(list(map(tuple, ports)) for ports in self[2:])]
        return hashlib.sha256(ascii(plain).encode()).hexdigest()[:16]


def named(tree: Any) -> dict[Path, jax.Array]:
    """Each number by its path, with a vector, a matrix or a quaternion as one array."""
    parts = jax.tree.flatten_with_path(tree, _is_whole)[0]
    return {_path(keys): jnp.asarray(jax.tree.leaves(part) if _is_whole(part) else part) for keys, part in parts}


def filled(tree: Any, values: Mapping[Path, jax.Array]) -> Any:
    """`tree` with any of the `values` that `named` would give for it, in its own types."""

    def fill(keys: Any, part: Any) -> Any:
        if (value := values.get(_path(keys))) is None:
            return part
        new = jax.tree.structure(part).unflatten(list(value)) if _is_whole(part) else value
        return jax.tree.map(lambda old, number: number.astype(jnp.result_type(old)), part, new)

    return jax.tree.map_with_path(fill, tree, is_leaf=_is_whole)


def offered(
    readings: Inputs | Readings, vehicle: Vehicle, sky: Mapping[str, Any], handover: Quaternion | None = None
) -> OrderedDict[str, Any]:
    """The inputs, at a sample or before the first."""
    sensors = OrderedDict(
        (name, OrderedDict({vehicle.sensors[name].quantity: value, "fresh": fresh}))
        for name, (value, fresh) in readings.measurements.items()
    )
    actuators, noise = OrderedDict[str, Any](), readings.clock.noise
    for column, value in getattr(readings, "telemetry", {}).items():
        name, _, quantity = column.partition(".")
        actuators.setdefault(name, OrderedDict())[quantity] = value
    free = {"given": getattr(readings, "given", Given()), "first_attitude": handover, "ephemeris": sky}
    return OrderedDict(sensors=sensors, actuators=actuators, **free, noise={"seed": noise.seed, "case": noise.case})


def sky_at(clock: Clock, navigate: Navigation, ports: Iterable[Port]) -> dict[str, Any]:
    """As much of the ephemeris as the ports hold."""

    def read(name: str, order: int, now: Clock) -> Any:
        if order:
            return now.differentiate(functools.partial(read, name, order - 1))[1]
        sky = navigate(now)
        return getattr(sky.orbit_frame, _ORBIT_FRAME[name]) if name in _ORBIT_FRAME else getattr(sky, name)

    wanted = {port.path[1] for port in ports if port.path[0] == "ephemeris"}
    entries = ((name, order, name + suffix) for name in _SKY for order, suffix in enumerate(_DERIVATIVES))
    return {key: read(name, order, clock) for name, order, key in entries if key in wanted}


def taken(offer: Mapping[str, Any], index: Any, vehicle: Vehicle, dtype: Any) -> Inputs:
    """The software's inputs at sample `index`, from what was `offered`."""
    clock = Clock(index, vehicle.period, Noise(**offer["noise"], dtype=dtype))
    measurements = {name: Measurement(*sensor.values()) for name, sensor in offer["sensors"].items()}
    telemetry = {f"{name}.{key}": value for name, own in offer["actuators"].items() for key, value in own.items()}

    def navigate(then: Clock) -> Any:
        if then.index is not index:
            raise InputError("it reads the ephemeris at another sample, which flight code is not given")
        return _Extrapolated(offer["ephemeris"], then.offset)

    return Inputs(clock, measurements, telemetry, navigate(clock), navigate, offer["given"])


def shown(software: Software, outputs: Outputs) -> OrderedDict[str, Any]:
    """The commands, and what a flight is scored by."""
    (allocated, held, trains), observation, phase = outputs.commands, outputs.observation, outputs.phase
    dtype = observation.clock.noise.dtype
    sent = dict(held) | {name: ticks for train in trains for name, ticks in train.items()}
    modulated = {name for modulator in software.modulators.values() for name in modulator.driven(software.vehicle)}
    actuators = OrderedDict(
        (name, OrderedDict(command=sent[name] * 1.0, allocated=allocated[name] * 1.0 if name in modulated else None))
        for name in software.vehicle.actuators
    )
    estimate = {name: getattr(observation.estimate, name) for name in ("attitude", "rate", "covariance", "valid")}
    watched = (name for monitor in software.monitors.values() for name in monitor.watched(software.vehicle))
    return OrderedDict(
        actuators=actuators,
        estimate=OrderedDict(estimate),
        isolated=OrderedDict((name, observation.diagnosis[name].isolated) for name in watched),
        mode=phase and OrderedDict(number=phase.number, samples=phase.samples),
        status=outputs.status if software.controller.statuses else None,
        columns=OrderedDict((name, jnp.asarray(value, dtype)) for name, value in outputs.columns.items()),
    )


def heard(software: Software, inputs: Inputs, values: Mapping[Path, jax.Array]) -> Outputs:
    """The outputs for which `shown` has these values. The target is the scenario's, whatever was really tracked."""
    vehicle, controller, clock = software.vehicle, software.controller, inputs.clock

    def under(head: str) -> dict[str, jax.Array]:
        return {path[1]: value for path, value in values.items() if path[0] == head}

    sent = {name: values["actuators", name, "command"] for name in vehicle.actuators}
    allocated = {name: values.get(("actuators", name, "allocated"), command) for name, command in sent.items()}
    trains = ({name: sent[name] for name in m.driven(vehicle) if sent[name].ndim} for m in software.modulators.values())
    commands = Commands(allocated, {name: x for name, x in sent.items() if not x.ndim}, list(filter(None, trains)))

    phase, estimate = None, under("estimate")
    if modes := modes_of(controller):
        phase = Phase(tuple(modes), *(count.astype(jnp.int32) for count in under("mode").values()))
    covariance = Mat3.from_array(estimate["covariance"].reshape(3, 3)) if "covariance" in estimate else None
    motion = Quaternion.from_wxyz(estimate["attitude"]), Vec3.from_array(estimate["rate"])
    belief = Estimate(*motion, inputs.telemetry, covariance=covariance, valid=estimate["valid"] != 0)
    target = software.guidance(phase).target(clock.stream("reference"), inputs.navigate)
    diagnosis = {name: Diagnosis(isolated=flag != 0) for name, flag in under("isolated").items()}
    observation = Observation(clock, belief, target, vehicle, inputs.ephemeris, inputs.measurements, diagnosis)
    status = clip(values.get(("status",), 0), 0, len(controller.statuses))
    return Outputs(commands, observation, status, under("columns"), phase)


@dataclass(frozen=True)
class _Extrapolated:
    """An `Ephemeris`, `offset` seconds on from the sample for which it has the `values`."""

    values: Mapping[str, Any]
    offset: Any

    @property
    def orbit_frame(self) -> Target:
        return Target(*(getattr(self, name) for name in _ORBIT_FRAME))

    def __getattr__(self, name: str) -> Any:
        if name not in _SKY:
            raise InputError(f"it reads ephemeris.{name}, which flight code is not given")
        if isinstance(self.offset, float) and not self.offset:
            return self.values[name]
        terms = (self.values[name + suffix] for suffix in _DERIVATIVES)
        return jax.tree.map(lambda x, slope, bend: x + self.offset * (slope + self.offset * bend / 2), *terms)


def _is_whole(part: Any) -> bool:
    return isinstance(part, Vec3 | Mat3 | Quaternion)


def _path(keys: Any) -> Path:
    return tuple(jax.tree_util.keystr((key,), simple=True) for key in keys)
