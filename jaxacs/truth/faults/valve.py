"""Faults of a thruster's valve."""

from jaxacs.core.errors import InputError
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.numerics import Scalar
from jaxacs.core.timing.clock import Clock
from jaxacs.truth.actuators.thruster import Thruster
from jaxacs.truth.faults import ActuatorFault
from jaxacs.truth.faults.output import Failure
from jaxacs.truth.health import Health


class ValveFault(ActuatorFault):
    def check(self, scenario: AnyScenario) -> None:
        super().check(scenario)
        names = list(self.actuator.options)
        for path, distribution in getattr(scenario, "dispersions", {}).items():
            table, _, rest = path.partition(".")
            if table == "faults" and rest.endswith(".actuator") and scenario.faults[rest.partition(".")[0]] is self:
                names += getattr(getattr(distribution, "values", None), "options", ())
        for name in names:
            if name in scenario.actuators and not isinstance(scenario.actuators[name], Thruster):
                remedy = 'name a thruster, or use type = "stuck" or "failure"'
                raise InputError(f"found {name!r}, which has no valve; {remedy}", "actuator")


class StuckOpen(ValveFault):
    """The thruster fires along its direction whatever the command, and burns fuel at the full rate."""

    type = "stuck_open"

    def degrade(self, health: Health, share: Scalar, clock: Clock) -> Health:
        health = health.overridden(share, 0.0)
        return health._replace(jammed=share if health.jammed is None else health.jammed + share)


class StuckClosed(ValveFault, Failure):
    """The thruster neither pushes nor burns fuel."""

    type = "stuck_closed"
