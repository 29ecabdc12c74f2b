"""How far a filter trusts each sensor, from how its readings have fared."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxacs.core.numerics import Scalar, every, limited
from jaxacs.core.records import Measurement

FEWEST_READINGS = 3
"""It takes at least so many to judge a sensor."""


class Repeats(NamedTuple):
    """A sensor's last value, and how many fresh readings in a row have had it. Noise never repeats to the last bit."""

    value: Any
    times: Scalar = 0.0

    @property
    def stuck(self) -> Any:
        return self.times >= FEWEST_READINGS

    def after(self, reading: Measurement) -> Repeats:
        same = every(new == old for new, old in zip(reading.value, self.value, strict=True))
        return Repeats(reading.value, jnp.where(same, jnp.where(reading.fresh, self.times + 1, self.times), 0))


class SensorHealth(NamedTuple):
    """A sensor's record at the gate, in shares of the time that it takes to judge it.

    `doubt` rises with each reading outside the gate and falls with each inside. The sensor is `dropped` from when
    that reaches 1 until it is 0 again. `credit` is 1 when a reading is used, and runs out with time. One that has given
    an impossible reading since its doubt was last 0 is `at_fault`, so it cannot be the filter that is wrong.
    """

    doubt: Scalar = 0.0
    dropped: Any = False
    credit: Scalar = 0.0
    at_fault: Any = False

    @property
    def vouches(self) -> Any:
        """Whether it has lately agreed with the estimate."""
        return self.credit > 0

    @property
    def may_dispute(self) -> Any:
        """Whether it has disagreed for long enough, and credibly, to call the estimate into question."""
        return self.dropped & ~self.at_fault

    def after(
        self, heard: Any, agrees: Any, plausible: Any, reading_share: Scalar, period_share: Scalar
    ) -> SensorHealth:
        """One period later. The shares are those of the time between its readings, and of the period."""
        step = jnp.where(heard, jnp.where(agrees, -reading_share, reading_share), 0)
        doubt = limited(self.doubt + step, 0, 1)
        # Half a reading of slack keeps rounding from deciding the count.
        dropped = (doubt > 1 - reading_share / 2) | (self.dropped & (doubt > reading_share / 2))
        credit = jnp.where(heard & agrees & ~dropped, 1, self.credit - period_share)
        at_fault = (self.at_fault | (heard & jnp.logical_not(plausible))) & (doubt > reading_share / 2)
        return SensorHealth(doubt, dropped, credit, at_fault)
