"""A cold filter with a gate, on a slewing vehicle whose two trackers and gyro go wrong. One compile serves all."""

import numpy as np
import pytest
from scipy import stats

import jaxacs
from jaxacs.core.errors import InputError
from jaxacs.engine import Engine
from jaxacs.simulation.checks.idealisations import idealisations
from jaxacs.synthesis.linear.omissions import generalities, omissions
from tests.support import scenario

GUARDED = """
[sensors]
gyro = { type = "gyro", angle_random_walk = "0.15 deg/sqrt(h)", turn_on_bias = "30 deg/h", bias_walk = 1e-6 }
fine = { type = "star_tracker", cross_axis_noise = "5 arcsec", boresight_noise = "40 arcsec", period = 0.1 }
spare = { type = "star_tracker", cross_axis_noise = "60 arcsec", period = 1, latency = 0.2 }

[faults]
askew = { type = "sensor_bias", sensor = "fine", bias = [0.05, 0, 0.02], start = 98, end = 99 }
frozen = { type = "sensor_stuck", sensor = "fine", start = 98, end = 99 }
dark = { type = "sensor_outage", sensor = "fine", start = 98, end = 99 }
absent = { type = "sensor_outage", sensor = "spare", start = 98, end = 99 }
kick = { type = "sensor_bias", sensor = "gyro", bias = ["1 rad/s", "-2 rad/s", "1 rad/s"], start = 98, end = 99 }
jammed = { type = "sensor_stuck", sensor = "gyro", start = 98, end = 99 }

[estimator]
type = "mekf"
start = "cold"
persistence = 4
"""
CASES, TIME = 200, np.arange(601) / 10
ORBIT = {"orbit.semi_major_axis": "7000 km"}
FIELD = {"type": "magnetometer", "noise": 1e-7}


def guarded(changes=None):
    return scenario(GUARDED, {"simulation.duration": 60} | (changes or {}))


def record(study, case):
    flight = jaxacs.simulate(study.set("simulation.case", case))
    return {name.removeprefix("estimator."): flight[name] for name in flight.columns if "estimator." in name} | {
        name: flight.metrics[name] for name in ("mean_nees", "time_without_fix", "filter_restarts")
    }


def flown(changes=None, **faults):
    times = {f"faults.{name}.{key}": t for name, span in faults.items() for key, t in zip(("start", "end"), span)}  # noqa: B905
    return Engine("kernel").map(record, (guarded(times | (changes or {})),), (np.arange(CASES, dtype="u4"),), CASES)


def during(start, end=60.1):
    return slice(round(start * 10), round(end * 10))


def degrees_off(flights):
    return np.degrees(np.linalg.norm([flights[f"error_{axis}"] for axis in "xyz"], axis=0))


def assert_consistent(nees):
    """The mean over cases lies within bounds that a consistent filter breaks, at any sample, one time in 100."""
    low, high = np.array(stats.chi2.interval(1 - 0.01 / nees.shape[1], 3 * CASES)) / CASES
    assert low < nees.mean(axis=0).min() <= nees.mean(axis=0).max() < high


def assert_only_during(flag, start, end, slack=0.35):
    """The slack is for the filter's lag of 0.2 s, and one sample."""
    assert flag[:, during(start + slack, end)].all()
    assert not flag[:, during(0, max(start - 0.1, 0))].any() and not flag[:, during(end + slack)].any()


def test_with_sound_sensors_it_is_consistent_from_its_first_reading_and_raises_no_alarm():
    flights = flown()
    assert_consistent(flights["nees"][:, during(0.2)])
    assert not any(flights[name].any() for name in ("fine_rejected", "spare_rejected", "gyro_rejected", "restarts"))
    np.testing.assert_allclose(flights["time_without_fix"], 0.15)


def test_until_its_first_fix_it_knows_nothing_and_that_time_does_not_count():
    dark = {"dark": (0, 20), "absent": (0, 20)}
    flights, turned = flown(**dark), flown({"initial.quaternion": [0, 0.6, 0, 0.8]}, **dark)
    assert_only_during(flights["lost"], 0, 20)
    # It starts out believing the identity, so its error is the true attitude, less 0.3 s of the rate.
    np.testing.assert_allclose(degrees_off(flights)[:, 0], 120, atol=1)
    np.testing.assert_allclose(degrees_off(turned)[:, 0], 180, atol=1)
    counted = (1 - flights["lost"]) * np.r_[0.5, np.ones(599), 0.5]
    np.testing.assert_allclose(flights["mean_nees"], np.average(flights["nees"], 1, counted))
    assert_consistent(flights["nees"][:, during(20.3)])


def test_with_no_fix_at_all_there_is_no_nees():
    flights = flown(dark=(0, 99), absent=(0, 99))
    assert np.isnan(flights["mean_nees"]).all() and np.isfinite(flights["nees"]).all()
    np.testing.assert_allclose(flights["time_without_fix"], 60)


def test_outliers_are_as_good_as_no_readings():
    misled, blind = flown(askew=(10, 13), absent=(0, 99)), flown(dark=(10, 13), absent=(0, 99))
    np.testing.assert_allclose(misled["error_x"], blind["error_x"], atol=1e-15)
    assert not misled["fine_rejected"].any() and not misled["restarts"].any()


def test_a_sensor_that_another_contradicts_is_dropped_until_it_agrees_again():
    flights = flown(askew=(10, 30))
    assert_only_during(flights["fine_rejected"], 14, 34, slack=0.5)
    assert not flights["restarts"].any() and not flights["lost"][:, during(1)].any()
    assert_consistent(flights["nees"][:, during(1)])


def test_a_stuck_sensor_is_dropped_before_it_misleads():
    flights = flown(frozen=(5, 30), absent=(0, 99))
    assert_only_during(flights["fine_rejected"], 5.2, 30)
    assert not flights["restarts"].any()
    assert_consistent(flights["nees"][:, during(1)])


@pytest.mark.parametrize("absent", [(98, 99), (0, 99)], ids=["two trackers", "one"])
def test_it_recovers_from_a_real_jump(absent):
    flights = flown(kick=(20, 20.5), absent=absent)  # the gyro reports a turn of 70° that never was
    assert degrees_off(flights)[:, during(21, 23)].min() > 60
    assert (flights["filter_restarts"] == 1).all() and not flights["lost"][:, during(25.5)].any()
    assert_consistent(flights["nees"][:, during(26)])


def test_it_learns_a_gyro_bias_that_has_jumped_by_sixty_standard_deviations():
    flights = flown({"faults.kick.bias": ["0.5 deg/s", 0, 0]}, kick=(20, 99))
    np.testing.assert_allclose(np.degrees(flights["bias_x"][:, -1].mean()), 0.5, atol=0.003)
    assert_consistent(flights["nees"][:, during(30)])


def test_while_the_gyro_is_stuck_the_trackers_give_the_rate():
    flights = flown({"estimator.rate_walk": "2 deg/s**1.5"}, jammed=(15, 40))
    assert_only_during(flights["gyro_rejected"], 15.2, 40)
    assert degrees_off(flights)[:, during(20, 40)].max() < 0.5
    assert_consistent(flights["nees"][:, during(45)])


def test_a_cold_start_is_given_no_fix():
    assert not any("fix" in text for text in idealisations(guarded()))
    assert any("fix" in text for text in idealisations(guarded({"estimator.start": "handover"})))


def test_margins_name_what_they_leave_out():
    assert list(omissions(guarded({"faults": None}))) == []
    assert "the filter's gate and restarts" in generalities(guarded())
    changes = ORBIT | {"sensors.m": FIELD, "estimator.magnetometer_bias": 1e-6, "estimator.gyro_scale_error": 0.01}
    named = set(omissions(guarded(changes)))
    assert {"the filter's estimate of the offset of sensors.m", "estimator.gyro_scale_error"} <= named


def test_margins_name_the_nonlinearities_of_hardware():
    wheel = {"type": "wheel", "axis": [1, 0, 0], "inertia": 0.01, "coulomb_friction": 1e-3}
    tracker = {"type": "star_tracker", "boresight": [0, 0, 1], "max_rate": 0.1, "cross_axis_noise": 1e-5}
    named = set(omissions(guarded({"actuators.a": wheel, "actuators.b": wheel, "sensors.extra": tracker})))
    assert {"the dry friction of a, b", "the limit on the rate of extra"} <= named


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (ORBIT | {"sensors.fine": FIELD, "sensors.spare": FIELD, "faults": None}, "start: .*never give a first"),
        ({"estimator.magnetometer_bias": "1 uT"}, "magnetometer_bias: there is no sensor"),
        ({"estimator.gate": 1}, "gate: .*at least 3"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=f"estimator.{message}"):
        guarded(changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sensors.gyro.scale_error": 0.01}, "give estimator.gyro_scale_error"),
        (ORBIT | {"sensors.m": FIELD, "truth": {"sensors.m.bias": [1e-6, 0, 0]}}, "give estimator.magnetometer_bias"),
        ({"indices.known.type": "ake"}, "indices.known counts the time before the first fix"),
        ({"sensors.c.type": "coarse_sun_sensor", "estimator.start": "handover"}, "surer than it should be"),
    ],
)
def test_what_it_does_not_model_is_warned_of(changes, message):
    assert guarded({"faults": None}).warnings() == []
    (warning,) = guarded({"faults": None} | changes).warnings()
    assert message in warning
