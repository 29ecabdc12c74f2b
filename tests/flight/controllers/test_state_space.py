"""The state-space law in the loop, against SciPy's Tustin filter."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import jaxacs
from jaxacs.files.readers import state_space
from jaxacs.files.tensors import write_tensors
from jaxacs.synthesis.linear.system import System
from jaxacs.synthesis.robust.structured import pid
from tests.support import central_difference, scenario

PID = pid(np.array([[8, 1.5, 20, 0.2]] * 3).T, 1e-3)
START = {"initial": {"roll": 0.3, "pitch": -0.2, "yaw": 0.5}, "simulation.duration": 60}


def study(system=PID, changes=None, limit=1e3):
    law = {"type": "state_space", **system._asdict()}
    limits = {f"actuators.{axis}.max_torque": limit for axis in "xyz"}
    return scenario(changes=START | limits | {"controllers.pd": law} | (changes or {}))


def columns(flight, names):
    return np.stack([flight[name] for name in names], axis=1)


def test_it_is_the_tustin_filter_of_the_error_plus_the_inner_feedback():
    system = PID @ System.gain(np.eye(3) + 0.1 * np.random.default_rng(0).standard_normal((3, 3)))
    flight = jaxacs.simulate(study(system, {"controllers.pd.inner_feedback": 0.7}))
    angles = columns(flight, ["controller.roll", "controller.pitch", "controller.yaw"])
    expected = signal.dlsim(signal.cont2discrete(tuple(system), 0.1, "bilinear"), -angles)[1] + 0.7 * angles
    assert_allclose(columns(flight, ["x.command", "y.command", "z.command"]), expected, atol=1e-9)
    assert flight.metrics["final_error"] < 0.01


def test_a_plain_gain_on_six_errors_is_the_euler_pd():
    gain = {"type": "state_space", "d": np.kron([4, 9], np.eye(3))}
    laws = (gain, {"type": "euler_pd", "kp": 4, "kd": 9})
    ours, theirs = (jaxacs.evaluate(scenario(changes=START | {"controllers.pd": law})) for law in laws)
    assert float(ours["itae"]) == pytest.approx(float(theirs["itae"]), rel=1e-12)


def test_anti_windup_settles_a_saturated_turn_that_winds_up_without_it():
    protected = jaxacs.simulate(study(changes={"controllers.pd.inner_feedback": 0}, limit=0.4))
    # A pole at −0.001 rad/s is no integrator by this threshold, so nothing is stopped.
    wound = jaxacs.simulate(study(changes={"controllers.pd.integrator_below": 1e-6}, limit=0.4))
    assert protected.metrics["final_error"] < 1e-3
    assert wound.metrics["itae"] > 3 * protected.metrics["itae"]


def test_float32_keeps_a_slow_pole():
    changes = {"disturbances.bias": {"type": "constant", "torque": [1, 1, 1]}, "simulation.control_period": 0.01}
    found = jaxacs.evaluate(study(changes=changes | {"simulation.precision": "float32", "simulation.duration": 90}))
    assert found["final_error"] == pytest.approx(np.sqrt(3) / (8 + 1.5 / 1e-3), rel=0.01)


def test_the_gradient_in_its_matrices_is_that_of_finite_differences(jit):
    short = study(changes={"simulation.duration": 2}, limit=2)

    def cost(scales):
        changed = short.set("controllers.pd.a", PID.a * scales[0]).set("controllers.pd.c", PID.c * scales[1])
        return jaxacs.evaluate(changed)["ise"]

    both = jit(lambda scales, way: jax.jvp(cost, (scales,), (way,)))
    slopes = [both(np.ones(2), way)[1] for way in np.eye(2)]
    assert_allclose(slopes, central_difference(lambda scales: both(scales, scales)[0], np.ones(2)), rtol=1e-5)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"b": None}, "found a, c, d; give a, b and c, or d alone, or file"),
        ({"b": np.ones((6, 2))}, "b: found 2 columns"),
        ({"c": PID.c.T}, "c: found a 6×3 matrix; with 6 states and 3 inputs give 3×6"),
        ({"a": 20 * np.eye(6)}, "a: it has a pole at 2/control_period"),
    ],
)
def test_matrices_that_do_not_fit(changes, words):
    with pytest.raises(jaxacs.InputError, match=f"controllers.pd.*{words}"):
        study(changes={f"controllers.pd.{key}": value for key, value in changes.items()})


def test_a_discrete_matrix_is_noticed():
    assert "if it is discrete" in study(PID.tustin(0.1)).warnings()[0]
    assert not study().warnings()


def test_a_stored_design_loads_and_a_damaged_one_is_refused(tmp_path):
    path, law = tmp_path / "k.safetensors", {"controllers.pd": {"type": "state_space", "file": "k.safetensors"}}
    state_space.write(path, PID)
    for found, expected in zip(scenario(changes=law, folder=tmp_path).controllers["pd"].matrices, PID, strict=True):
        assert (found == expected).all()
    write_tensors(path, "state-space", {"a": PID.a}, {})
    with pytest.raises(jaxacs.InputError, match=r"controllers\.pd\.file: .*four finite matrices.*jaxacs synth"):
        scenario(changes=law, folder=tmp_path)
