"""Ideal sensors in a closed loop, so that each reading can be compared exactly with the truth."""

import numpy as np
import pytest

import jaxacs
from jaxacs.core.errors import InputError
from jaxacs.core.modelling.forms import Choice
from tests.support import scenario, slopes_and_differences

FAULTY = """
[sensors]
gyro = { type = "gyro" }
tracker = { type = "star_tracker", period = 0.2, latency = 0.3 }

[faults]
frozen = { type = "sensor_stuck", sensor = "gyro", start = 3, end = 4 }
offset = { type = "sensor_bias", sensor = "gyro", bias = ["1 deg/s", 0, "-2 deg/s"], start = 1.95, end = 5 }
dark = { type = "sensor_outage", sensor = "tracker", start = 6, end = 7 }
knocked = { type = "sensor_bias", sensor = "tracker", bias = [0, "30 deg", 0], start = 8 }
"""


@pytest.fixture(scope="module")
def flight():
    return jaxacs.simulate(scenario(FAULTY))


def stack(flight, prefix, axes="xyz"):
    return np.column_stack([flight[prefix + axis] for axis in axes])


def test_bias_and_sticking_act_between_their_times_and_do_not_accumulate(flight):
    expected = np.array(flight.rate)
    expected[20:50] += np.radians([1, 0, -2])
    expected[30:40] = expected[29]
    np.testing.assert_allclose(stack(flight, "gyro.rate_"), expected, rtol=0, atol=1e-15)


def test_late_readings_arrive_in_order_and_an_outage_holds_the_last(flight):
    arrivals = [index for index in range(3, 101, 2) if not 60 <= index < 70]
    np.testing.assert_array_equal(np.flatnonzero(flight["tracker.fresh"]), arrivals)
    taken = [max((arrival - 3 for arrival in arrivals if arrival <= index), default=0) for index in range(81)]
    readings = stack(flight, "tracker.attitude_", "wxyz")
    np.testing.assert_allclose(readings[:81], np.array(flight.quaternion)[taken], rtol=0, atol=1e-15)


def test_an_attitude_bias_turns_about_the_body_axes(flight):
    true = jaxacs.rotation_from_wxyz(flight.quaternion[78])
    read = jaxacs.rotation_from_wxyz(stack(flight, "tracker.attitude_", "wxyz")[81])
    np.testing.assert_allclose((true.inv() * read).as_rotvec(degrees=True), [0, 30, 0], atol=1e-12)


def test_the_controller_acts_on_the_readings(flight):
    attitude = stack(flight, "tracker.attitude_", "wxyz")
    demanded = -4 * np.sign(attitude[:, :1]) * attitude[:, 1:] - 5 * stack(flight, "gyro.rate_")
    commands = np.column_stack([flight[f"{axis}.command"] for axis in "xyz"])
    np.testing.assert_allclose(commands, demanded, atol=1e-12)


def test_the_sensor_that_fails_can_be_drawn():
    drawn = scenario(FAULTY).with_truth({"faults.dark.sensor": Choice(("tracker", "gyro"), np.int32(1))})
    flight = jaxacs.simulate(drawn)
    np.testing.assert_array_equal(np.flatnonzero(flight["gyro.fresh"] == 0), range(60, 70))
    assert flight["tracker.fresh"].sum() == 49


def test_gradient_through_a_bias_matches_finite_differences(jit):
    base = scenario(FAULTY)

    def cost(bias):
        return jaxacs.evaluate(base.set("faults.knocked.bias", bias))["itae"]

    np.testing.assert_allclose(*slopes_and_differences(jit, cost, np.zeros(3)), rtol=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"faults.dark.sensor": "traker"}, "faults.dark.sensor: unknown sensor 'traker'; did you mean 'tracker'"),
        ({"faults.knocked.bias": "1 deg/s"}, "faults.knocked.bias: .* and this is an angle"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(InputError, match=message):
        scenario(FAULTY, change)
