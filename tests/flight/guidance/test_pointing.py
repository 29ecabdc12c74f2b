import jax
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import jaxacs
from jaxacs import InputError
from jaxacs.flight.guidance.nadir import Nadir
from jaxacs.flight.guidance.sun import SunPointing
from jaxacs.truth.environment import SUN_RATE, Environment
from jaxacs.truth.orbit import Orbit
from jaxacs.truth.surroundings import Surroundings
from tests.support import scenario
from tests.truth.orbiting import surroundings_at

ORBIT = Orbit(semi_major_axis=1e7, eccentricity=0.3, inclination=1, raan=2)
YEAR = np.linspace(0, 2 * np.pi / SUN_RATE, 50)


@jax.jit
def targets(reference, times):
    here = surroundings_at(ORBIT, Environment(), times)
    target = reference.target(here.clock, lambda clock: Surroundings(ORBIT, Environment(), clock))
    vectors = (target.rate, target.acceleration, here.zenith, here.sun_direction)
    return target.attitude.to_wxyz(), *(vector.to_array() for vector in vectors)


def test_an_offset_from_nadir_is_fixed_in_the_orbit_frame_and_its_rates_are_its_derivatives():
    reference, times = Nadir(roll=0.3, pitch=-0.5, yaw=2), np.linspace(0, 2e4, 50)
    (attitude, rate, acceleration, zenith, _), before, after = (targets(reference, times + t) for t in (0, -0.05, 0.05))
    nadir = jaxacs.rotation_from_wxyz(attitude).inv().apply(-np.array(zenith))
    np.testing.assert_allclose(Rotation.from_euler("ZYX", [2, -0.5, 0.3]).apply(nadir), [[0, 0, 1]] * 50, atol=1e-13)
    turn = jaxacs.rotation_from_wxyz(before[0]).inv() * jaxacs.rotation_from_wxyz(after[0])
    np.testing.assert_allclose(rate, turn.as_rotvec() / 0.1, atol=1e-12)
    np.testing.assert_allclose(acceleration, (after[1] - before[1]) / 0.1, atol=1e-14)


def test_a_body_at_rest_in_the_orbit_frame_librates_in_pitch_at_the_textbook_frequency():
    study = scenario(
        base="""
        simulation = { duration = 12000, control_period = 10 }
        spacecraft.inertia = [17, 20, 5]
        orbit = { mean_motion = 1e-3, inclination = 1 }
        initial = { pitch = 1e-4, relative_to = "reference" }
        reference.type = "nadir"
        disturbances.gravity.type = "gravity_gradient"
        controllers.free.type = "none"
        """
    )
    flight = jaxacs.simulate(study)
    expected = 1e-4 * np.cos(1e-3 * np.sqrt(3 * (17 - 5) / 20) * flight.time)
    np.testing.assert_allclose(flight["error_y"], expected, atol=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_the_axis_faces_the_sun_all_year_with_the_other_towards_north(seed):
    axis, north_axis = np.random.default_rng(seed).normal(size=(2, 3))
    attitude, rate, _, _, sun = map(np.array, targets(SunPointing(axis=axis, north_axis=north_axis), YEAR))
    attitude = jaxacs.rotation_from_wxyz(attitude)
    best = [Rotation.align_vectors([s, [0, 0, 1]], [axis, north_axis], [np.inf, 1])[0] for s in sun]
    assert (attitude.inv() * Rotation.concatenate(best)).magnitude().max() < 1e-12
    np.testing.assert_allclose(np.linalg.norm(np.cross(attitude.apply(rate), sun), axis=1), SUN_RATE, rtol=1e-10)


def test_a_north_axis_along_the_pointed_axis_is_refused():
    with pytest.raises(InputError, match=r"reference\.north_axis.*across it"):
        scenario('[reference]\ntype = "sun"\naxis = [0, -2, 0]')
