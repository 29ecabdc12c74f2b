"""A slip in a plugin is bad input: the error gives the plugin's line and a remedy, and nothing is written."""

import re
from pathlib import Path

import pandas as pd
import pytest

HEAD = """\
import math, numpy as np, jax.numpy as jnp
from jaxacs.models import *


class Mine({family}):
    type = "test_slip"
"""
PLACES = {"Controller": "controllers.pd", "Reference": "reference", "Disturbance": "disturbances.mine"}
PLACES |= {"Sensor": "sensors.mine", "Actuator": "actuators.mine", "Estimator": "estimator"}
PLACES |= {"Allocator": "allocation", "Monitor": "monitors.mine"}
PLACES |= {
    "MomentumDevice": "actuators.mine",
    "DynamicDisturbance": "disturbances.mine",
    "Auxiliary": "auxiliaries.mine",
}
CHANNEL = "def channel(self):\n return Channel(self.type, -1, 1)\n"
ALLOCATE = "def allocate(self, s, o, demand):\n "
DEVICE = f"{CHANNEL}def initial_motion(self):\n return dict(h=0.0)\ndef derivative(self, motion, output):\n "
HOLDING = "\ndef stored_momentum(self, motion):\n return Vec3(motion['h'], 0.0, 0.0)"
EVOLVE = "def initial_state(self):\n return dict(p=1.0)\ndef evolve(self, state, *_):\n "
STEP = "def step(self, s, o):\n "
SOUND = f"{STEP}return s, Demand(-o.error.rate)\n"
HORIZON = "quantity, unit = 'nadir', ''\ndef measure(self, s, motion, surroundings, clock):\n "


def run(cli, command, family, body, *more):
    Path("mine.py").write_text(HEAD.format(family=family) + "".join(f"    {line}\n" for line in body.splitlines()))
    model = f"--set={PLACES[family]}={{type='test_slip'}}"
    return cli(command, "study.toml", "--plugin=mine.py", model, "--controller=pd", "--out=out", *more)


@pytest.mark.parametrize(
    ("family", "body", "message"),
    [
        ("Controller", f"{STEP}if o.error.rate.norm() > 1:\n  pass", "line 8: .*use jnp.where"),
        ("Controller", f"{STEP}np.sin(o.error.rate.x)", "line 8: NumPy .*use jax.numpy"),
        ("Controller", f"{STEP}math.sin(o.error.rate.x)", "line 8: .*not math or float"),
        ("Controller", f"{STEP}self.last = o", "line 8: .*keep what varies in the state"),
        ("Controller", f"{STEP}o.eror", "line 8: AttributeError: .*'eror'.*; correct that line"),
        (
            "Controller",
            f"{STEP}if s is None:\n  return Demand(Vec3.zero())\n pass",
            "line 9: Mine.step returns a Demand;",
        ),
        ("Controller", f"{STEP}return s, Demand(o.error.rate.to_array())", r"line 8: .*shape \(3,\).*Vec3.from_array"),
        ("Controller", f"{STEP}return s, Demand(o.error.rate * jnp.ones(3))", "line 8: .*a Vec3 of arrays"),
        ("Controller", f"{STEP}return s, Demand(Vec3.zero(), dict(xx=1))", "line 8: .*'xx'; did you mean 'x'"),
        ("Controller", f"{STEP}return s, Demand(Vec3.zero(), dict(x=o.error.rate))", "line 8: .*give one number"),
        ("Controller", f"{STEP}return 1.0, Demand(Vec3.zero())", "line 8: .*given None as its state.*make `init`"),
        ("Controller", f"{SOUND}def columns(self, s, o):\n return dict(e=o.error.rate)", "line 10: .*its own column"),
        ("Controller", f"{SOUND}def metrics(self):\n return dict(m=Metric('', '', 'e', 'peak'))", ".*`metrics` names"),
        ("Controller", f"{SOUND}def check(self, scenario):\n 1 / 0", "line 10: ZeroDivisionError"),
        ("Reference", "def attitude_at(self, clock, navigate):\n return [1, 0, 0, 0]", "line 8: .*from_wxyz"),
        ("Disturbance", "def torque_on(self, *_):\n return jnp.zeros(3)", "line 8: .*Vec3.from_array"),
        ("Sensor", f"{HORIZON}return s, motion.rate", r"line 9: .*Measurement\(value\)"),
        ("Actuator", "def channel(self):\n return -1, 1", r"line 8: .*Channel\(self.type"),
        ("Actuator", f"{CHANNEL}def drive(self, s, command, duration):\n return command", "line 10: .*state, output"),
        ("MomentumDevice", f"{DEVICE}return output{HOLDING}", "line 12: .*a number for each of h"),
        ("DynamicDisturbance", f"{EVOLVE}return state, 0.1", "line 10: .*its torque as a Vec3"),
        ("DynamicDisturbance", f"{EVOLVE}return dict(q=0), Vec3.zero()", "line 10: .*a number for each of p"),
        ("Auxiliary", "def step(self, s, o, demand):\n return demand", "line 8: .*return state, demand"),
        ("Estimator", "def step(self, s, readings, direct):\n return s, direct.attitude", "line 8: .*an Estimate"),
        ("Allocator", f"{ALLOCATE}return s, Delivery(dict(x=0), demand.torque, 0)", "line 8: .*each of x, y, z"),
        ("Monitor", "def watched(self, _):\n return ('x',)\ndef step(self, s, *_):\n return s, {}", "line 10: .*of x"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_slip_names_its_line_and_its_remedy(cli, family, body, message):
    for command in ("check", "mc"):
        status, output = run(cli, command, family, body)
        assert status == 2 and re.search(rf"error: \S*mine.py: {message}", output), output
        assert "Traceback" not in output and "is valid" not in output
    assert not Path("out").exists()


def test_a_fault_that_strikes_nothing_is_refused(cli):
    Path("mine.py").write_text(HEAD.format(family="Fault"))
    status, output = cli("check", "study.toml", "--plugin=mine.py", "--set=faults.mine={type='test_slip'}")
    assert (status, "derive it from ActuatorFault or SensorFault" in output) == (2, True), output


def test_a_slip_is_found_by_a_command_that_differentiates(cli):
    status, output = run(
        cli, "worst-case", "Controller", f"{STEP}return s, Demand(Vec3.zero(), dict(w=1))", "--metric=ise"
    )
    assert (status, "line 8: Mine.step commands an unknown actuator 'w'" in output) == (2, True), output


@pytest.mark.parametrize("estimator", ["direct", "mekf"])
def test_a_sensor_that_the_estimator_cannot_use_gets_a_warning_and_changes_nothing(cli, estimator):
    sensing = (f"--set=estimator.type={estimator}", "--set=sensors.tracker={type='attitude', noise=1e-3}")
    body = f"{HORIZON}return s, Measurement(motion.attitude.to_body(Vec3(0.0, 0.0, 1.0)))"
    status, output = run(cli, "sim", "Sensor", body, *sensing, "--set=sensors.mine.latency=1")
    assert status == 0 and re.search("warning: estimator: .* makes no use of the sensor 'mine'", output), output
    assert cli("sim", "study.toml", "--controller=pd", "--out=without", *sensing)[0] == 0
    with_it, without = (pd.read_csv(f"{folder}/trajectory.csv") for folder in ("out", "without"))
    pd.testing.assert_frame_equal(with_it[without.columns], without, rtol=1e-9, atol=1e-12)
