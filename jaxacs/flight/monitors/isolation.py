"""Which actuators could still explain a residual, by the interval of each kind of fault's one number."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxacs.core.extremes import maximum, minimum
from jaxacs.core.numerics import Scalar, select, sign, total
from jaxacs.core.records import Channel, Vehicle
from jaxacs.flight.monitors.balance import Balance, torque_actuators

_TINY = 1e-15


class Interval(NamedTuple):
    low: Scalar
    high: Scalar

    def narrowed(self, seen: Scalar, slope: Scalar, tolerance: Scalar) -> Interval:
        """To the values x for which slope × x is within `tolerance` of what is `seen`."""
        seen, scale = seen * sign(slope), 1 / (abs(slope) + _TINY)
        low, high = (seen - tolerance) * scale, (seen + tolerance) * scale
        return Interval(maximum(self.low, low), minimum(self.high, high))


class Hypothesis(NamedTuple):
    """The change of effectiveness, the stuck output and the bias that fit so far, if its direction `fits` at all."""

    loss: Interval
    stuck: Interval
    bias: Interval
    fits: Any

    @staticmethod
    def of(channel: Channel) -> Hypothesis:
        outputs = Interval(channel.low, channel.high)
        return Hypothesis(Interval(-1.0, 0.0), outputs, outputs, True)

    def tried(self, excess: Scalar, commanded: Scalar, time: Scalar, tolerance: Scalar, in_line: Any) -> Hypothesis:
        """Against an `excess` of impulse over what was `commanded` of it in this `time`."""
        return Hypothesis(
            self.loss.narrowed(excess, commanded, tolerance),
            self.stuck.narrowed(excess + commanded, time, tolerance),
            self.bias.narrowed(excess, time, tolerance),
            self.fits & in_line,
        )

    @property
    def remains(self) -> Any:
        return self.fits & functools.reduce(jnp.logical_or, (low <= high for low, high in self[:3]))


class FaultIsolation(NamedTuple):
    """It opens when the residual passes its threshold, and stays open for `patience` more seconds.

    Its evidence is all from after that, and so from after the fault began. The fault is `confirmed` once the residual
    has had its `streak` beyond the threshold anew. `puzzles` counts the times that no one unit could explain it.
    """

    patience: Scalar
    streak: Any
    confirmed: Any
    puzzles: Any
    suspects: Mapping[str, Hypothesis]

    @staticmethod
    def of(vehicle: Vehicle) -> FaultIsolation:
        suspects = {name: Hypothesis.of(vehicle.actuators[name]) for name in torque_actuators(vehicle)}
        return FaultIsolation(0.0, jnp.int32(0), False, jnp.int32(0), suspects)

    @property
    def is_open(self) -> Any:
        return self.patience > 0

    def points_elsewhere(self, name: str) -> Any:
        """Whether a fault of some other unit alone would explain all that it has seen, but none of this unit."""
        return self.is_open & (self.puzzles == 0) & ~self.suspects[name].remains

    def heard(
        self, balance: Balance, threshold: Scalar, vehicle: Vehicle, persistence: int, patience: Scalar, period: Scalar
    ) -> tuple[FaultIsolation, dict[str, Any], Any, Any]:
        """The next inquiry; whether each unit is accused; whether only one is; and whether to start the sums afresh."""
        suspects, size = {}, balance.residual.dot(balance.residual)
        for name, torque in torque_actuators(vehicle).items():
            arm = torque.norm()
            along = balance.residual.dot(torque) / arm
            in_line = size - along * along <= threshold * threshold
            evidence = (along / arm, balance.commanded[name], balance.time, threshold / arm, in_line)
            suspects[name] = self.suspects[name].tried(*evidence)
        left = total((jnp.where(suspect.remains, 1, 0) for suspect in suspects.values()), 0)
        is_open, is_beyond = self.is_open, size > threshold * threshold
        streak = jnp.where(is_open & is_beyond, self.streak + 1, 0)
        confirmed = self.confirmed | (streak >= persistence)
        puzzles = jnp.where(is_open, minimum(self.puzzles + (left == 0), persistence), 0)
        accused = {name: (confirmed & one.remains) | (puzzles == persistence) for name, one in suspects.items()}
        is_solved = confirmed & (left == 1) & (puzzles < persistence)

        patience = jnp.where(is_solved, 0, jnp.where(is_beyond | confirmed, patience, self.patience - period))
        afresh = jnp.where(is_open, (left == 0) | is_solved, is_beyond)
        after = select(
            afresh | ~is_open,
            FaultIsolation.of(vehicle),
            FaultIsolation(patience, streak, confirmed, puzzles, suspects),
        )
        return after._replace(patience=patience, puzzles=puzzles), accused, is_solved, afresh
