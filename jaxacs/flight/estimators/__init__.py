"""Estimators: measurements in, the onboard belief out."""

import abc
from collections.abc import Mapping
from typing import Any, ClassVar

from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.vectors import PerAxis, Vec3
from jaxacs.core.modelling.model import Model
from jaxacs.core.numerics import Scalar
from jaxacs.core.records import Estimate, Readings


class Estimator(Model):
    """`estimates` names those of "attitude" and "rate" that it works out where no sensor reads them."""

    estimates: ClassVar[tuple[str, ...]] = ()
    # Then it has no error of its own to record, where the attitude that it is given is the true one.
    passes_on_the_attitude: ClassVar[bool] = False

    def handover_error(self) -> PerAxis | None:
        """The standard deviation of the attitude fix that it starts from, or None if it needs no fix."""
        return None

    def init(self, readings: Readings, handover: Quaternion | None) -> Any:
        """The first state, from the readings held before t = 0, and a fix of the attitude at t = 0."""
        return None

    @abc.abstractmethod
    def step(self, state: Any, readings: Readings, direct: Estimate) -> tuple[Any, Estimate]:
        """`direct` believes each sensor's latest reading, and is true where nothing reads or estimates it."""

    def columns(self, state: Any) -> Mapping[str, Scalar | Vec3]:
        """What the trajectory shows of its state."""
        return {}
