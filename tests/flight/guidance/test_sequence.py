import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import jaxacs
from jaxacs.core.errors import InputError
from jaxacs.studies.sampling import draw
from tests.support import scenario, slopes_and_differences

TIMELINE = """
[reference]
type = "sequence"
origin = { roll = "10 deg" }
slews.first = { start = 1, duration = 3, yaw = "40 deg" }
slews.second = { start = 5, duration = 2, pitch = "-20 deg", yaw = "40 deg" }
slews.third = { start = 7, duration = 2.5, quaternion = [-1, 0, 0, 0] }
"""
WAYPOINTS = Rotation.from_euler("ZYX", [[0, 0, 10], [40, 0, 0], [40, -20, 0], [0, 0, 0]], degrees=True)


def test_it_follows_each_quintic_the_shorter_way_and_holds_between():
    flight = jaxacs.simulate(scenario(TIMELINE))
    expected, rate = WAYPOINTS[0], 0
    for leg, (start, duration) in enumerate([(1, 3), (5, 2), (7, 2.5)]):
        turn = (WAYPOINTS[leg].inv() * WAYPOINTS[leg + 1]).as_rotvec()
        u, profile = np.clip((flight.time - start) / duration, 0, 1), np.polynomial.Polynomial([0, 0, 0, 10, -15, 6])
        expected = expected * Rotation.from_rotvec(np.outer(profile(u), turn))
        rate = rate + np.outer(profile.deriv()(u), turn) / duration
    reference = jaxacs.rotation_from_wxyz(np.column_stack([flight[f"reference_q{axis}"] for axis in "wxyz"]))
    assert (expected.inv() * reference).magnitude().max() < 1e-12
    np.testing.assert_allclose(np.column_stack([flight[f"reference_w{axis}"] for axis in "xyz"]), rate, atol=1e-12)


def test_gradient_in_a_slews_timing_matches_finite_differences(jit):
    base = scenario(TIMELINE)

    def cost(start):
        return jaxacs.evaluate(base.set("reference.slews.first.start", start))["itae"]

    np.testing.assert_allclose(*slopes_and_differences(jit, cost, 1.23), rtol=1e-6)


def test_overlapping_slews_are_refused_and_never_drawn():
    with pytest.raises(InputError, match=r"reference\.slews\.second\.start: found 3 s, but 'first' runs until 4 s"):
        scenario(TIMELINE, {"reference.slews.second.start": 3})
    spread = '[dispersions]\n"reference.slews.first.duration" = { type = "uniform", low = 2, high = 6 }'
    assert 3.9 < draw(scenario(TIMELINE + spread), range(200))["reference.slews.first.duration"].max() < 4.0001


def test_the_initial_state_can_be_relative_to_a_moving_reference():
    changes = {"reference.slews.first.start": -1, "initial.relative_to": "reference"}
    flight = jaxacs.simulate(scenario(TIMELINE, changes))
    reference = jaxacs.rotation_from_wxyz([flight[f"reference_q{axis}"][0] for axis in "wxyz"])
    expected = reference * jaxacs.rotation_from_wxyz([0.5, 0.5, 0.5, 0.5])
    assert (expected.inv() * jaxacs.rotation_from_wxyz(flight.quaternion[0])).magnitude() < 1e-14
    assert abs(flight["reference_wz"][0]) > 0.1
    np.testing.assert_allclose([flight[f"error_w{axis}"][0] for axis in "xyz"], [0.02, -0.03, 0.01], atol=1e-15)
