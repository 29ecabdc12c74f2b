"""A wheel loses its balance."""

from jaxacs.core.errors import InputError
from jaxacs.core.extremes import maximum
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.numerics import Scalar
from jaxacs.core.timing.clock import Clock
from jaxacs.core.timing.signals import Varying, signal, value_at
from jaxacs.truth.actuators.wheel import Wheel
from jaxacs.truth.faults import ActuatorFault
from jaxacs.truth.health import Health


class ImbalanceGrowth(ActuatorFault):
    """Every line of a wheel's jitter is multiplied by `factor`, as by a damaged bearing."""

    type = "imbalance"
    factor: Varying = signal("1 is healthy. A ramp makes it grow; a signal is kept at 0 or more.", min=0)

    def check(self, scenario: AnyScenario) -> None:
        super().check(scenario)
        for name in self.actuator.options:
            if not (isinstance(wheel := scenario.actuators[name], Wheel) and wheel.lines):
                remedy = "name a wheel with a static_imbalance, a dynamic_imbalance or harmonics"
                raise InputError(f"found {name!r}, which has no imbalance to multiply; {remedy}", "actuator")

    def degrade(self, health: Health, share: Scalar, clock: Clock) -> Health:
        factor = maximum(value_at(self.factor, clock), 0)
        return health._replace(imbalance=health.imbalance * (1 - share + share * factor))
