"""An observation as plain numbers, each with a path: for JAX's transformations, and for a stored network."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.records import Observation
from jaxacs.core.timing.dates import ADD_EPOCH

Path = tuple[str, ...]

FIELDS = tuple(one.name for one in dataclasses.fields(Observation))
DERIVED = (
    "error",
    "wheel_momentum",
    "cluster_momentum",
    "stored_momentum",
    "momentum_besides_cmgs",
    "body_momentum",
    "target_acceleration",
    "feedforward",
)
"""What an observation works out from its fields."""

_OF_ANY_SKY = ("sun_direction", "illumination")
_OF_AN_ORBIT = ("position", "velocity", "nadir_direction", "magnetic_field", "orbit_frame")
_OF_A_DATE = ("moon_direction", "earth_frame")
_READINGS = ("attitude", "rate", "magnetic_field")


@dataclass(frozen=True)
class _Sky:
    """An `Ephemeris` whose every quantity has been worked out."""

    quantities: Mapping[str, Any]

    def __getattr__(self, name: str) -> Any:
        if name not in (*_OF_ANY_SKY, *_OF_AN_ORBIT, *_OF_A_DATE):
            raise AttributeError(f"the ephemeris has no {name!r}")
        if name not in self.quantities:
            remedy = ADD_EPOCH if name in _OF_A_DATE else "add an [orbit] table"
            raise InputError(f"a controller reads ephemeris.{name}; {remedy}")
        return self.quantities[name]


@dataclass(frozen=True, eq=False)
class ObservationLayout:
    """The form of one scenario's observations, in which the numbers at these `paths` can be exchanged."""

    parts: Mapping[str, Any]
    paths: Sequence[Path]

    @staticmethod
    def of(observation: Observation, is_open: Callable[[Path], bool], scenario: AnyScenario) -> ObservationLayout:
        """Any number whose path `is_open` can be exchanged. That includes what the observation works out."""
        has_orbit, has_epoch = scenario.orbit is not None, scenario.simulation.epoch is not None
        sky = [*_OF_ANY_SKY, *(_OF_AN_ORBIT if has_orbit else ()), *(_OF_A_DATE if has_epoch else ())]
        ephemeris = _Sky({name: getattr(observation.ephemeris, name) for name in sky})
        whole = replace(observation, ephemeris=ephemeris, fresh={q: observation.is_fresh(q) for q in _READINGS})
        paths = list[Path]()

        def opened(path: Path, number: Any) -> Any:
            if not is_open(path):
                return number
            paths.append(path)
            return 0.0  # so that no tracer outlives its trace

        names = [*FIELDS, *(name for name in DERIVED if is_open((name,)))]
        return ObservationLayout({name: _mapped(opened, getattr(whole, name), (name,)) for name in names}, paths)

    def numbers(self, observation: Observation) -> list[Any]:
        return [number_at(observation, path) for path in self.paths]

    def filled(self, numbers: Iterable[Any]) -> NumericObservation:
        given = dict(zip(self.paths, numbers, strict=True))
        parts = {name: _mapped(given.get, part, (name,)) for name, part in self.parts.items()}
        return NumericObservation(**{name: parts.pop(name) for name in FIELDS}, layout=self, derived=parts)


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True)
class NumericObservation(Observation):
    """An observation that is a pytree. It may be given what it would otherwise work out, as `derived`."""

    layout: ObservationLayout = field(kw_only=True, repr=False)
    derived: Mapping[str, Any] = field(kw_only=True, repr=False)

    def __getattribute__(self, name: str) -> Any:
        if name not in DERIVED:
            return super().__getattribute__(name)
        if name in self.derived:
            return self.derived[name]
        # Nothing is kept, since it may outlive the user's transformation in which it is first read.
        return getattr(Observation(*(getattr(self, own) for own in FIELDS)), name)

    def tree_flatten(self) -> tuple[list[Any], ObservationLayout]:
        return self.layout.numbers(self), self.layout

    @staticmethod
    def tree_unflatten(layout: ObservationLayout, numbers: Iterable[Any]) -> NumericObservation:
        return layout.filled(numbers)


def number_at(observation: Observation, path: Path) -> Any:
    """Raises `LookupError` if this observation has nothing there."""
    if path[0] == "fresh":
        return observation.is_fresh(path[1])
    value: Any = observation
    for name in path:
        if isinstance(value, Mapping):
            value = value[name]
        elif name.startswith("_") or not hasattr(value, name):
            raise LookupError(name)
        else:
            value = getattr(value, name)
    return value


def _mapped(function: Callable[[Path, Any], Any], value: Any, path: Path) -> Any:
    """`value`, with `function` of each number in it."""

    def attribute(name: str) -> Any:
        return _mapped(function, getattr(value, name), (*path, name))

    if isinstance(value, int | float | np.number | np.bool_ | np.ndarray | jax.Array):
        return function(path, value)
    if isinstance(value, _Sky):
        return _Sky(_mapped(function, value.quantities, path))
    if isinstance(value, Mapping):
        return {name: _mapped(function, part, (*path, name)) for name, part in value.items()}
    if hasattr(value, "_fields"):
        return type(value)(*map(attribute, value._fields))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return replace(value, **{one.name: attribute(one.name) for one in dataclasses.fields(value)})
    return value
