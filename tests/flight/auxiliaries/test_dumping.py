import numpy as np
import pytest

import jaxacs
from jaxacs import InputError
from tests.support import scenario
from tests.truth.orbiting import MAGNETIC, field_in_body, stacked

DUMPING = """
wx = { type = "wheel", axis = [1, 0, 0], inertia = 5e-5, initial_speed = 200 }
wy = { type = "wheel", axis = [0, 1, 0], inertia = 5e-5, initial_speed = -300 }
wz = { type = "wheel", axis = [0, 0, 1], inertia = 5e-5, initial_speed = 100 }
[controllers]
pd = { type = "pd", kp = 0.005, kd = 0.02 }
[auxiliaries]
dump = { type = "momentum_dumping", gain = 3e-3, bias = [0, 2e-3, 0] }
"""


@pytest.fixture(scope="module")
def study():
    return scenario(DUMPING, base=MAGNETIC)


def test_the_wheels_are_brought_to_the_bias_without_disturbing_the_attitude(study):
    flight = jaxacs.simulate(study)
    np.testing.assert_allclose(stacked(flight, "w{}.speed")[-1], [0, 40, 0], atol=1)
    # Left to the feedback, the magnetic torque would cost 2τ/kp.
    torque = np.cross(stacked(flight, "m{}.output"), field_in_body(study, flight))
    assert flight.metrics["max_error"] < 0.01 * 2 * np.linalg.norm(torque, axis=1).max() / 0.005


def test_the_excess_across_the_field_drains_at_the_gain(study):
    flight = jaxacs.simulate(study.set("auxiliaries.dump.gain", 1e-4))
    excess, field = 5e-5 * stacked(flight, "w{}.speed") - [0, 2e-3, 0], field_in_body(study, flight)
    along = field * (excess * field).sum(axis=1, keepdims=True) / (field**2).sum(axis=1, keepdims=True)
    np.testing.assert_allclose(np.gradient(excess, axis=0)[50:-1], -1e-4 * (excess - along)[50:-1], atol=1e-8)


def test_with_no_field_it_asks_for_nothing(study):
    flight = jaxacs.simulate(study.set("environment.dipole_strength", 0))
    assert flight.status == "ok"
    assert not stacked(flight, "m{}.command").any()


@pytest.mark.parametrize(("prefix", "kind"), [("w", "wheel"), ("m", "magnetorquer")])
def test_it_needs_both_kinds_of_actuator(prefix, kind):
    with pytest.raises(InputError, match=f"auxiliaries.dump.*no {kind}"):
        scenario(DUMPING, {f"actuators.{prefix}{axis}": None for axis in "xyz"}, MAGNETIC)
