"""Flying compiled flight code in place of the software that it stands for."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.records import Readings
from jaxacs.engine.foreign import call_foreign
from jaxacs.flight.guidance import Navigation
from jaxacs.flight.software import Inputs, Outputs, Software
from jaxacs.simulation.flight_code.boundary import Boundary, Path, Port, heard, named, offered, sky_at


class Library(eqx.Module):
    """The addresses of its two functions, and the words of its own parameters, of which some are `overridden`."""

    init: Any
    step: Any
    defaults: Any
    controller: str = eqx.field(static=True)
    boundary: Boundary = eqx.field(static=True)
    overridden: tuple[Path, ...] = eqx.field(static=True)
    state_words: int = eqx.field(static=True)

    @property
    def name(self) -> str:
        """In results. No controller of a scenario can have it."""
        return f"{self.controller}.flight_code"


def standing_for(name: str) -> str:
    """The controller whose draws and requirements apply to the flight of this name."""
    return name.partition(".")[0]


@dataclass(frozen=True)
class Compiled(Software):
    """Its memory is the library's state, as words. The `models` give the parameters that are overridden."""

    library: Library
    models: Mapping[str, Any]

    def init(self, readings: Readings, handover: Quaternion | None) -> Any:
        inputs = self._inputs(readings, lambda _: readings.ephemeris, handover)
        state = jnp.zeros(self.library.state_words, self.library.boundary.word)
        return call_foreign(self.library.init, [state], [self._parameters(), inputs])[0]

    def step(self, memory: Any, inputs: Inputs) -> tuple[Any, Outputs]:
        boundary = self.library.boundary
        # An output that the library leaves alone must not pass for a result.
        unset = self._words(boundary.outputs, {}, jnp.nan)
        read = [self._parameters(), self._inputs(inputs, inputs.navigate)]
        memory, words = call_foreign(self.library.step, [memory, unset], read)
        dtype = inputs.clock.noise.dtype
        values = {
            port.path: (own.view(boundary.precision).astype(dtype) if port.is_real else own).reshape(port.shape)
            for port, own in _cut(boundary.outputs, words)
        }
        return memory, heard(self, inputs, values)

    def _inputs(self, readings: Inputs | Readings, navigate: Navigation, handover: Quaternion | None = None) -> Any:
        ports = self.library.boundary.inputs
        sky = sky_at(readings.clock, navigate, ports)
        return self._words(ports, named(offered(readings, self.vehicle, sky, handover)))

    def _parameters(self) -> jax.Array:
        library, flown = self.library, named(self.models)
        parts = _cut(library.boundary.parameters, library.defaults)
        words = [self._words([port], flown) if port.path in library.overridden else own for port, own in parts]
        return jnp.concatenate(words) if words else library.defaults

    def _words(self, ports: Iterable[Port], values: Mapping[Path, Any], missing: float = 0) -> jax.Array:
        boundary = self.library.boundary

        def words(port: Port) -> jax.Array:
            value = jnp.broadcast_to(values.get(port.path, missing if port.is_real else 0), port.shape).ravel()
            return value.astype(boundary.precision).view(boundary.word) if port.is_real else value.astype(boundary.word)

        return jnp.concatenate(list(map(words, ports)) or [jnp.zeros(1, boundary.word)])


def _cut(ports: tuple[Port, ...], words: jax.Array) -> Iterator[tuple[Port, jax.Array]]:
    ends = itertools.accumulate(port.size for port in ports)
    return ((port, words[end - port.size : end]) for port, end in zip(ports, ends, strict=True))
