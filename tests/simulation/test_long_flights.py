"""A million periods in float32, whose running sums must stay as good as their terms."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxacs
from jaxacs.core.sums import RunningSum
from tests.support import scenario

DURATION, ANGLE, THRUST, ISP = 100_000, 0.3, 0.07, 220
# The thruster pushes through the mass centre, so the vehicle stays where it is, and every term is known.
HELD = f"""
simulation = {{ duration = {DURATION}, control_period = 0.1, precision = "float32" }}
spacecraft.inertia = [20, 17, 15]
initial.quaternion = [{math.cos(ANGLE / 2)}, 0, 0, {math.sin(ANGLE / 2)}]
actuators.jet = {{ type = "thruster", torque_arm = [0, 0, 0], max_thrust = {THRUST}, specific_impulse = {ISP} }}
actuators.x = {{ type = "torque", axis = [1, 0, 0], max_torque = 1 }}
faults.leak = {{ type = "stuck_open", actuator = "jet" }}
controllers.idle = {{ type = "modes", modes.only.law = {{ type = "none" }} }}

[indices]
mean = {{ type = "ape", statistic = "mean" }}
rms = {{ type = "ape", statistic = "rms" }}
mean_in_mode = {{ type = "ape", statistic = "mean", mode = "only" }}
share = {{ type = "column", column = "jet.fuel", statistic = "share_above", threshold = 1 }}
sliding = {{ type = "mpe", window = 50000, sliding = true }}
exposures = {{ type = "mpe", window = 50000 }}
"""


@pytest.mark.parametrize("engine", ["kernel", "xla"])
def test_every_sum_has_its_closed_form(engine):
    sine, fuel = math.sin(ANGLE / 2), THRUST * DURATION / (ISP * 9.80665)
    expected = {"ise": sine**2 * DURATION, "iae": sine * DURATION, "itae": sine * DURATION**2 / 2}
    expected |= {"effort": THRUST**2 * DURATION, "fuel": fuel, "share": 1 - 1 / fuel}
    expected |= dict.fromkeys(("mean", "rms", "mean_in_mode", "sliding", "exposures"), ANGLE)
    found = jaxacs.evaluate(scenario(base=HELD), engine=engine)
    assert {name: float(found[name]) for name in expected} == pytest.approx(expected, rel=1e-5)


def summed(terms):
    zero = jnp.zeros((), terms.dtype)
    return jax.lax.scan(lambda total, term: (total.plus(term), None), RunningSum(zero, zero), terms)[0].value


def test_a_running_sum_keeps_its_slope_and_its_infinity():
    terms = np.random.default_rng(0).uniform(0, 2, 100_000).astype(np.float32)
    assert_allclose(summed(terms), math.fsum(terms), rtol=1e-7)
    assert (jax.grad(summed)(terms) == 1).all()
    assert summed(np.array([1, np.inf, 1], np.float32)) == np.inf
