"""Margins against closed forms and the edge of stability."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_are
from scipy.optimize import brentq

import jaxacs
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.records import Demand
from jaxacs.flight.controllers import Controller
from jaxacs.simulation.flight import Flight
from jaxacs.synthesis.linear.law import linear_law
from jaxacs.synthesis.linear.margins import margins, margins_of
from jaxacs.synthesis.linear.system import System
from tests.support import compiled, scenario
from tests.synthesis.examples import Relay, random_system

PERIOD, MOMENTS = 0.1, np.array([20.0, 17, 15])


def test_pd_has_the_margins_of_a_held_double_integrator():
    found = margins(scenario(changes={"spacecraft.inertia": MOMENTS}))
    for axis, moment in enumerate(MOMENTS):

        def loop(frequency, moment=moment):
            z = np.exp(1j * frequency * PERIOD)  # the gain of 4 acts on half the angle
            return (2 * PERIOD**2 * (z + 1) / (2 * (z - 1) ** 2) + 5 * PERIOD / (z - 1)) / moment

        crossover = brentq(lambda frequency: abs(loop(frequency)) - 1, 0.01, 10)
        assert found.crossover[axis] == pytest.approx(crossover)
        assert found.phase[axis] == pytest.approx(np.angle(-loop(crossover)))
        assert found.delay[axis] == pytest.approx(found.phase[axis] / crossover)
        assert found.modulus[axis] == pytest.approx(abs(1 + loop(np.linspace(0.05, 3, 20000))).min(), rel=1e-5)
    assert_allclose(found.gain_high, 2 * MOMENTS / (5 * PERIOD))
    assert_allclose(found.gain_low, 0, atol=1e-9)
    assert found.joint_modulus == pytest.approx(found.modulus.min())


def test_one_that_is_rebuilt_from_the_tuple_can_still_be_shown():
    assert "stable=False" in repr(margins(scenario())._replace(stable=False))


def test_an_unstable_loop_has_none():
    found = margins(scenario(changes={"controllers.pd.kd": 0}))
    assert not found.stable
    assert np.isnan(found.phase).all()


@pytest.mark.parametrize("seed", range(6))
def test_gain_margins_are_the_edges_of_stability(seed):
    plant = random_system(seed, 5, 5, 3, stable=False)._replace(c=np.eye(5), d=np.zeros((5, 3)))
    a, b, _, _ = plant.sampled(PERIOD)
    cost = solve_discrete_are(a, b, np.eye(5), np.eye(3))
    gain = np.linalg.solve(np.eye(3) + b.T @ cost @ b, b.T @ cost @ a)
    found = margins_of(System(a - b @ gain, b, -gain, np.eye(3)), PERIOD)

    def is_stable(axis, factor):
        return abs(np.linalg.eigvals(a - b * np.where(np.arange(3) == axis, factor, 1) @ gain)).max() < 1

    for axis, (low, high) in enumerate(zip(found.gain_low, found.gain_high, strict=True)):
        assert all(is_stable(axis, factor) for factor in np.linspace(low + 1e-4, high - 1e-4, 20))
        assert not is_stable(axis, high + 1e-4)
        assert low == 0 or not is_stable(axis, low - 1e-4)


def test_a_law_with_a_state_keeps_it():
    flight = Flight.of(scenario(changes={"controllers.pd.type": "pid", "controllers.pd.ki": 0.6}))
    law = System(*(matrix[0] for matrix in compiled(lambda given: linear_law(given, {}).cycle)(flight)))
    assert law.order == 3
    assert_allclose(law.at(1.5)[0], -np.kron([2 + 0.3 * PERIOD / 0.5, 5], np.eye(3)), atol=1e-12)


def test_states_that_repeat_another_or_do_not_matter_leave_the_margins_alone():
    class Redundant(Controller):
        def init(self, vehicle):
            return Vec3.zero(), Vec3.zero(), 1.0

        def step(self, state, observation):
            (first, second, gain), (error, rate) = state, observation.error
            torque = -error.vector * (4 * gain) - rate * 5 - first * 0.2 - second * 0.1
            return (first + error.vector * PERIOD, second + error.vector * (4 * PERIOD), gain + abs(rate.x)), Demand(
                torque
            )

    plain = margins(scenario(changes={"controllers.pd.type": "pid", "controllers.pd.ki": 0.6}))
    assert plain.stable
    assert_allclose(margins(scenario().set("controllers.pd", Redundant()))[1:-1], plain[1:-1], rtol=1e-6)


def test_a_relay_is_refused_although_it_declares_a_slope():
    with pytest.raises(jaxacs.RunError, match="not linear near zero error"):
        margins(scenario().set("controllers.pd", Relay()))
