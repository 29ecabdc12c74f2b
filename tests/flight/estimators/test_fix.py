"""Fixes from one instant's readings, against SciPy's solution of Wahba's problem."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from jaxacs.core.geometry.rotations import rotation_from_wxyz
from jaxacs.core.geometry.vectors import Mat3, Vec3
from jaxacs.core.records import Measurement
from jaxacs.flight.estimators.fix import best_fix
from jaxacs.flight.estimators.measurement_models import MeasurementModel

CASES, FIELD = 200, 3e-5
TRUTH = Rotation.concatenate([Rotation.random(CASES - 3, rng=0), Rotation.from_rotvec(np.pi * np.eye(3))])
NOISE = {"magnetic_field": 0.001, "sun_direction": 0.01, "nadir_direction": 0.02}


def sky(**degrees_from_the_field):
    angles = np.radians([0, *degrees_from_the_field.values()])
    units = np.stack([np.cos(angles), np.sin(angles), 0 * angles], 1)
    return dict(zip(["magnetic_field", *degrees_from_the_field], units, strict=True))


def fixed(inertial, body, dtype=np.float64):
    def vector(name, unit):
        return Vec3.from_array((unit * lengths[name]).astype(dtype))

    lengths = {name: FIELD if name == "magnetic_field" else 1 for name in inertial}
    aids = {name: MeasurementModel(name, Mat3.diagonal(dtype(NOISE[name] * lengths[name]) ** 2)) for name in inertial}
    readings = {name: Measurement(vector(name, body[name])) for name in inertial}
    return best_fix(aids, readings, {name: vector(name, unit) for name, unit in inertial.items()}, 5.0)


def seen(inertial, noise=1):
    rng = np.random.default_rng(1)
    errors = {name: Rotation.from_rotvec(rng.normal(size=(CASES, 3)) * NOISE[name] * noise) for name in inertial}
    return {name: (errors[name] * TRUTH.inv()).apply(unit) for name, unit in inertial.items()}


def attitudes(fix):
    return rotation_from_wxyz(fix.attitude.to_wxyz())


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 1e-5)])
def test_it_matches_scipy_at_any_attitude(dtype, tolerance):
    body = seen(inertial := sky(sun_direction=60))
    pairs = np.stack(list(body.values()), 1)
    expected = [Rotation.align_vectors(list(inertial.values()), pair, [np.inf, 1])[0] for pair in pairs]
    assert (
        attitudes(fixed(inertial, body, dtype)).inv() * Rotation.concatenate(expected)
    ).magnitude().max() < tolerance


@pytest.mark.parametrize("angle", [10, 90, 170])
def test_its_weight_foretells_its_error(angle):
    fix = fixed(inertial := sky(sun_direction=angle), seen(inertial))
    assert np.mean((attitudes(fix).inv() * TRUTH).magnitude() ** 2 * fix.weight) == pytest.approx(1, abs=0.3)


def test_a_third_direction_stands_in_for_one_along_the_first():
    fix = fixed(inertial := sky(sun_direction=1, nadir_direction=80), seen(inertial))
    assert (attitudes(fix).inv() * TRUTH).magnitude().max() < 4 * NOISE["nadir_direction"]


@pytest.mark.parametrize("angle", [0, 180])
def test_parallel_directions_give_none(angle):
    fix = fixed(inertial := sky(sun_direction=angle), seen(inertial, noise=0))
    assert not fix.weight.any() and np.isfinite(fix.attitude.to_wxyz()).all()


def test_readings_that_no_attitude_explains_give_none():
    body = seen(inertial := sky(sun_direction=60))
    assert fixed(inertial, body).weight.all()
    assert not fixed(sky(sun_direction=66), body).weight.any()
    assert not fixed(inertial, body | {"magnetic_field": body["magnetic_field"] * 1.02}).weight.any()
