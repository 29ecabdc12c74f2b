"""Actuators: one scalar command in, one scalar output out."""

import abc
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

from jaxacs.core.extremes import maximum
from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.modelling.model import Model
from jaxacs.core.numerics import Scalar, limited
from jaxacs.core.records import Channel
from jaxacs.core.timing.clock import Clock
from jaxacs.truth.health import Health
from jaxacs.truth.motion import Attachment
from jaxacs.truth.surroundings import Surroundings


class Mount(NamedTuple):
    """The attachment that an actuator acts on, and its state at the start of an integration `step`."""

    attachment: Attachment
    motion: Any
    step: float


class Order(NamedTuple):
    """Where a tick's command comes from, which matters to an actuator that can only be on or off.

    `rated` is the limit that the onboard software believes in, and `unmodulated` what allocation asked for.
    A command that outlasts an integration step is cut into `pieces` ticks, of which this is number `piece`.
    One that `is_pulsed` stands for the rated output, for a share of the tick.
    """

    rated: Scalar = 1.0
    unmodulated: Scalar = 0.0
    piece: Any = 0
    pieces: int = 1
    is_pulsed: bool = False


class Tick(NamedTuple):
    """What an actuator meets for `duration` seconds. `previous` is its output over the tick before."""

    command: Scalar
    duration: float
    health: Health
    previous: Scalar
    mount: Mount | None
    order: Order = Order()

    def mean_square(self, output: Scalar) -> Scalar:
        """Of an output that has this mean over the tick, and follows its command at once."""
        if not self.order.is_pulsed:
            return output**2
        return abs(output) * maximum(abs(output), self.order.rated * self.health.authority)


class Actuator(Model):
    """Its state, such as a lag or a fuel count, is discrete: `respond` advances it exactly, outside the ODE."""

    unit: ClassVar[str] = "N*m"
    counts_as_effort: ClassVar[bool] = True
    # The column that tells how it has moved, if one does.
    state_column: ClassVar[str | None] = None
    holds_momentum: ClassVar[bool] = False
    # By `[steering]`, rather than by `[allocation]`.
    is_steered: ClassVar[bool] = False
    # What the software is told of it exactly, as a phrase for all of its kind.
    exact_telemetry: ClassVar[str | None] = None
    # The fields that a linear model leaves out, each with a phrase for what it stands for.
    nonlinearities: ClassVar[Mapping[str, str]] = {}

    @abc.abstractmethod
    def channel(self) -> Channel:
        """The datasheet, for the onboard software."""

    def onboard_channel(self) -> Channel:
        """With whatever its family adds."""
        return self.channel()

    def host(self, name: str) -> str | None:
        """The name of the attachment it acts on, given its own name."""
        return name if isinstance(self, Attachment) else None

    def fitted(self, host: Attachment) -> "Actuator":
        """Itself, with whatever depends on its host worked out. Called once for each case, before the loop."""
        return self

    def for_linear_model(self) -> "Actuator":
        """Itself, less whatever says nothing of the loop's answer to a small error."""
        return self

    def command_gain(self, nominal: "Actuator") -> Scalar:
        """Its steady output for a unit command, from software that takes it for the `nominal` one."""
        return 1.0

    def init(self) -> Any:
        return None

    def drive(self, state: Any, command: Scalar, duration: float) -> tuple[Any, Scalar]:
        """A healthy unit's next state, and its mean output over `duration`, for a command within its limits."""
        return state, command

    def respond(self, state: Any, tick: Tick) -> tuple[Any, Scalar]:
        """The next state, and the mean output over the tick, with its faults."""
        channel = self.channel()
        state, healthy = self.drive(state, limited(tick.command, channel.low, channel.high), tick.duration)
        return state, tick.health.output(healthy, tick.previous)

    def external_torque(self, output: Scalar, attitude: Quaternion, surroundings: Surroundings) -> Vec3 | None:
        """The torque on the whole vehicle; None if it only moves momentum about inside it."""
        torque = None if isinstance(self, Attachment) else self.channel().torque
        return None if torque is None else torque * output

    def magnetic_moment(self, output: Scalar) -> Vec3 | None:
        """Its dipole in body axes, if it has one. The Earth's field acts on the sum of them all."""
        return None

    @property
    def draws_power(self) -> bool:
        """Whether the scenario gives the figures for its `electrical_power`."""
        return False

    def electrical_power(self, output: Scalar, tick: Tick) -> Scalar:
        """The mean over a tick in which it gives `output`."""
        return 0.0

    def telemetry(self, state: Any) -> Mapping[str, Scalar]:
        """What it reports of its own state, by name."""
        return {}

    def external_force(self, output: Scalar) -> Vec3 | None:
        """The force on the whole vehicle, in body axes, if it has one. Only parts that move the mass centre feel it."""
        return None

    def columns(self, state: Any, mount: Mount | None) -> Mapping[str, Scalar]:
        """Trajectory columns beyond command and output. The onboard software reads them as telemetry."""
        return self.telemetry(state)

    def measured(self, columns: Mapping[str, Scalar], clock: Clock) -> Mapping[str, Scalar]:
        """The readings of those of its `columns` that it does not report exactly."""
        return {}
