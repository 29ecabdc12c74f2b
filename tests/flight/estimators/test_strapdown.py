import jax
import numpy as np
from scipy.integrate import solve_ivp

from jaxacs.core.clock import Clock
from jaxacs.core.noise import Noise
from jaxacs.core.rotations import Quaternion, rotation_from_wxyz
from jaxacs.core.vectors import Vec3
from jaxacs.flight.estimators.strapdown import Reckoning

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
    first = Reckoning.steady(Vec3(*(rate_at(-1) + BIAS)), LENGTH, PERIOD)
    _, turns = jax.lax.scan(step, first, (indices, readings))

    def derivative(time, quaternion):
        return Quaternion.from_wxyz(quaternion).derivative(Vec3(*rate_at(time))).to_wxyz()

    path = solve_ivp(derivative, (-1, 2), [1, 0, 0, 0], rtol=1e-12, atol=1e-12, dense_output=True).sol
    then, now = (rotation_from_wxyz(path((indices - late) * PERIOD).T) for late in (LENGTH, 0))
    # What is left is of third order: |bias|·L·(ωL)²/12 over the line's L seconds, against |bias|·L = 2.6e-4.
    assert ((then.inv() * now).inv() * rotation_from_wxyz(turns.to_wxyz())).magnitude().max() < 6e-6
