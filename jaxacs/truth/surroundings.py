"""The vehicle's surroundings at one instant."""

from dataclasses import dataclass
from functools import cached_property

from jaxacs.core.clock import Clock
from jaxacs.core.errors import InputError
from jaxacs.core.model import Model
from jaxacs.core.vectors import Vec3
from jaxacs.truth.orbit import Orbit


class Environment(Model):
    """The Sun, the Earth's field and its atmosphere."""


@dataclass(frozen=True)
class Surroundings:
    """Vectors in inertial axes, each worked out only if a model asks for it."""

    orbit: Orbit | None
    environment: Environment
    clock: Clock

    @property
    def position(self) -> Vec3:
        return self._state[0]

    @property
    def velocity(self) -> Vec3:
        return self._state[1]

    @cached_property
    def _state(self) -> tuple[Vec3, Vec3]:
        if self.orbit is None:
            raise InputError("a model needs to know where the vehicle is; add an [orbit] table", "orbit")
        return self.orbit.state(self.clock.time)
