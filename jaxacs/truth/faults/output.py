"""Faults of any actuator's output."""

from jaxacs.core.extremes import clip
from jaxacs.core.modelling.fields import Scope, number
from jaxacs.core.numerics import Scalar
from jaxacs.core.timing.clock import Clock
from jaxacs.core.timing.signals import Signal, Varying, signal, value_at
from jaxacs.truth.faults import ActuatorFault
from jaxacs.truth.health import Health


def _output_unit(scope: Scope) -> str:
    actuator = scope.scenario.actuators.get(str(scope.table.get("actuator")))
    return actuator.unit if actuator else ""


class Effectiveness(ActuatorFault):
    """output = effectiveness × (command clipped to the limit)."""

    type = "effectiveness"
    effectiveness: Varying = signal("The share that remains; a signal is clipped to [0, 1].", min=0, max=1)

    def degrade(self, health: Health, share: Scalar, clock: Clock) -> Health:
        remaining = value_at(self.effectiveness, clock)
        if isinstance(self.effectiveness, Signal):
            remaining = clip(remaining, 0, 1)
        return health.weakened(share, remaining)


class Failure(ActuatorFault):
    """Total failure: output = 0. For a thruster, a valve stuck closed."""

    type = "failure"

    def degrade(self, health: Health, share: Scalar, clock: Clock) -> Health:
        return health.overridden(share, 0.0)


class Stuck(ActuatorFault):
    """The output ignores the command."""

    type = "stuck"
    output: Scalar | None = number("The output it sticks at; its last, if not given.", _output_unit, default=None)

    def degrade(self, health: Health, share: Scalar, clock: Clock) -> Health:
        return health.overridden(share, self.output)


class Bias(ActuatorFault):
    """output = (command clipped to the limit) + bias."""

    type = "bias"
    bias: Varying = signal("Added to the output.", _output_unit)

    def degrade(self, health: Health, share: Scalar, clock: Clock) -> Health:
        return health.biased(share, value_at(self.bias, clock))
