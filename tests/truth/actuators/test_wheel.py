import jax
import numpy as np
import pytest

import jaxacs
from jaxacs import InputError
from tests.support import INERTIA, scenario, slopes_and_differences

# One wheel on a principal axis: every motion has a closed form. The `constant` demand is the body's torque.
SINGLE = """
simulation = { duration = 10, control_period = 0.05 }
spacecraft.inertia = [2, 3, 4]
controllers.push = { type = "constant", torque = [0, 0, 0] }
faults.wear = { type = "friction", actuator = "w", factor = 1 }
[actuators.w]
type = "wheel"
axis = [0, 0, 1]
inertia = 0.01
max_torque = 0.2
max_speed = 1000
time_constant = 1e-12
coulomb_friction = 0
viscous_friction = 0
"""
# What a torque between wheel and hub does to their relative speed.
MOBILITY = 1 / 0.01 + 1 / 3.99
TIMES = np.arange(201) * 0.05


def spin(motor=0.0, fault=None, **wheel):
    changes = {f"actuators.w.{key}": value for key, value in wheel.items()}
    changes |= {f"faults.wear.{key}": value for key, value in (fault or {}).items()}
    flight = jaxacs.simulate(scenario(base=SINGLE, changes=changes | {"controllers.push.torque": [0, 0, -motor]}))
    return {name: np.asarray(column) for name, column in flight.columns.items()}


def test_the_motor_is_clipped_and_the_body_turns_the_other_way():
    flight = spin(motor=5)
    np.testing.assert_allclose(flight["w.speed"], 0.2 * MOBILITY * TIMES, rtol=1e-9)
    np.testing.assert_allclose(flight["wz"], -0.2 / 3.99 * TIMES, rtol=1e-9)


def test_the_speed_limit_holds_under_a_modulator_faster_than_the_step():
    changes = {"controllers.push.torque": [0, 0, -0.2], "actuators.w.max_speed": 50.5}
    flight = jaxacs.simulate(
        scenario('[modulators.fast]\ntype = "pwm"\nactuators = ["w"]\nperiod = 0.01', changes, SINGLE)
    )
    assert flight.metrics["peak_wheel_speed"] == pytest.approx(50.5, rel=1e-4)


@pytest.mark.parametrize("lag", [1e-3, 0.05, 3])
def test_the_motor_lag_is_exact_however_short(lag):
    impulse = 0.1 * (TIMES + lag * np.expm1(-TIMES / lag))
    np.testing.assert_allclose(spin(motor=0.1, time_constant=lag)["w.speed"], MOBILITY * impulse, rtol=1e-11)


@pytest.mark.parametrize("side", [1, -1])
def test_the_motor_stops_at_the_speed_limit_but_can_still_brake(side):
    flight = spin(motor=0.2 * side, max_speed=50)
    # The hub's recoil during the last step is all that can carry it past.
    assert 50 <= flight["w.speed"][-1] * side <= 50 + 0.2 * 0.05 / 3.99
    assert not flight["w.output"][60:].any()
    braked = spin(motor=-0.05 * side, max_speed=50, initial_speed=50 * side)
    np.testing.assert_allclose(braked["w.speed"] * side, 50 - 0.05 * MOBILITY * TIMES, atol=1e-8)


def test_friction_runs_a_wheel_down_as_the_closed_form_says_and_then_holds_it():
    speed = spin(initial_speed=30, coulomb_friction=0.04, viscous_friction=2e-3)["w.speed"]
    expected = np.maximum((30 + 20) * np.exp(-2e-3 * MOBILITY * TIMES) - 20, 0)
    turning = expected > 0.04 * 0.05 / 0.01
    np.testing.assert_allclose(speed[turning], expected[turning], atol=1e-8)
    assert (speed >= 0).all()
    assert speed[-1] < 1e-20


def test_a_wheel_at_rest_needs_more_than_its_friction_to_start():
    assert not spin(motor=0.039, coulomb_friction=0.04)["w.speed"].any()
    np.testing.assert_allclose(spin(motor=0.05, coulomb_friction=0.04)["w.speed"], 0.01 * MOBILITY * TIMES, rtol=1e-8)


def test_friction_changes_side_as_the_wheel_passes_through_zero():
    crossing = 20 / (0.11 * MOBILITY)
    final = spin(motor=-0.1, initial_speed=20, coulomb_friction=0.01)["w.speed"][-1]
    assert final == pytest.approx(-0.09 * MOBILITY * (10 - crossing), abs=0.01 * MOBILITY * 0.05)


def test_a_friction_fault_multiplies_both_frictions_from_its_start():
    fault = {"factor": 5, "start": 4.0}
    speed = spin(fault=fault, initial_speed=300, coulomb_friction=2e-3, viscous_friction=1e-4)["w.speed"]
    worn_time = TIMES + 4 * np.maximum(TIMES - 4, 0)
    np.testing.assert_allclose(speed, 320 * np.exp(-1e-4 * MOBILITY * worn_time) - 20, rtol=1e-10)


def test_a_seized_bearing_hands_all_the_momentum_to_the_body():
    flight = spin(motor=0.1, fault={"factor": 1e9}, initial_speed=100, coulomb_friction=1e-3, viscous_friction=1e-5)
    assert abs(flight["w.speed"][-1]) < 1e-12
    assert flight["wz"][-1] == pytest.approx(0.01 * 100 / 4, rel=1e-12)


CLUSTER = """
simulation = { duration = 10, control_period = 0.02 }
spacecraft.inertia = [[20, 0, 0.9], [0, 17, 0], [0.9, 0, 15]]
initial = { quaternion = [0.5, 0.5, 0.5, 0.5], rate = [0.02, -0.03, 0.01] }
controllers.pd = { type = "pd", kp = 4, kd = 5 }
faults.wear = { type = "friction", actuator = "w0", start = 3, factor = 4 }
faults.dead = { type = "failure", actuator = "w1", start = 6.01 }
""" + "".join(
    f'actuators.w{number} = {{ type = "wheel", axis = {axis}, inertia = 0.05, max_torque = 0.4, max_speed = 25, '
    "time_constant = 0.03, coulomb_friction = 0.01, viscous_friction = 1e-3 }\n"
    for number, axis in enumerate([[1, 1, 1], [-1, 1, 1], [1, -1, 1], [-1, -1, 1]])
)


@pytest.mark.parametrize("seed", range(4))
def test_total_momentum_is_conserved_in_any_layout_with_friction_saturation_and_faults(seed):
    random, cluster = np.random.default_rng(seed), scenario(base=CLUSTER)
    axes = random.normal(size=(4, 3))
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    for number, axis in enumerate(axes):
        cluster = cluster.set(f"actuators.w{number}.axis", axis)
        cluster = cluster.set(f"actuators.w{number}.initial_speed", random.uniform(-20, 20))
    flight = jaxacs.simulate(cluster)
    speeds = np.transpose([flight[f"w{number}.speed"] for number in range(4)])
    momentum = jaxacs.rotation_from_wxyz(flight.quaternion).apply(
        np.array(flight.rate @ INERTIA + 0.05 * speeds @ axes)
    )
    assert flight.metrics["peak_wheel_speed"] > 24.9
    assert max(abs(flight[f"w{number}.command"]).max() for number in range(4)) == 0.4
    assert np.linalg.norm(momentum - momentum[0], axis=1).max() < 1e-7 * np.linalg.norm(momentum[0])


def test_a_tilted_wheel_pushes_along_its_true_axis():
    study = scenario(
        base=SINGLE,
        extra='[dispersions]\n"actuators.w.axis" = { type = "tilt", angle = "2 deg", min_angle = "2 deg" }',
        changes={"controllers.push.torque": [0, 0, 1e-3]},
    )
    flight = jaxacs.simulate(jaxacs.case_of(study, 3))
    impulse = np.array([2, 3, 4]) * flight.rate[1]
    assert (flight["w.command"] == -1e-3).all()
    assert np.degrees(np.arccos(impulse[2] / np.linalg.norm(impulse))) == pytest.approx(2, rel=1e-4)


def test_gradients_through_lag_friction_and_the_speed_limit_match_finite_differences(jit):
    base = scenario(base=SINGLE, changes={"controllers.push.torque": [0, 0, -0.1], "actuators.w.initial_speed": -20})
    values = {
        "time_constant": 0.3,
        "coulomb_friction": 0.01,
        "viscous_friction": 1e-4,
        "max_speed": 50,
        "inertia": 0.01,
    }

    def cost(factors):
        changed = base
        for (name, value), factor in zip(values.items(), factors, strict=True):
            changed = changed.set(f"actuators.w.{name}", value * factor)
        return jaxacs.evaluate(changed)["itae"]

    slopes, differences = slopes_and_differences(jit, cost, np.ones(5), differentiate=jax.jacfwd)
    assert slopes.all()
    np.testing.assert_allclose(slopes, differences, rtol=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"actuators.w.initial_speed": -3000}, "actuators.w.initial_speed.*beyond max_speed.*rpm"),
        ({"actuators.w.coulomb_friction": -1}, "coulomb_friction.*at least 0"),
        ({"actuators.w.coulomb_friction": None, "actuators.w.viscous_friction": None}, "wear.actuator.*no friction"),
        ({"actuators.w": {"type": "torque", "axis": [0, 0, 1]}}, "wear.actuator.*name a wheel"),
    ],
)
def test_an_impossible_wheel_or_fault_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        scenario(base=SINGLE, changes=changes)


def test_viscous_friction_too_fast_for_the_step_is_warned_of():
    warnings = scenario(base=SINGLE, changes={"actuators.w.viscous_friction": 1}).warnings()
    assert any("substeps to 6" in warning for warning in warnings)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("wear", [1, 2])
def test_a_wheel_reaches_its_speed_limit_against_friction_and_stays(side, wear):
    friction = {"coulomb_friction": 0.02, "viscous_friction": 1e-3, "fault": {"factor": wear}}
    flight = spin(motor=0.2 * side, max_speed=50, initial_speed=45 * side, **friction)
    assert flight["w.speed"][-1] * side == pytest.approx(50, rel=1e-9)
    assert (flight["w.speed"] * side).max() < 50.001
    assert flight["w.output"][-1] * side == pytest.approx(wear * (0.02 + 1e-3 * 50))
    assert flight["wz"][-1] * side == pytest.approx(-0.01 * 5 / 4)
