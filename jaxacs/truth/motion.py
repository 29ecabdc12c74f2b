"""The continuous state, and how moving parts take part in it."""

from __future__ import annotations

import abc
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from jaxacs.core.clock import Clock
from jaxacs.core.model import Model
from jaxacs.core.numerics import Scalar
from jaxacs.core.rotations import Quaternion
from jaxacs.core.vectors import Mat3, Vec3
from jaxacs.truth.health import Health


class Motion(NamedTuple):
    """The inertial attitude, the rate in body axes, and the state of each attachment by name."""

    attitude: Quaternion
    rate: Vec3
    parts: Mapping[str, Any]


class Drive(NamedTuple):
    """An actuator, with its output and health as held over one integration step."""

    actuator: Any
    output: Scalar
    health: Health


class Coupling(NamedTuple):
    """An attachment's terms in the hub's equation, and its own equation once the hub's is solved.

    (J − Σ free_inertia + Σ inertia) ω̇ = external torque + Σ torque − ω × (Jω + Σ momentum)
    """

    momentum: Vec3
    torque: Vec3
    derivative: Callable[[Vec3], Any]
    inertia: Mat3 | None = None


class Attachment(Model):
    """A part with motion of its own, such as a wheel or a panel."""

    def prepared(self) -> Attachment:
        """The part as the loop flies it, with its derived constants worked out. Called once for each case."""
        return self

    @abc.abstractmethod
    def initial_motion(self) -> Any: ...

    @abc.abstractmethod
    def free_inertia(self) -> Mat3:
        """The share of the vehicle's inertia that does not follow a sudden acceleration of the hub."""

    @abc.abstractmethod
    def couple(self, own: Any, rate: Vec3, drives: Sequence[Drive], clock: Clock) -> Coupling:
        """The part's terms, given its `own` state and the actuators that act on it."""

    def motion_columns(self, own: Any) -> Mapping[str, Scalar]:
        """What the trajectory shows of the part's state."""
        return {}

    def fastest_frequency(self, hub_inertia: Mat3) -> float:
        """The fastest dynamics, in rad/s, that the integration step must resolve."""
        return 0.0


class Appendage(Attachment):
    """A flexible structure."""
