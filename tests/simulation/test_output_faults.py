import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxacs
from tests.support import scenario

CONSTANT = {"controllers.pd": {"type": "constant", "torque": [9, 2, -1]}, "simulation.duration": 1}
FAULTS = """
[faults]
weak = { type = "effectiveness", actuator = "x", start = 0.225, end = 0.5, effectiveness = 0.2 }
dead = { type = "failure", actuator = "x", start = 0.8 }
offset = { type = "bias", actuator = "y", start = 0.1, bias = "500 mN*m" }
jammed = { type = "stuck", actuator = "y", start = 0.6, end = 0.85, output = -1 }
fading.type = "effectiveness"
fading.actuator = "z"
fading.effectiveness = { type = "ramp", initial = 1, final = 0, duration = 1 }
frozen = { type = "stuck", actuator = "z", start = 0.5 }
"""


@pytest.fixture(scope="module")
def flight():
    return jaxacs.simulate(scenario(FAULTS, CONSTANT))


def test_effectiveness_scales_the_clipped_command_for_its_share_of_each_step(flight):
    assert_allclose(flight["x.command"], 5)
    assert_allclose(flight["x.output"], [5, 5, 2, 1, 1, 5, 5, 5, 0, 0, 0], atol=1e-12)


def test_a_stuck_output_overrides_a_bias_until_it_ends(flight):
    assert_allclose(flight["y.output"], [2, 2.5, 2.5, 2.5, 2.5, 2.5, -1, -1, 0.75, 2.5, 2.5], atol=1e-12)


def test_effectiveness_follows_a_signal_and_an_output_sticks_where_it_was(flight):
    assert_allclose(flight["z.output"], np.minimum(flight.time, 0.4) - 1, atol=1e-12)


def test_skewed_actuators_get_the_minimum_norm_commands():
    axes = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1] / np.sqrt(3)])
    changes = CONSTANT | {"controllers.pd.torque": [1, 2, -1], "actuators.s": {"type": "torque", "axis": [2, 2, 2]}}
    flight = jaxacs.simulate(scenario(changes=changes))
    assert_allclose([flight[f"{name}.command"][0] for name in "xyzs"], np.linalg.lstsq(axes.T, [1, 2, -1])[0])


def test_paper_sensors_have_the_noise_that_was_asked_for():
    sensors = """
    [sensors]
    gyro = { type = "rate", noise = [1e-3, 0, 0], proportional = [0, 0.1, 0], distribution = "uniform" }
    tracker = { type = "attitude", noise = [0, 0, "1 mrad"] }
    """
    # So heavy that the commands show the readings without moving the vehicle.
    still = {"spacecraft.inertia": [1e12] * 3, "initial.quaternion": [1, 0, 0, 0], "initial.rate": [0, 1e-5, 0]}
    gains = {"controllers.pd.kp": [0, 0, 2], "controllers.pd.kd": [1, 1, 0], "simulation.duration": 2000}
    flight = jaxacs.simulate(scenario(sensors, still | gains))
    spreads = [np.std(flight[f"{axis}.command"]) for axis in "xyz"]
    assert_allclose(spreads, [1e-3 / np.sqrt(3), 1e-6 / np.sqrt(3), 1e-3], rtol=0.02)
