"""When the sensors read, which decides the shape of a linear model and so must be known before any case is."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from jaxacs.core.timing.delay import periods_late
from jaxacs.flight.estimators.mekf import MEKF
from jaxacs.simulation.scenario import Scenario

MAX_CYCLE = 64
DIRECTIONS = ("magnetic_field", "sun_direction", "nadir_direction")


class Timing(NamedTuple):
    """The control periods between the readings of each sensor that is used, rounded if their cycle is too long."""

    intervals: tuple[tuple[str, Fraction], ...]

    @staticmethod
    def of(scenario: Scenario) -> Timing:
        period, sensors = scenario.simulation.control_period, scenario.actual().sensors
        ratios = [(name, max(float(sensors[name].period or 0) / period, 1)) for name in used_sensors(scenario)]
        for finest in (MAX_CYCLE, 1):
            exact = Timing(tuple((name, Fraction(ratio).limit_denominator(finest)) for name, ratio in ratios))
            if exact.samples <= MAX_CYCLE:
                return exact
        powers = ((name, min(2 ** math.ceil(math.log2(ratio)), MAX_CYCLE)) for name, ratio in ratios)
        return Timing(tuple((name, Fraction(power)) for name, power in powers))

    @property
    def samples(self) -> int:
        """In the cycle after which all repeat."""
        return math.lcm(*(ratio.numerator for _, ratio in self.intervals))

    @property
    def due(self) -> dict[str, np.ndarray]:
        """At which samples of the cycle each sensor takes a reading."""
        return {name: np.diff([k // ratio for k in range(-1, self.samples)]) > 0 for name, ratio in self.intervals}

    def freshness(self, scenario: Scenario) -> dict[str, np.ndarray]:
        """By quantity, at which samples of the cycle a reading arrives, for those that do not at every one."""
        period, sensors = scenario.simulation.control_period, scenario.sensors
        fresh = {
            sensors[name].quantity: np.roll(due, periods_late(sensors[name].latency, period))
            for name, due in self.due.items()
        }
        return {quantity: arrives for quantity, arrives in fresh.items() if not arrives.all()}


def used_sensors(scenario: Scenario) -> list[str]:
    quantities = {name: sensor.quantity for name, sensor in scenario.sensors.items()}
    if isinstance(scenario.estimator, MEKF):
        return [name for name, quantity in quantities.items() if quantity in ("attitude", "rate", *DIRECTIONS)]
    return list({quantity: name for name, quantity in quantities.items() if quantity in ("attitude", "rate")}.values())
