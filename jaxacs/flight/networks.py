"""Controllers with networks, and the weights that `jaxacs train` fits for them."""

import abc
import json
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import jax
import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.modelling.fields import stored
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.records import Observation
from jaxacs.flight.controllers import Controller


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Weights:
    """Named arrays, and the `architecture` that they are for, as JSON."""

    architecture: str = field(metadata={"static": True})
    arrays: dict[str, Any]

    def __getitem__(self, name: str) -> Any:
        return self.arrays[name]


class Learner(Controller):
    """A controller whose `weights` can be trained. They are its initial ones unless a file is named.

    `layout` names the settings that shape its networks. One that `has_memory` is fitted only to recordings
    sampled at its control period, and one that `reads_wheels` only to those that hold the wheels' speeds.
    """

    layout: ClassVar[tuple[str, ...]] = ()
    has_memory: ClassVar[bool] = False
    reads_wheels: ClassVar[bool] = False

    weights: Weights = stored("A safetensors file that `jaxacs train` wrote.", "weights", default=None)

    @abc.abstractmethod
    def initial_weights(self) -> Mapping[str, Any]:
        """The untrained arrays, by name: the same at every call."""

    @abc.abstractmethod
    def predict(self, state: Any, observation: Observation, torque: Vec3) -> tuple[Any, Vec3]:
        """The next state, and the body's angular acceleration that the networks expect if `torque` is commanded.

        Supervised training replays a recording through this, from the state that `init` gives.
        """

    @property
    def architecture(self) -> str:
        return json.dumps({"type": self.type, **{name: getattr(self, name) for name in self.layout}}, sort_keys=True)

    def with_weights(self) -> "Learner":
        """This controller, holding its initial weights if it has no others."""
        if self.weights is not None:
            return self
        return self.replaced("weights", Weights(self.architecture, dict(self.initial_weights())))

    def design(self, scenario: AnyScenario) -> Controller:
        return self.with_weights()

    def check(self, scenario: AnyScenario) -> None:
        if self.weights is None:
            return
        if not isinstance(self.weights, Weights):
            raise InputError(f"found {self.weights!r}; give weights that were trained or loaded", "weights")
        if self.weights.architecture != self.architecture:
            theirs = textwrap.shorten(self.weights.architecture, 200)  # a user's own network has a long one
            found = f"they were trained for {theirs}, but this controller is {self.architecture}"
            raise InputError(f"{found}; give it those settings, or train it again", "weights")
        given, needed = _shapes(self.weights.arrays), _shapes(self.initial_weights())
        for name in sorted(given | needed):
            if given.get(name) != needed.get(name):
                found = f"array {name!r} is {given.get(name, 'missing')}, but should be {needed.get(name, 'absent')}"
                raise InputError(f"{found}; train the controller again", "weights")


def _shapes(arrays: Mapping[str, Any]) -> dict[str, str]:
    return {name: f"of shape {np.shape(array)}" for name, array in arrays.items()}
