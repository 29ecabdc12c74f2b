import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from jaxacs import InputError, case_of, rotation_from_wxyz
from jaxacs.core.numerics import cast
from jaxacs.truth.orbit import EARTH_MU, Orbit
from tests.support import central_difference, scenario

ANGLES = {"inclination": 1.1, "raan": 4.0, "arg_periapsis": -0.7}


@jax.jit
def states(orbit, times):
    return [vector.to_array() for vector in orbit.state(times)]


def orbit_of(eccentricity, **elements):
    return Orbit(semi_major_axis=7e6 / (1 - eccentricity), eccentricity=eccentricity, **ANGLES, **elements)


def one_period(orbit):
    return np.linspace(0, 2 * np.pi / orbit.angular_rate, 200)


@pytest.mark.parametrize("e", [0, 0.014, 0.74, 0.97])
def test_it_follows_newtons_law_from_the_state_that_its_elements_define(e):
    anomaly, orbit = 2.5, orbit_of(e, true_anomaly=2.5)
    plane, latus = Rotation.from_euler("ZXZ", [4.0, 1.1, -0.7]), 7e6 * (1 + e)
    position = plane.apply([np.cos(anomaly), np.sin(anomaly), 0]) * latus / (1 + e * np.cos(anomaly))
    velocity = plane.apply([-np.sin(anomaly), e + np.cos(anomaly), 0]) * np.sqrt(EARTH_MU / latus)

    def gravity(_, y):
        return [*y[3:], *(-EARTH_MU * y[:3] / np.linalg.norm(y[:3]) ** 3)]

    times = one_period(orbit)
    newton = solve_ivp(gravity, times[[0, -1]], [*position, *velocity], "DOP853", times, rtol=1e-13, atol=1e-9).y.T
    for found, expected in zip(states(orbit, times), (newton[:, :3], newton[:, 3:]), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-8 * abs(expected).max(), rtol=0)


def test_mean_motion_and_mean_anomaly_name_the_same_orbit():
    # At E = 90°, cos ν = −e and M = 90° − e.
    by_true = orbit_of(0.3, true_anomaly=np.arccos(-0.3))
    by_mean = Orbit(mean_motion=np.sqrt(EARTH_MU / 1e21), eccentricity=0.3, mean_anomaly=np.pi / 2 - 0.3, **ANGLES)
    times = one_period(by_true)
    np.testing.assert_allclose(states(by_mean, times), states(by_true, times), atol=1e-6)


def test_setting_one_element_keeps_the_others_as_they_were_given():
    given = scenario('[orbit]\nmean_motion = "12 rev/day"\nmean_anomaly = 1')
    changed = given.set("orbit.semi_major_axis", 1e7).set("orbit.eccentricity", 0.3)
    expected, times = Orbit(semi_major_axis=1e7, eccentricity=0.3, mean_anomaly=1), one_period(changed.orbit)
    np.testing.assert_allclose(states(changed.orbit, times), states(expected, times), atol=1e-6)
    assert given.get("orbit.mean_motion") == pytest.approx(12 * 2 * np.pi / 86400)
    assert changed.set("orbit.true_anomaly", 0).orbit.ellipse.phase == 0


def test_the_orbit_frame_follows_position_and_velocity_and_never_flips():
    orbit = orbit_of(0.6, true_anomaly=1)
    times = 2.5 * one_period(orbit)

    @jax.jit
    def frame(times):
        target = orbit.frame(times)
        return target.attitude.to_wxyz(), target.rate.to_array(), target.acceleration.to_array()

    (attitude, rate, acceleration), (position, velocity) = map(np.asarray, frame(times)), states(orbit, times)
    axes, spin = rotation_from_wxyz(attitude), np.cross(position, velocity)
    radius = np.linalg.norm(position, axis=1, keepdims=True)
    np.testing.assert_allclose(axes.apply([0, 0, 1]), -position / radius, atol=1e-13)
    np.testing.assert_allclose(axes.apply([0, 1, 0]), -spin / np.linalg.norm(spin[0]), atol=1e-13)
    np.testing.assert_allclose(axes.apply(rate.copy()), spin / radius**2, atol=1e-16)
    np.testing.assert_allclose(acceleration, (frame(times + 0.01)[1] - frame(times - 0.01)[1]) / 0.02, atol=1e-14)
    assert ((attitude[1:] * attitude[:-1]).sum(axis=1) > 0.9).all()


def test_float32_keeps_the_orbit_for_a_day():
    orbit, times = orbit_of(0.01, true_anomaly=1), np.linspace(0, 86400, 200)
    single = states(cast(orbit, np.float32), times.astype(np.float32))[0]
    assert single.dtype == np.float32
    # Three roundings of a phase that reaches 92 rad.
    assert np.linalg.norm(single - states(orbit, times)[0], axis=1).max() < 3 * 92 * 2**-24 * 7.1e6


def test_gradients_with_respect_to_the_elements_match_finite_differences():
    base = scenario("[orbit]\nsemi_major_axis = 1e7").orbit
    scales = {"semi_major_axis": 1e7, "eccentricity": 1, "inclination": 1, "raan": 1, "true_anomaly": 1}

    @jax.jit
    def position(values):
        orbit = base
        for (name, scale), value in zip(scales.items(), values, strict=True):
            orbit = orbit.replaced(name, value * scale)
        return orbit.state(3000.0)[0].to_array() / 1e7

    for values in ([1, 0.3, 1, 2, 3], [1, 0, 0, 0, 0]):
        values = np.array(values, float)
        np.testing.assert_allclose(jax.jacrev(position)(values).T, central_difference(position, values), atol=1e-8)


@pytest.mark.parametrize(
    ("elements", "message"),
    [
        ('semi_major_axis = "500 km"', "5,878.14 km underground.*plus 6,378 km"),
        ('semi_major_axis = "7000 km"\neccentricity = 0.1', "78.137 km underground"),
        ("mean_motion = 15.2", "underground.*rev/day"),
        ('semi_major_axis = "7e6 km"', "the limit is 1,000,000 km"),
        ("inclination = 1", "semi_major_axis: is missing.*mean_motion"),
        ("semi_major_axis = 7e6\nmean_motion = 1e-3", "both semi_major_axis and mean_motion"),
        ("semi_major_axis = 7e6\ntrue_anomaly = 0\nmean_anomaly = 0", "both true_anomaly and mean_anomaly"),
        ("semi_major_axis = 7e6\neccentricity = 1", "eccentricity.*below 1"),
    ],
)
def test_an_impossible_orbit_is_refused(elements, message):
    with pytest.raises(InputError, match=f"orbit.*{message}"):
        scenario(f"[orbit]\n{elements}")


def test_drawn_orbits_stay_above_the_ground_and_start_at_the_drawn_anomaly():
    study = scenario("""
        [orbit]
        semi_major_axis = 7e6
        mean_anomaly = 1
        [dispersions]
        "orbit.eccentricity" = { type = "uniform", low = 0, high = 0.15 }
        "orbit.true_anomaly" = { type = "uniform", low = 0, high = 3 }
    """)
    for case in range(10):
        drawn = case_of(study, case).actual().orbit
        assert 0 < drawn.eccentricity < 1 - 6378137 / 7e6
        x, y, _ = states(jax.tree.map(np.asarray, drawn), np.zeros(200))[0][0]
        assert np.arctan2(y, x) == pytest.approx(drawn.true_anomaly, abs=1e-12)
