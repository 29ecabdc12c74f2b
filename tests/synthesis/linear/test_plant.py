"""The autodiff linear model against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxacs
from jaxacs.synthesis.linear.plant import linearise
from jaxacs.synthesis.robust.problem import sprung
from tests.support import scenario
from tests.synthesis.examples import MEAN_MOTION, MOMENTS, microsatellite


def test_it_is_the_closed_form_about_nadir():
    (x, y, z), n = MOMENTS, MEAN_MOTION
    stiffness, coupling = n * n * np.array([4 * (y - z), 3 * (x - z), y - x]), n * (x - y + z)
    gyroscopic = np.array([[0, 0, coupling], [0, 0, 0], [-coupling, 0, 0]])
    ideal = {f"actuators.{axis}": {"type": "torque", "axis": row} for axis, row in zip("xyz", np.eye(3), strict=True)}
    a, b, c, d = linearise(microsatellite(ideal | {"spacecraft.inertia": MOMENTS}), "orbit")
    assert_allclose(a[3:], np.hstack([-np.diag(stiffness), gyroscopic]) / MOMENTS[:, None], rtol=1e-12, atol=1e-19)
    assert_allclose(np.vstack([c, a[:3]]), np.eye(6), atol=1e-15)
    assert not d.any()
    assert_allclose(b, np.vstack([np.zeros((3, 3)), np.diag(1 / MOMENTS)]), atol=1e-15)


@pytest.mark.parametrize(
    ("n", "squares"), [(1.04e-3, [-9.308, -1.508, 0.811]), (MEAN_MOTION, [-11.301, -1.831, 0.985])]
)
def test_the_printed_poles_need_another_orbit(n, squares):
    light = {f"actuators.{axis}.inertia": 1e-9 for axis in "xyz"}
    plant = linearise(microsatellite(light | {"spacecraft.inertia": MOMENTS, "orbit.mean_motion": n}), "orbit")
    assert_allclose(np.sort((plant.poles() ** 2).real)[::2] * 1e6, squares, atol=6e-4)
    poles = sprung(plant, np.array([1.0, 0, 1])).poles().real
    assert_allclose(np.sort(poles)[[0, 1, -2, -1]], [-1, -0.7071, 0.7071, 1], atol=5e-5)


def test_with_the_wheels_momentum_it_is_controllable_but_not_observable():
    n = MEAN_MOTION
    a, b, c, _ = plant = linearise(microsatellite(), "orbit", momentum=True)
    # In units of the orbit, where every entry is of order one.
    units = np.repeat([1, n, n * 1e3], 3)
    a, b, c = a * units / units[:, None] / n, b / units[:, None] * n, c * units
    powers = [np.linalg.matrix_power(a, k) for k in range(9)]
    assert np.linalg.matrix_rank(np.hstack([power @ b for power in powers]), rtol=1e-10) == 9
    assert np.linalg.matrix_rank(np.vstack([c @ power for power in powers]), rtol=1e-10) == 8
    at_the_orbit_rate = np.linalg.svd(plant.response(n)[0], compute_uv=False)
    assert at_the_orbit_rate[-1] < 1e-9 * at_the_orbit_rate[0]


def test_modes_lags_and_spinning_wheels():
    lag, speed, rotor, coupling, frequency = 0.3, 200, 0.05, np.array([3, 0.5, 4]), 0.8 * np.pi
    changes = {f"actuators.{name}.coulomb_friction": 0.01 for name in "abcd"}
    changes |= {f"actuators.{name}.time_constant": lag for name in "abcd"} | {"actuators.a.initial_speed": speed}
    study = jaxacs.load("mu-flexible", changes)
    plant, hub = linearise(study), study.get("spacecraft.inertia") - np.eye(3) * rotor * 4 / 3
    spin = np.cross(np.eye(3), np.ones(3) * rotor * speed / np.sqrt(3))
    assert plant.order == 6 + 2 + 4
    for s in 1j * np.array([0.01, 1, 2.6, 30]):
        mode = np.outer(coupling, coupling) * s**4 / (s * s + 0.02 * frequency * s + frequency**2)
        assert_allclose(plant.at(s)[0], np.linalg.inv(hub * s * s - mode - spin * s) / (lag * s + 1), rtol=1e-9)


def test_the_truth_is_linearised_under_the_nominal_allocation():
    tilted = scenario().set("truth.actuators.x.axis", [0.8, 0.6, 0])
    torque = tilted.get("spacecraft.inertia") @ linearise(tilted).b[3:]
    assert_allclose(torque, [[0.8, 0, 0], [0.6, 1, 0], [0, 0, 1]], atol=1e-12)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"about": "orbit"}, r"add an \[orbit\]"),
        ({"about": "nadir"}, "unknown frame"),
        ({"disturbances": ["a"]}, "'a'"),
    ],
)
def test_bad_arguments_are_named(options, words):
    with pytest.raises(jaxacs.InputError, match=words):
        linearise(scenario(), **options)
