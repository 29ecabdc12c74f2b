"""The readings' statistics against the datasheet. Bounds are four standard errors of the statistic."""

import functools

import jax
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import jaxacs
from jaxacs.core.errors import InputError
from tests.support import on_xla, scenario

ARCSEC = np.radians(1 / 3600)
SENSORS = """
[sensors.gyro]
type = "gyro"
angle_random_walk = ["0.15 deg/sqrt(h)", "0.3 deg/sqrt(h)", "0.005 deg/s/sqrt(Hz)"]
bias = ["10 deg/h", 0, "-20 deg/h"]
turn_on_bias = "5 deg/h"
bias_walk = "30 deg/h/sqrt(h)"
scale_error = [0.01, -0.02, 0.03]
misalignment = ["1 deg", "-2 deg", "3 deg"]
max_rate = 1

[sensors.twin]
type = "gyro"
angle_random_walk = "0.15 deg/sqrt(h)"
period = 0.5

[sensors.tracker]
type = "star_tracker"
boresight = [1, 2, 2]
cross_axis_noise = "5 arcsec"
boresight_noise = "40 arcsec"
misalignment = ["0.5 deg", 0, "-1 deg"]
period = 0.25
max_rate = 1
"""
SAMPLES = 40_000


def tumbling(period):
    timing = {"simulation.control_period": period, "simulation.duration": SAMPLES * period}
    return scenario(SENSORS, timing | {"controllers.pd": {"type": "none"}, "actuators": None})


@functools.cache
def flown(period):
    return jaxacs.simulate(tumbling(period))


def stack(flight, prefix, axes="xyz"):
    return np.column_stack([flight[prefix + axis] for axis in axes])


def assert_white(noise, deviations):
    """Zero mean, these deviations, and no correlation between columns or from one row to the next."""
    scaled, bound = noise / deviations, 4 / np.sqrt(len(noise))
    np.testing.assert_allclose(scaled.mean(axis=0), 0, atol=bound)
    np.testing.assert_allclose(scaled.std(axis=0), 1, atol=bound / np.sqrt(2))
    correlation = np.corrcoef(np.hstack([scaled[1:], scaled[:-1]]).T)
    np.testing.assert_allclose(correlation, np.eye(len(correlation)), atol=bound)


def gyro_noise(flight):
    askew = Rotation.from_rotvec([1, -2, 3], degrees=True).inv().apply(np.array(flight.rate))
    return stack(flight, "gyro.rate_") - askew * [1.01, 0.98, 1.03] - stack(flight, "gyro.bias_")


@pytest.mark.parametrize("period", [0.1, 0.025])
def test_gyro_has_its_two_random_walks(period):
    flight = flown(period)
    angle_walk, bias_walk = np.radians([0.15 / 60, 0.3 / 60, 0.005]), np.radians(30 / 3600 / 60)
    gained = np.hstack([gyro_noise(flight)[1:] * period, np.diff(stack(flight, "gyro.bias_"), axis=0)])
    assert_white(gained, np.r_[angle_walk, [bias_walk] * 3] * np.sqrt(period))


@pytest.mark.parametrize("period", [0.1, 0.025])
def test_a_slow_gyro_keeps_its_random_walk_and_its_own_stream(period):
    flight, every = flown(period), round(0.5 / period)
    readings = stack(flight, "twin.rate_")
    np.testing.assert_array_equal(readings, np.repeat(readings[::every], every, axis=0)[: len(readings)])
    own = (readings - flight.rate)[::every] / (np.radians(0.15 / 60) / np.sqrt(0.5))
    other = gyro_noise(flight)[::every]
    assert_white(np.hstack([own, other / other.std(axis=0)]), 1)


@pytest.mark.parametrize("period", [0.1, 0.025])
def test_tracker_has_its_noise_about_and_across_the_boresight_at_its_own_rate(period):
    flight = flown(period)
    fresh = np.asarray(flight["tracker.fresh"]) == 1
    ticks = np.arange(0, flight.time[-1] + 0.1, 0.25)
    np.testing.assert_array_equal(np.flatnonzero(fresh), np.ceil(ticks / period - 1e-9))
    mounted = jaxacs.rotation_from_wxyz(flight.quaternion) * Rotation.from_rotvec([0.5, 0, -1], degrees=True)
    errors = (mounted.inv() * jaxacs.rotation_from_wxyz(stack(flight, "tracker.attitude_", "wxyz"))).as_rotvec()
    axes = np.array([[2, 1, -2], [2, -2, 1], [1, 2, 2]]) / 3
    assert_white(errors[fresh] @ axes.T, np.array([5, 5, 40]) * ARCSEC)


def test_tracker_datasheet_has_the_same_covariance():
    covariance = tumbling(0.1).vehicle.sensors["tracker"].covariance.to_array()
    boresight = np.array([1, 2, 2]) / 3
    np.testing.assert_allclose(covariance / ARCSEC**2, 25 * np.eye(3) + 1575 * np.outer(boresight, boresight))


def test_each_case_draws_its_own_turn_on_bias():
    base = tumbling(0.1).set("simulation.duration", 0.1).set("sensors.gyro.bias_walk", 0.0)

    def first_bias(case):
        flight = jaxacs.simulate(base.set("simulation.case", case))
        return [flight[f"gyro.bias_{axis}"][0] for axis in "xyz"]

    biases = np.column_stack(jax.jit(jax.vmap(first_bias))(np.arange(4000, dtype=np.uint32)))
    assert_white(biases / ARCSEC - [10, 0, -20], 5)


def test_gyro_saturates_and_tracker_goes_blind_above_their_rates():
    speeds = np.linalg.norm(flown(0.1).rate, axis=1)
    limited = tumbling(0.1).set("sensors.gyro.max_rate", 0.02).set("sensors.tracker.max_rate", speeds.mean())
    flight = jaxacs.simulate(limited)
    np.testing.assert_array_equal(stack(flight, "gyro.rate_"), stack(flown(0.1), "gyro.rate_").clip(-0.02, 0.02))
    slow = speeds <= speeds.mean()
    assert 0.1 < slow.mean() < 0.9
    np.testing.assert_array_equal(flight["tracker.fresh"], flown(0.1)["tracker.fresh"] * slow)


def test_absent_noise_draws_nothing():
    ideal = scenario('[sensors]\ngyro = { type = "gyro", bias = 0.01 }\ntracker = { type = "star_tracker" }')
    assert "erf_inv" not in on_xla(jaxacs.evaluate).lower(ideal).as_text()


def test_latency_is_limited_and_its_rounding_is_announced():
    with pytest.raises(InputError, match=r"sensors\.gyro\.latency: found 200 s; the limit is 1000 control periods"):
        scenario(SENSORS, {"sensors.gyro.latency": 200})
    warnings = scenario(SENSORS, {"sensors.twin": None, "sensors.gyro.latency": 0.25}).warnings()
    assert warnings == ["sensors.gyro: its latency of 0.25 s is flown as 0.3 s, a whole number of control periods"]
    assert scenario(SENSORS, {"sensors.twin": None, "sensors.gyro.latency": 0.3}).warnings() == []
