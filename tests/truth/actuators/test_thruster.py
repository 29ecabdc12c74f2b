"""A thruster about a principal axis of a body at rest, where momentum is the impulse times the arm."""

import jax
import numpy as np
import pytest

import jaxacs
from jaxacs.core.errors import InputError
from tests.support import scenario, slopes_and_differences

EXHAUST_SPEED = 220 * 9.80665
INERTIA_Z, ARM = 15, 0.5
BENCH = """
[simulation]
duration = 2
control_period = 0.1

[spacecraft]
inertia = [20, 17, 15]

[actuators.jet]
type = "thruster"
position = [0.5, 0, 0]
direction = [0, 2, 0]
max_thrust = 4
specific_impulse = 220

[controllers.push]
type = "constant"
torque = [0, 0, 0.6]

[indices]
spin = { type = "column", column = "wz", signed = true, statistic = "final" }
"""
FAULTS = """
[faults]
weak = { type = "effectiveness", actuator = "jet", effectiveness = 0.5, start = 9 }
open = { type = "stuck_open", actuator = "jet", start = 9 }
closed = { type = "stuck_closed", actuator = "jet", start = 9 }
stuck = { type = "stuck", actuator = "jet", output = "1 N", start = 9 }
"""
PWPF = {"type": "pwpf", "gain": 4.2, "time_constant": 0.64, "on_level": 0.65, "off_level": 0.1}


def bench(changes=None, extra=""):
    return scenario(extra, changes, base=BENCH)


def impulse_fuel_firings(study):
    """The impulse that the body felt, the impulse that the fuel is worth, and the count."""
    metrics = jaxacs.evaluate(study)
    return metrics["spin"] * INERTIA_Z / ARM, metrics["fuel"] * EXHAUST_SPEED, metrics["firings"]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, (2.4, 2.4, 20)),
        ({"controllers.push.torque": [0, 0, 5]}, (8, 8, 1)),
        ({"controllers.push.torque": [0, 0, -0.6]}, (0, 0, 0)),
        ({"faults.weak.start": 1}, (1.8, 2.4, 20)),
        ({"faults.closed.start": 1}, (1.2, 1.2, 10)),
        ({"faults.open.start": 1}, (5.2, 5.2, 10)),
        ({"faults.open.start": 1, "faults.weak.start": 0}, (2.6, 5.2, 10)),
        ({"faults.open.start": 1, "faults.closed.start": 1.5}, (3.2, 3.2, 10)),
        ({"faults.stuck.start": 1}, (2.2, 2.2, 10)),
    ],
)
def test_impulse_fuel_and_firings_balance(changes, expected):
    np.testing.assert_allclose(impulse_fuel_firings(bench(changes, FAULTS)), expected, atol=1e-9)


@pytest.mark.parametrize("thrust", [3, 5])
def test_a_valve_opens_for_the_nominal_share_whatever_the_true_thrust(thrust):
    study = bench(extra=FAULTS).set("truth.actuators.jet.max_thrust", thrust)
    np.testing.assert_allclose(impulse_fuel_firings(study), (0.6 * thrust, 0.6 * thrust, 20))


def test_a_pulse_lies_at_the_start_of_its_period_however_finely_that_is_integrated():
    study = bench({"simulation.substeps": 10, "actuators.jet.two_sided": True, "controllers.push.torque": [0, 0, -0.6]})
    np.testing.assert_allclose(impulse_fuel_firings(study), (-2.4, 2.4, 20))
    middles = np.arange(20) * 0.1 + 0.015
    angle = (4 * 0.03 * ARM / INERTIA_Z * (2 - middles)).sum()
    np.testing.assert_allclose(jaxacs.simulate(study)["error_angle"][-1], angle, rtol=1e-9)


def test_the_lag_follows_its_closed_form_and_short_pulses_are_stretched():
    study = bench({"actuators.jet.time_constant": 0.3, "actuators.jet.min_on_time": 0.25})
    flight = jaxacs.simulate(study.set("controllers.push.torque", [0, 0, 5]))
    impulse = 4 * (flight.time - 0.3 * (1 - np.exp(-flight.time / 0.3)))
    np.testing.assert_allclose(flight["wz"] * INERTIA_Z / ARM, impulse, atol=1e-12)
    # Pulses of 30 ms are asked for. Each lasts 250 ms, and the next begins at the following sample.
    np.testing.assert_allclose(impulse_fuel_firings(study)[1:], (4 * (6 * 0.25 + 0.2), 7))


@pytest.mark.parametrize(("ticks", "substeps"), [(5, 1), (5, 5), (5, 10), (40, 1), (40, 2)])
def test_pwpf_gives_the_same_pulses_with_any_substeps(ticks, substeps):
    x = y = on = starts = 0
    for _ in range(20 * ticks):
        x += (1 - np.exp(-0.1 / ticks / 0.64)) * (4.2 * (0.3 - y) - x)
        y, was = int(x > (0.1 if y else 0.65)), y
        on, starts = on + y * 0.1 / ticks, starts + (y > was)
    study = bench({"simulation.substeps": substeps, "modulators.jets": PWPF | {"period": 0.1 / ticks}})
    assert starts > 2
    np.testing.assert_allclose(impulse_fuel_firings(study), (4 * on, 4 * on, starts))


def test_many_ticks_fly_in_float32():
    modulator = {"type": "pwm", "period": 0.1 / 16, "cycle": 0.2}
    study = bench({"simulation.precision": "float32", "simulation.substeps": 4, "modulators.jets": modulator})
    results = impulse_fuel_firings(study)
    assert results[1].dtype == np.float32
    np.testing.assert_allclose(results, (2.4, 2.4, 10), rtol=1e-5)


def test_gradients_through_pwm_match_finite_differences(jit):
    changes = {"actuators.jet.two_sided": True, "actuators.jet.time_constant": 0.05, "simulation.substeps": 2}
    study = bench(changes | {"modulators.jets": {"type": "pwm", "cycle": 0.4}})

    def scores(x):
        changed = study.set("controllers.push.torque", [0, 0, x[0]]).set("truth.actuators.jet.max_thrust", x[1])
        metrics = jaxacs.evaluate(changed.set("actuators.jet.time_constant", x[2]))
        return jax.numpy.stack([metrics["itae"], metrics["fuel"]])

    x = np.array([-0.6, 4.3, 0.05])
    np.testing.assert_allclose(*slopes_and_differences(jit, scores, x, differentiate=jax.jacfwd), rtol=1e-5, atol=1e-12)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"actuators.jet.torque_arm": [0, 0, 1]}, "actuators.jet: found position and direction and torque_arm"),
        ({"actuators.jet.direction": None}, "actuators.jet: found position; give either"),
        ({"actuators.jet.max_thrust": "4 N*m"}, "is a torque, and this is a force"),
        (
            {"actuators.x": {"type": "torque", "axis": [1, 0, 0]}, "faults.open.actuator": "x"},
            "faults.open.actuator: found 'x', which has no valve",
        ),
        (
            {
                "actuators.x": {"type": "torque", "axis": [1, 0, 0]},
                "dispersions.faults.open.actuator": {"type": "choice", "values": ["jet", "x"]},
            },
            "faults.open.actuator: found 'x', which has no valve",
        ),
    ],
)
def test_bad_input_is_refused_with_its_place(changes, words):
    with pytest.raises(InputError, match=words):
        bench(changes, FAULTS)


def test_a_thruster_aimed_at_the_mass_centre_draws_a_warning():
    assert any("no torque" in text for text in bench({"actuators.jet.direction": [1, 0, 0]}).warnings())
