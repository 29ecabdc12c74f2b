"""The Euler-angle PD on the paper's vehicle, against a closed form and an independent prototype."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxacs
from tests.support import scenario
from tests.synthesis.examples import MOMENTS, microsatellite

ANGLES = ("roll", "pitch", "yaw")
PULSE = {"type": "signal", "torque": {"type": "step", "value": 0, "end": 1}}
QUIET = {"sensors": None, "disturbances": {"gravity": {"type": "gravity_gradient"}, "pulse": PULSE}}


def fly(degrees, changes=None):
    step = {f"reference.{angle}": np.radians(degrees) for angle in ANGLES}
    study = microsatellite(QUIET | step | (changes or {}))
    flight = jaxacs.simulate(study, "pd")
    angles = np.degrees(np.stack([flight[f"controller.{angle}"] for angle in ANGLES], axis=1))
    return angles, list(study.controllers["pd"].review(flight))


def test_a_small_step_overshoots_as_three_second_order_systems_do():
    # The hold's delay of half a period takes kp·T/2 from kd, and kd·T/2 from the inertia.
    kp, kd, half = np.array([2.25, 1.8, 3.15]), np.array([1.5, 1.2, 2.1]), 0.005
    damping = (kd - kp * half) / (2 * np.sqrt(kp * (MOMENTS - kd * half)))
    assert_allclose(fly(0.01)[0].max(axis=0) / 0.01 - 1, np.exp(-np.pi * damping / np.sqrt(1 - damping**2)), atol=1e-3)


def test_the_40_degree_step_and_the_pulse():
    angles, warnings = fly(40)
    assert_allclose(100 * (angles.max(axis=0) / 40 - 1), [23.2, 89.9, 52.8], atol=1)
    assert not warnings
    angles, _ = fly(0, {"disturbances.pulse.torque.value": 1})
    assert np.linalg.norm(angles, axis=1).max() == pytest.approx(25.27, abs=0.1)


def test_a_warning_as_pitch_nears_90_degrees():
    angles, (warning,) = fly(40, {"spacecraft.inertia": 1.5 * MOMENTS})
    assert f"pitch reaches {angles[:, 1].max():.1f}°" in warning


def test_yaw_goes_the_shorter_way_across_half_a_turn():
    law = {"type": "euler_pd", "frame": "inertial", "kp": 15, "kd": 30}
    changes = {"controllers.pd": law, "initial": {"yaw": "175 deg"}, "reference.yaw": "-175 deg"}
    metrics = jaxacs.evaluate(scenario(changes=changes))
    assert np.degrees(metrics["max_error"]) == pytest.approx(10)
    assert np.degrees(metrics["final_error"]) < 0.02


def test_the_orbit_frame_needs_an_orbit():
    with pytest.raises(jaxacs.InputError, match=r"controllers\.pd\.frame: .*\[orbit\]"):
        scenario(changes={"controllers.pd.type": "euler_pd", "controllers.pd.frame": "orbit"})
