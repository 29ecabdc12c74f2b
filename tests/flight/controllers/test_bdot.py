import jax
import numpy as np
import pytest

import jaxacs
from jaxacs import InputError
from tests.support import central_difference, compiled, scenario
from tests.truth.orbiting import MAGNETIC, field_in_body, stacked

BDOT = """
[initial]
rate = [0.1, -0.08, 0.12]
[controllers.bdot]
type = "bdot"
gain = 2e-4
time_constant = 1e-9
"""
INERTIA = np.array([0.1, 0.12, 0.05])


def tumbling(**changes):
    return scenario(BDOT, changes, MAGNETIC)


@pytest.mark.parametrize("lag", [1e-9, 2])
def test_it_detumbles_to_a_few_orbit_rates_and_only_ever_takes_energy_out(lag):
    study = tumbling().set("controllers.bdot.time_constant", lag)
    rate = np.asarray(jaxacs.simulate(study).rate)
    energy = (INERTIA * rate**2).sum(axis=1)[::20]
    assert (np.diff(energy)[np.linalg.norm(rate[20::20], axis=1) > 0.02] < 0).all()
    assert np.linalg.norm(rate[-1]) < 3 * study.orbit.angular_rate


def test_the_dipole_opposes_the_change_of_the_field_and_saturates_without_turning():
    study = tumbling()
    flight = jaxacs.simulate(study)
    field = field_in_body(study, flight)
    wanted = -2e-4 * np.diff(field, axis=0, prepend=field[:1]) / (field**2).sum(axis=1, keepdims=True)
    load = np.maximum(abs(wanted / [0.4, 0.4, 0.2]).max(axis=1, keepdims=True), 1)
    assert load.max() > 2
    np.testing.assert_allclose(stacked(flight, "m{}.output"), wanted / load, atol=1e-10)
    assert flight.metrics["effort"] == 0


def test_the_momentum_changes_by_the_impulse_of_dipole_cross_field():
    study = tumbling().set("initial.rate", [0.01, 0.02, -0.01])
    flight = jaxacs.simulate(study)
    attitude, dipole = jaxacs.rotation_from_wxyz(flight.quaternion), stacked(flight, "m{}.output")[:-1]
    field = field_in_body(study, flight)
    ends = attitude[:-1].apply(np.cross(dipole, field[:-1])), attitude[1:].apply(np.cross(dipole, field[1:]))
    momentum = attitude.apply(INERTIA * np.array(flight.rate))
    np.testing.assert_allclose(momentum[1:] - momentum[0], np.cumsum(np.mean(ends, axis=0), axis=0), atol=3e-7)


def test_its_gradient_in_float32_matches_finite_differences_in_float64(jit):
    def cost(precision):
        base = tumbling(**{"simulation.duration": 300, "simulation.precision": precision})
        base = base.set("initial.rate", [0.003, 0.002, -0.003])
        return lambda factor: jaxacs.evaluate(base.set("controllers.bdot.gain", 2e-4 * factor))["ise"]

    slope = jit(jax.jacfwd(cost("float32")))(1.0)
    assert slope == pytest.approx(central_difference(compiled(cost("float64")), 1.0), rel=1e-3)


def test_missing_hardware_and_too_slow_a_loop_are_named():
    with pytest.raises(InputError, match=r"controllers\.bdot.*no magnetorquer"):
        tumbling(actuators=None)
    with pytest.raises(InputError, match=r"actuators\.mx.*add an \[orbit\]"):
        tumbling(orbit=None)
    assert any("span only 2" in warning for warning in tumbling(**{"actuators.mz": None}).warnings())
    assert any("spins the vehicle up" in w for w in tumbling(**{"simulation.control_period": 10}).warnings())
