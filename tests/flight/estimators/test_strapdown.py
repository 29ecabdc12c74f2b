import jax
import numpy as np
from scipy.integrate import solve_ivp

from jaxacs.core.geometry.rotations import Quaternion, rotation_from_wxyz
from jaxacs.core.geometry.vectors import Mat3, Vec3
from jaxacs.core.timing.clock import Clock
from jaxacs.core.timing.noise import Noise
from jaxacs.flight.estimators.strapdown import DelayCompensation, tumbling_drift

PERIOD, LENGTH, BIAS = 0.1, 7, np.array([1e-4, -2e-4, 3e-4])


def rate_at(time):
    """Steady before t = −PERIOD, and then turning its own axis."""
    return np.array([0.2, -0.1, 0.3]) + np.array([-0.1, 0.15, 0.05]) * max(time + PERIOD, 0)


def test_the_turn_over_the_line_matches_an_integrated_one():
    def step(reckoning, sample):
        clock = Clock(sample[0], PERIOD, Noise(0, 0, dtype=float))
        return reckoning.advanced(Vec3.from_array(sample[1]), Vec3(*BIAS), clock)

    indices = np.arange(20)
    readings = np.array([rate_at(index * PERIOD) + BIAS for index in indices])
    first = DelayCompensation.steady(Vec3(*(rate_at(-1) + BIAS)), LENGTH, PERIOD)
    _, turns = jax.lax.scan(step, first, (indices, readings))

    def derivative(time, quaternion):
        return Quaternion.from_wxyz(quaternion).derivative(Vec3(*rate_at(time))).to_wxyz()

    path = solve_ivp(derivative, (-1, 2), [1, 0, 0, 0], rtol=1e-12, atol=1e-12, dense_output=True).sol
    then, now = (rotation_from_wxyz(path((indices - late) * PERIOD).T) for late in (LENGTH, 0))
    # What is left is of third order: |bias|·L·(ωL)²/12 over the line's L seconds, against |bias|·L = 2.6e-4.
    assert ((then.inv() * now).inv() * rotation_from_wxyz(turns.to_wxyz())).magnitude().max() < 6e-6


def test_the_drift_in_a_tumble_is_the_trapezoid_rules_error():
    inertia, torque, period = np.diag([0.042, 0.04, 0.007]), np.array([1e-5, 0, -1e-5]), 1.0

    def derivative(_, state):
        rate = state[:3]
        return [*np.linalg.solve(inertia, torque - np.cross(rate, inertia @ rate)), *rate]

    before = np.radians([6, -5, 6])
    after, integral = (
        solve_ivp(derivative, (0, period), [*before, 0, 0, 0], rtol=1e-12, atol=1e-14).y[:, -1].reshape(2, 3)
    )
    drift = tumbling_drift(Vec3(*before), Vec3(*after), Mat3.from_array(inertia), period).to_array()
    np.testing.assert_allclose(drift, (before + after) / 2 - integral / period, atol=0.002 * np.linalg.norm(drift))
