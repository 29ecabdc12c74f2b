"""The sensors and the estimator to first order: from the true angles and rates to the estimated ones."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy

from jaxacs.core.errors import RunError
from jaxacs.core.geometry.turns import small_turn
from jaxacs.core.geometry.vectors import Mat3, Vec3
from jaxacs.core.numerics import cast
from jaxacs.core.timing.delay import periods_late
from jaxacs.flight.estimators.covariance import Covariance, GyroNoise
from jaxacs.flight.estimators.mekf import MEKF
from jaxacs.simulation.scenario import Scenario
from jaxacs.synthesis.linear.plant import on_the_host, steady_view
from jaxacs.synthesis.linear.system import System
from jaxacs.truth.sensors.triads import Triad

MAX_CYCLE = 64
MAX_STATES = 600
DIRECTIONS = ("magnetic_field", "sun_direction", "nadir_direction")
_SETTLING_SAMPLES = 100_000
# What the filter cannot see, or has stopped correcting, would otherwise be a pole on the unit circle.
_LEAK = 1e-6


class _Filter(NamedTuple):
    """The `mekf` once settled. `gains` take the attitude's residual to the corrections of attitude and bias."""

    lag: int
    gains: np.ndarray


def intervals(scenario: Scenario) -> dict[str, Fraction]:
    """The control periods between the readings of each sensor that is used, rounded if their cycle is too long."""
    period, sensors = scenario.simulation.control_period, scenario.actual().sensors
    ratios = {name: max(float(sensors[name].period or 0) / period, 1) for name in _used(scenario)}
    for finest in (MAX_CYCLE, 1):
        exact = {name: Fraction(ratio).limit_denominator(finest) for name, ratio in ratios.items()}
        if _cycle(exact) <= MAX_CYCLE:
            return exact
    return {name: Fraction(min(2 ** math.ceil(math.log2(ratio)), MAX_CYCLE)) for name, ratio in ratios.items()}


def freshness(scenario: Scenario) -> dict[str, np.ndarray]:
    """By quantity, at which samples of the sensors' cycle a reading arrives, for those that do not at every one."""
    period, sensors, due = scenario.simulation.control_period, scenario.actual().sensors, _due(intervals(scenario))
    fresh = {sensors[name].quantity: np.roll(due[name], periods_late(sensors[name].latency, period)) for name in due}
    return {quantity: arrives for quantity, arrives in fresh.items() if not arrives.all()}


def linearise_sensing(scenario: Scenario) -> list[System]:
    """A discrete system for each sample of the sensors' cycle. Any estimator but the `mekf` is taken as `direct`."""
    if not (every := intervals(scenario)):
        return [System.gain(np.eye(6))]
    period, sensors = scenario.simulation.control_period, jax.tree.map(np.asarray, scenario.actual().sensors)
    due = _due(every)
    delays = {name: periods_late(sensors[name].latency, period) for name in every}
    named = {sensors[name].quantity: name for name in every}
    gyro, tracker = named.get("rate"), named.get("attitude")
    frame_rate, directions = steady_view(scenario, [quantity for quantity in DIRECTIONS if quantity in named])
    carried, settled = np.cross(np.eye(3), frame_rate), _settled(scenario, due, frame_rate, directions)

    def depth(name: str | None) -> int:
        return 0 if name is None else max(delays[name], not due[name].all())

    # How many earlier readings are remembered, and the filter's attitude and bias.
    depths = (settled.lag, settled.lag + 1, 2) if settled else (depth(tracker), depth(gyro), 0)
    if (order := 3 * sum(depths)) > MAX_STATES:
        raise RunError(f"the sensors' latencies take {order:,} states, and the limit is {MAX_STATES}")

    def sample(k: int) -> System:
        # Each quantity is a block of three rows, which gives it from the states and the inputs.
        *blocks, angles, rates = np.split(np.eye(order + 6), order // 3 + 2)
        attitudes, spins, belief = blocks[: depths[0]], blocks[depths[0] : sum(depths[:2])], blocks[sum(depths[:2]) :]
        spin = _distortion(sensors.get(gyro)) @ (rates + carried @ angles)
        spins = [spins[0] if gyro and not due[gyro][k] else spin, *spins]
        attitudes = [attitudes[0] if tracker and not settled and not due[tracker][k] else angles, *attitudes]
        late = delays.get(gyro or "", 0)
        attitude, spin = attitudes[delays.get(tracker or "", 0)], spins[late]
        if settled:
            # The filter spans the whole time between the gyro's readings by the trapezoid rule.
            held = np.roll(due[gyro or ""], settled.lag - k)[::-1].argmax()
            mean = (spins[-2] + spins[-1]) / 2 + (spins[-2] - spins[-1]) * held / 2
            belief = _filtered(belief, attitudes[-1], mean, settled.gains[k], carried, period)
            attitude, spin = belief[0], spin - belief[1]
            for age in reversed(range(settled.lag)):
                between = (spins[max(age, late)] + spins[max(age + 1, late)]) / 2
                attitude = _turned(attitude, between - belief[1], carried, period)
        rows = np.vstack([*attitudes[:-1], *spins[:-1], *belief, attitude, spin - carried @ attitude])
        return System(*(block for part in np.vsplit(rows, [order]) for block in np.hsplit(part, [order])))

    return [sample(k) for k in range(_cycle(every))]


def _used(scenario: Scenario) -> list[str]:
    quantities = {name: sensor.quantity for name, sensor in scenario.sensors.items()}
    if isinstance(scenario.estimator, MEKF):
        return [name for name, quantity in quantities.items() if quantity in ("attitude", "rate", *DIRECTIONS)]
    return list({quantity: name for name, quantity in quantities.items() if quantity in ("attitude", "rate")}.values())


def _due(every: Mapping[str, Fraction]) -> dict[str, np.ndarray]:
    """At which samples of the cycle each sensor takes a reading."""
    return {name: np.diff([k // ratio for k in range(-1, _cycle(every))]) > 0 for name, ratio in every.items()}


def _cycle(every: Mapping[str, Fraction]) -> int:
    return math.lcm(*(ratio.numerator for ratio in every.values()))


def _distortion(gyro: Any) -> np.ndarray:
    if not isinstance(gyro, Triad):
        return np.eye(3)
    return on_the_host(lambda: np.array(list(gyro.distorted(Vec3.from_array(np.eye(3)), None))))


def _turned(attitude: np.ndarray, spin: np.ndarray, carried: np.ndarray, period: float) -> np.ndarray:
    half = scipy.linalg.expm(-carried * period / 2)
    return half @ (half @ attitude + spin * period)


def _filtered(belief: Any, seen: np.ndarray, spin: Any, gain: np.ndarray, carried: np.ndarray, period: float) -> list:
    attitude, bias = belief
    attitude = _turned(attitude, spin - bias, carried, period)
    corrections = np.vsplit((gain + _LEAK * np.eye(6, 3)) @ (seen - attitude), 2)
    return [attitude + corrections[0], bias * (1 - _LEAK) + corrections[1]]


def _settled(
    scenario: Scenario, due: Mapping[str, np.ndarray], frame_rate: np.ndarray, directions: Mapping[str, np.ndarray]
) -> _Filter | None:
    vehicle, estimator = jax.tree.map(np.asarray, scenario).vehicle, scenario.actual().estimator
    if not isinstance(estimator, MEKF):
        return None
    lag = max(periods_late(sheet.latency, vehicle.period) for sheet in vehicle.sensors.values())
    information = np.zeros((len(next(iter(due.values()))), 3, 3))
    for name, fresh in due.items():
        if (sheet := vehicle.sensors[name]).quantity != "rate" and sheet.covariance is not None:
            seen = np.cross(np.eye(3), directions[sheet.quantity]) if sheet.quantity in directions else np.eye(3)
            information[np.roll(fresh, lag)] += seen.T @ np.linalg.solve(sheet.covariance.to_array(), seen)

    def gains() -> np.ndarray:
        variances = (estimator.initial_error * estimator.initial_error, 0.0, estimator.bias_variance(vehicle))
        attitude, cross, bias = map(Mat3.diagonal, variances)
        first = Covariance(attitude, cross, bias)
        return np.asarray(_steady_gains(first, information, frame_rate, estimator.gyro_noise(vehicle)))

    return _Filter(lag, on_the_host(gains))


@jax.jit
def _steady_gains(first: Covariance, information: jax.Array, frame_rate: jax.Array, noise: GyroNoise) -> jax.Array:
    """The filter's own covariance, run on until it repeats with the sensors' cycle."""
    turn = small_turn(Vec3.from_array(frame_rate) * noise.period)

    def sample(before: Covariance, fresh: jax.Array) -> tuple[Covariance, jax.Array]:
        now, onward = before.propagated(turn, noise.period, noise).updated(Mat3.from_array(fresh), noise)
        return onward, jnp.vstack([now.attitude.to_array(), now.cross.T.to_array()]) @ fresh

    def cycle(_: Any, last: tuple[Covariance, jax.Array]) -> tuple[Covariance, jax.Array]:
        return jax.lax.scan(sample, last[0], information)

    start = cast(first, jnp.float64), jnp.zeros((len(information), 6, 3))
    return jax.lax.fori_loop(0, _SETTLING_SAMPLES // len(information), cycle, start)[1]
