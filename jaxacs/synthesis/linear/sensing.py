"""The sensors and the estimator to first order: from the true angles and rates to the estimated ones."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.errors import RunError
from jaxacs.core.geometry.turns import small_turn
from jaxacs.core.geometry.vectors import Mat3, Vec3
from jaxacs.core.jaxprs import in_loops
from jaxacs.core.numerics import cast, some
from jaxacs.core.timing.delay import periods_late
from jaxacs.flight.estimators.covariance import Covariance, GyroNoise
from jaxacs.flight.estimators.mekf import MEKF
from jaxacs.simulation.flight import Flight
from jaxacs.synthesis.linear.periodic import sampled
from jaxacs.synthesis.linear.plant import steady_view
from jaxacs.synthesis.linear.system import System
from jaxacs.synthesis.linear.timing import DIRECTIONS, Timing
from jaxacs.truth.faults.sensor import SensorCondition
from jaxacs.truth.sensors.triads import Triad

MAX_STATES = 600
_SETTLING_SAMPLES = 100_000
# What the filter cannot see, or has stopped correcting, would otherwise be a pole on the unit circle.
_LEAK = 1e-6


class _Gains(NamedTuple):
    """The settled `mekf` corrects its attitude and bias by `on_truth` × the angles less `on_estimate` × its own.

    The two differ if it believes a sensor that is stuck.
    """

    on_truth: jax.Array
    on_estimate: jax.Array


class _Moment(NamedTuple):
    """One sample of the cycle: whether the gyro and the tracker read, and how old the filter's gyro reading is."""

    has_rate: Any
    has_attitude: Any
    held: Any
    gains: _Gains | None


def linear_sensing(flight: Flight, timing: Timing, conditions: Mapping[str, SensorCondition]) -> System:
    """A discrete system for each sample of the sensors' cycle. Any estimator but the `mekf` is taken as `direct`."""
    if not (due := timing.due):
        return jax.tree.map(lambda matrix: jnp.asarray(matrix)[None], System.gain(np.eye(6)))
    period, sensors = flight.actual.simulation.control_period, flight.actual.sensors
    named = {sensors[name].quantity: name for name in due}
    gyro, tracker = named.get("rate", ""), named.get("attitude", "")
    delays = {"": 0} | {name: periods_late(sensors[name].latency, period) for name in due}
    reads = {"": np.ones(timing.samples, bool), **due}
    working = {"": 1.0} | {name: jnp.where(conditions[name].stuck | conditions[name].silent, 0, 1.0) for name in due}
    frame_rate, directions = steady_view(flight.actual, [quantity for quantity in DIRECTIONS if quantity in named])
    carried = _crossing(frame_rate)
    half_turn = sampled(System(-carried, jnp.zeros((3, 0)), None, None), period / 2).a

    # How many earlier attitudes and rates are remembered, and the filter's attitude and bias.
    lag, gains = 0, None
    depths = [*(max(delays[name], not reads[name].all()) for name in (tracker, gyro)), 0]
    if isinstance(estimator := flight.actual.estimator, MEKF):
        lag = max(periods_late(sensor.latency, period) for sensor in sensors.values())
        gains, depths = _settled(flight, estimator, due, lag, conditions, frame_rate, directions), [lag, lag + 1, 2]
    if (order := 3 * sum(depths)) > MAX_STATES:
        raise RunError(f"the sensors' latencies take {order:,} states, and the limit is {MAX_STATES}")

    def turned(attitude: jax.Array, spin: jax.Array) -> jax.Array:
        return half_turn @ (half_turn @ attitude + spin * period)

    @in_loops
    def sample(now: _Moment) -> System:
        # Each quantity is a block of three rows, which gives it from the states and the inputs.
        blocks = jnp.eye(order + 6).reshape(-1, 3, order + 6)
        (attitudes, spins, belief), (angles, rates) = jnp.split(blocks[:-2], np.cumsum(depths[:2])), blocks[-2:]
        spins = _taken(spins, _distortion(sensors.get(gyro)) @ (rates + carried @ angles) * working[gyro], now.has_rate)
        spin = spins[delays[gyro]]
        if now.gains is None:
            attitudes = _taken(attitudes, angles * working[tracker], now.has_attitude)
            attitude = attitudes[delays[tracker]]
        else:
            attitudes = _taken(attitudes, angles, True)
            # The filter spans the whole time between the gyro's readings by the trapezoid rule.
            mean = (spins[-2] + spins[-1]) / 2 + (spins[-2] - spins[-1]) * now.held / 2
            attitude = turned(belief[0], mean - belief[1])
            corrections = now.gains.on_truth @ attitudes[-1] - now.gains.on_estimate @ attitude
            belief = jnp.stack([attitude + corrections[:3], belief[1] * (1 - _LEAK) + corrections[3:]])
            known = spins[np.maximum(np.arange(lag, -1, -1), delays[gyro])] - belief[1][None]
            attitude, _ = jax.lax.scan(lambda *step: (turned(*step), None), belief[0], (known[1:] + known[:-1]) / 2)
            spin = spin - belief[1]
        rows = jnp.concatenate([attitudes[:-1], spins[:-1], belief, jnp.stack([attitude, spin - carried @ attitude])])
        return System.partitioned(rows.reshape(-1, order + 6), order)

    held = [np.roll(reads[gyro], lag - k)[::-1].argmax() for k in range(timing.samples)]
    return jax.lax.map(sample, _Moment(reads[gyro], reads[tracker], np.array(held, float), gains))


def _taken(earlier: jax.Array, reading: jax.Array, is_due: Any) -> jax.Array:
    """A sensor's readings, the newest first. If none is due it repeats its last."""
    return jnp.concatenate([(jnp.where(is_due, reading, earlier[0]) if len(earlier) else reading)[None], earlier])


def _crossing(vector: jax.Array) -> jax.Array:
    return Mat3.skew(Vec3.from_array(vector)).to_array()


def _distortion(gyro: Any) -> jax.Array:
    axes = jnp.eye(3)
    return jnp.stack(list(gyro.distorted(Vec3.from_array(axes), None))) if isinstance(gyro, Triad) else axes


def _settled(
    flight: Flight,
    estimator: MEKF,
    due: Mapping[str, np.ndarray],
    lag: int,
    conditions: Mapping[str, SensorCondition],
    frame_rate: jax.Array,
    directions: Mapping[str, jax.Array],
) -> _Gains:
    """For each sample of the cycle."""
    vehicle, is_misled = flight.nominal.vehicle, []
    heard = true = jnp.zeros((len(next(iter(due.values()))), 3, 3))
    for name, fresh in due.items():
        if (sheet := vehicle.sensors[name]).quantity != "rate" and sheet.covariance is not None:
            seen = _crossing(directions[sheet.quantity]) if sheet.quantity in directions else jnp.eye(3)
            information = seen.T @ sheet.covariance.inverse().to_array() @ seen
            own = jnp.where(conditions[name].silent, 0, np.roll(fresh, lag)[:, None, None] * information[None])
            heard, true = heard + own, true + jnp.where(conditions[name].stuck, 0, own)
            is_misled.append(conditions[name].stuck)
    variances = (estimator.initial_error * estimator.initial_error, estimator.bias_variance(vehicle))
    first = Covariance.independent(*map(Mat3.diagonal, variances))
    shared = _steady_covariance(first, heard, frame_rate, estimator.gyro_noise(vehicle))
    leak = _LEAK * np.eye(6, 3)[None]
    return _Gains(shared @ true + jnp.where(some(is_misled), 0, leak), shared @ heard + leak)


def _steady_covariance(first: Covariance, information: jax.Array, frame_rate: jax.Array, noise: GyroNoise) -> jax.Array:
    """The filter's own, run on until it repeats with the sensors' cycle: its attitude's columns at each sample."""
    turn = small_turn(Vec3.from_array(frame_rate) * noise.period)

    def sample(before: Covariance, fresh: jax.Array) -> tuple[Covariance, jax.Array]:
        now, onward = before.propagated(turn, noise.period, noise).updated(Mat3.from_array(fresh), noise)
        return onward, jnp.vstack([now.attitude.to_array(), now.cross.T.to_array()])

    @jax.checkpoint  # pyright: ignore[reportPrivateImportUsage]
    def stretch(before: Covariance, _: None) -> tuple[Covariance, None]:
        return jax.lax.scan(lambda *step: (sample(*step)[0], None), before, jnp.tile(information, (cycles, 1, 1)))

    # In stretches of about √samples, which bounds the memory of reverse mode.
    cycles = math.ceil(math.sqrt(_SETTLING_SAMPLES) / len(information))
    count = _SETTLING_SAMPLES // (cycles * len(information))
    settled, _ = jax.lax.scan(stretch, cast(first, jnp.float64), length=count)
    return jax.lax.scan(sample, settled, information)[1]
