"""Any control law, with notch filters and a roll-off on its torque: the structural, or bending, filters."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.core.geometry.vectors import PerAxis
from jaxacs.core.modelling.columns import Column
from jaxacs.core.modelling.fields import GAIN, number, parts
from jaxacs.core.modelling.forms import PER_AXIS, as_array
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.modelling.model import Model, walk
from jaxacs.core.numerics import Scalar, every
from jaxacs.core.records import Delivery, Demand, Observation, Vehicle
from jaxacs.core.timing.biquad import BiquadState, butterworth, is_below_nyquist, notch
from jaxacs.flight.controllers.wrapper import Wrapper

MAX_NOTCHES = 16


class Notch(Model):
    """(s² + 2ζω₀s/depth + ω₀²)/(s² + 2ζω₀s + ω₀²), by Tustin's rule, with ω₀ and 2ζω₀ ≈ width prewarped.

    As it flies, its gain is exactly 1/depth at `frequency`, and 1 at zero. Its squared gain is halfway between those,
    (1 + 1/depth²)/2, at two frequencies that are exactly `width` apart. They are the −3 dB points of a deep notch.
    """

    frequency: PerAxis = number("The centre, below the Nyquist frequency.", "rad/s", PER_AXIS, above=0)
    depth: PerAxis = number(
        'The attenuation at the centre: "20 dB", or 10, is a gain of 0.1. "0 dB" leaves an axis alone.',
        GAIN,
        PER_AXIS,
        min=1,
    )
    width: PerAxis = number("The whole width, less than the Nyquist frequency.", "rad/s", PER_AXIS, above=0)

    def check(self, scenario: AnyScenario) -> None:
        _require_below_nyquist(scenario, self, "frequency", "width")

    def cautions_of_draws(self, scenario: AnyScenario, draws: Callable[[], Mapping[str, Any]]) -> Iterator[str]:
        return _nyquist_warnings(scenario, self, draws, "frequency", "width")


class FilteredState(NamedTuple):
    base: Any
    notches: tuple[BiquadState, ...]
    roll_off: BiquadState | None


class Filtered(Wrapper):
    """τ = the base law's torque through each notch, and then through a second-order Butterworth low-pass.

    The filters start at rest. Commands that the base law gives to actuators directly are not filtered.
    """

    type = "filtered"
    notches: Mapping[str, Notch] = parts(f"Up to {MAX_NOTCHES}, in series.", Notch)
    roll_off: PerAxis | None = number(
        "Where the low-pass is 3 dB down, below the Nyquist frequency; there is none, if not given.",
        "rad/s",
        PER_AXIS,
        default=None,
        above=0,
    )

    @property
    def statuses(self) -> tuple[str, ...]:
        return (*self.base.statuses, "above_nyquist")

    @property
    def reads_the_estimate(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.base.reads_the_estimate

    @property
    def demands_torque(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.base.demands_torque

    def check(self, scenario: AnyScenario) -> None:
        if len(self.notches) > MAX_NOTCHES:
            raise InputError(f"found {len(self.notches)}; give up to {MAX_NOTCHES}", "notches")
        if self.roll_off is not None:
            _require_below_nyquist(scenario, self, "roll_off")

    def cautions_of_draws(self, scenario: AnyScenario, draws: Callable[[], Mapping[str, Any]]) -> Iterator[str]:
        return _nyquist_warnings(scenario, self, draws, "roll_off")

    def init(self, vehicle: Vehicle) -> FilteredState:
        notches = tuple(BiquadState.at_rest() for _ in self.notches)
        return FilteredState(self.base.init(vehicle), notches, None if self.roll_off is None else BiquadState.at_rest())

    def step(self, state: FilteredState, observation: Observation) -> tuple[FilteredState, Demand]:
        base, demand = self.base.step(state.base, observation)
        torque, period, notches, roll_off = demand.torque, observation.clock.period, [], state.roll_off
        for one, before in zip(self.notches.values(), state.notches, strict=True):
            after, torque = notch(before, torque, one.frequency, one.depth, one.width, period)
            notches.append(after)
        if self.roll_off is not None and roll_off is not None:
            roll_off, torque = butterworth(roll_off, torque, self.roll_off, period)
        state = self.amended(FilteredState(base, tuple(notches), roll_off), torque - demand.torque)
        # The torque is then NaN, but a modulator would take that for an order not to fire.
        status = jnp.where(self._is_below_nyquist(period), demand.status, len(self.statuses))
        return state, replace(demand, torque=torque, status=status)

    def adapt(
        self, state: FilteredState, observation: Observation, demand: Demand, delivery: Delivery
    ) -> FilteredState:
        # The demand is the filtered one, so the delivery falls short of it by saturation alone, and not by any lag.
        return state._replace(base=self.base.adapt(state.base, observation, demand, delivery))

    def describe_columns(self, scenario: AnyScenario) -> Mapping[str, Column]:
        return self.base.describe_columns(scenario)

    def columns(self, state: FilteredState, observation: Observation) -> Mapping[str, Scalar]:
        return self.base.columns(state.base, observation)

    def _is_below_nyquist(self, period: Scalar) -> Any:
        frequencies = self.roll_off, [(one.frequency, one.width) for one in self.notches.values()]
        return every(is_below_nyquist(frequency, period) for frequency in jax.tree.leaves(frequencies))


def _require_below_nyquist(scenario: AnyScenario, model: Model, *keys: str) -> None:
    period = scenario.simulation.control_period
    for key in keys:
        if not is_below_nyquist(highest := np.max(as_array(getattr(model, key))), period):
            found = f"found {highest / (2 * np.pi):.6g} Hz, which is not below {_nyquist_frequency(period)}"
            raise InputError(f"{found}; lower it, or set simulation.control_period below {np.pi / highest:.3g} s", key)


def _nyquist_warnings(
    scenario: AnyScenario, model: Model, draws: Callable[[], Mapping[str, Any]], *keys: str
) -> Iterator[str]:
    period, own = scenario.simulation.control_period, next(path for path, one in walk(scenario) if one is model)
    for key in keys:
        if (path := f"{own}.{key}") in scenario.drawn() and not np.all(is_below_nyquist(draws()[path], period)):
            found = f"some draws of its {key} are not below {_nyquist_frequency(period)}"
            yield f"{found}, and those cases fail; narrow the draws, or shorten simulation.control_period"


def _nyquist_frequency(period: float) -> str:
    return f"the Nyquist frequency, {0.5 / period:.6g} Hz"
