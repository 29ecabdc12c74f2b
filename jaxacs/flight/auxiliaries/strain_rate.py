"""Active damping of an appendage through its piezo patches."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from jaxacs.core.errors import InputError, unknown
from jaxacs.core.modelling.fields import number, setting
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.numerics import Scalar
from jaxacs.core.records import Channel, Demand, Observation
from jaxacs.flight.auxiliaries import Auxiliary

# An undamped mode that no patch reaches neither grows nor decays, but for rounding.
_NEUTRAL = 1 + 1e-9


class StrainRateFeedback(Auxiliary):
    """V = −gain × the current of the patch's own sensor, held for a control period.

    Continuous feedback of this kind can only remove energy. Sampled, too high a gain excites the high modes.
    """

    type = "strain_rate"
    gain: Scalar = number("g, from current to voltage.", "V/A", min=0)
    actuators: tuple[str, ...] | None = setting("The patches that it drives; all, if not given.", default=None)

    def driven(self, channels: Mapping[str, Channel]) -> tuple[str, ...]:
        return _patches(channels) if self.actuators is None else tuple(dict.fromkeys(self.actuators))

    def check(self, scenario: AnyScenario) -> None:
        channels = scenario.vehicle.actuators
        if not self.driven(channels):
            raise InputError('found no patch to drive; add an actuator with type = "piezo"', "actuators")
        for name in self.driven(channels):
            if name not in _patches(channels):
                raise unknown("piezo patch", name, _patches(channels), "actuators")

    def cautions(self, scenario: AnyScenario) -> Iterator[str]:
        gains = dict.fromkeys(self.driven(scenario.vehicle.actuators), self.gain)
        driven: list[Any] = [scenario.actuators[name] for name in gains]
        patches = {patch.appendage: patch for patch in driven}
        for appendage, patch in patches.items():
            if patch.growth_under(gains, scenario) > _NEUTRAL:
                yield (
                    f"sampled every {scenario.simulation.control_period:g} s, a gain of {self.gain:g} V/A makes a mode "
                    f"of {appendage!r} grow until the voltage limit holds it; lower the gain or the control period"
                )

    def step(self, state: Any, observation: Observation, demand: Demand) -> tuple[Any, Demand]:
        commands = dict(demand.commands)
        for name in self.driven(observation.vehicle.actuators):
            voltage = -self.gain * observation.estimate.telemetry[f"{name}.current"]
            commands[name] = commands[name] + voltage if name in commands else voltage
        return state, replace(demand, commands=commands)


def _patches(channels: Mapping[str, Channel]) -> tuple[str, ...]:
    return tuple(name for name, channel in channels.items() if channel.kind == "piezo")
