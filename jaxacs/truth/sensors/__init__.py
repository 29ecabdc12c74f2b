"""Sensors. A quantity that no sensor measures is known perfectly."""

import abc
from typing import Any

from jaxacs.core.clock import Clock
from jaxacs.core.model import Model
from jaxacs.core.records import Measurement
from jaxacs.truth.motion import Motion
from jaxacs.truth.surroundings import Surroundings


class Sensor(Model):
    def datasheet(self) -> Any:
        """What the onboard software may know of it."""
        return None

    def init(self, clock: Clock) -> Any:
        return None

    @abc.abstractmethod
    def measure(self, state: Any, motion: Motion, surroundings: Surroundings, clock: Clock) -> tuple[Any, Measurement]:
        """The next state and the reading at one control sample. `clock.noise` is this sensor's own stream."""
