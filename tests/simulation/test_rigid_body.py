"""The loop against conservation laws, closed forms and SciPy."""

import diffrax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.special import ellipj

import jaxacs
from jaxacs.simulation.solvers import fixed_step
from tests.support import INERTIA, scenario

FREE = {"controllers.pd.kp": 0, "controllers.pd.kd": 0}


def inertial_momentum(flight, inertia):
    return jaxacs.rotation_from_wxyz(flight.quaternion).apply((inertia @ np.array(flight.rate)[..., None])[..., 0])


def test_free_tumble_conserves_momentum_energy_and_the_quaternions_length():
    flight = jaxacs.simulate(scenario(changes=FREE | {"initial.rate": [0.1, -0.2, 0.15]}))
    momentum, energy = inertial_momentum(flight, INERTIA), np.einsum("ti,ij,tj->t", flight.rate, INERTIA, flight.rate)
    assert abs(momentum - momentum[0]).max() < 1e-9 * np.linalg.norm(momentum[0])
    assert_allclose(energy, energy[0], rtol=1e-11)
    assert_allclose(np.linalg.norm(flight.quaternion, axis=1), 1, atol=1e-15)


def jacobi_error(changes):
    """The worst error in rate against Jacobi's solution, which for these moments and this start is (cn, sn, dn)."""
    start = {"spacecraft.inertia": [2, 3, 4], "initial.rate": [0.6, 0, 0.9]}
    flight = jaxacs.simulate(scenario(changes=FREE | start | changes))
    sn, cn, dn, _ = ellipj(0.9 * np.sqrt(2 / 6) * flight.time, 2 * 0.6**2 / (4 * 0.9**2))
    return abs(flight.rate - np.column_stack([0.6 * cn, 0.6 * np.sqrt(4 / 3) * sn, 0.9 * dn])).max()


def test_rk4_converges_on_the_torque_free_closed_form_at_fourth_order():
    errors = np.array([jacobi_error({"simulation.substeps": substeps}) for substeps in (1, 2, 4)])
    assert errors[0] < 1e-6
    assert_allclose(np.log2(errors[:-1] / errors[1:]), 4, atol=0.1)


@pytest.mark.parametrize(("solver", "order"), [("tsit5_fixed", 5), ("dopri5_fixed", 5), ("dopri8_fixed", 8)])
def test_a_fixed_tableau_steps_as_diffrax_does_and_has_its_order(solver, order):
    term = diffrax.ODETerm(lambda t, y, _: y * y * jnp.cos(t))
    method = getattr(diffrax, solver.removesuffix("_fixed").capitalize())()
    theirs = float(diffrax.diffeqsolve(term, method, 0, 0.4, 0.4, 0.5).ys[0])
    assert float(fixed_step(solver, term, 0.4, 0.5, None)) == pytest.approx(theirs, rel=1e-14)
    spin = diffrax.ODETerm(lambda t, y, _: 1j * y)
    coarse, fine = (abs(fixed_step(solver, spin, step, 1.0, None) - np.exp(1j * step)) for step in (0.4, 0.2))
    assert np.log2(coarse / fine) > order + 0.7


def test_a_fifth_order_step_is_far_nearer_the_closed_form_than_rk4():
    assert jacobi_error({"simulation.solver": "tsit5_fixed"}) < jacobi_error({}) / 100


@pytest.mark.parametrize("solver", ["tsit5", "dopri8"])
def test_adaptive_solvers_meet_their_tolerance_over_long_periods(solver):
    assert jacobi_error({"simulation.solver": solver, "simulation.control_period": 5, "simulation.rtol": 1e-11}) < 1e-9


def test_momentum_is_conserved_while_the_inertia_varies():
    variation = {"type": "sine", "amplitude": [1, 2, 3], "frequency": [0.3, 0.5, 0.7]}
    flight = jaxacs.simulate(scenario(changes=FREE | {"spacecraft.inertia_variation": variation}))
    inertia = INERTIA + np.eye(3) * ([1, 2, 3] * np.sin(np.outer(flight.time, [0.3, 0.5, 0.7])))[:, None]
    momentum = inertial_momentum(flight, inertia)
    assert abs(momentum - momentum[0]).max() < 1e-8
    assert np.ptp(np.linalg.norm(flight.rate, axis=1)) > 1e-3


def test_closed_loop_with_clipping_and_a_fault_inside_a_step_matches_scipy():
    extra = """
    [disturbances.d]
    type = "signal"
    torque = { type = "sine", amplitude = 0.05, frequency = [1, 2, 3] }
    [faults.loss]
    type = "effectiveness"
    actuator = "x"
    start = 3.05
    effectiveness = 0.3
    """
    flight = jaxacs.simulate(scenario(extra, {"simulation.substeps": 2, "controllers.pd.kp": 20}))

    def field(t, y, torque):
        w, v, rate = y[0], y[1:4], y[4:]
        moment = torque + 0.05 * np.sin(t * np.array([1, 2, 3])) - np.cross(rate, INERTIA @ rate)
        return [-v @ rate / 2, *(w * rate + np.cross(v, rate)) / 2, *np.linalg.solve(INERTIA, moment)]

    states, effort = [np.array([0.5, 0.5, 0.5, 0.5, 0.02, -0.03, 0.01])], 0
    for t in flight.time[:-1]:
        y = states[-1]
        command = np.clip(-20 * np.sign(y[0]) * y[1:4] - 5 * y[4:], -5, 5)
        for begin in (t, t + 0.05):
            torque = command * [0.3 if begin > 3.04 else 1, 1, 1]
            y = solve_ivp(field, (begin, begin + 0.05), y, args=(torque,), rtol=1e-12, atol=1e-14).y[:, -1]
            effort += 0.05 * torque @ torque
        states.append(y)
    states = np.array(states)
    assert abs(flight["x.command"]).max() == 5
    assert_allclose(np.hstack([flight.quaternion, flight.rate]), states, atol=1e-7)

    error, time = np.linalg.norm(states[:, 1:4], axis=1), flight.time
    expected = {
        "ise": np.trapezoid(error**2, time),
        "iae": np.trapezoid(error, time),
        "itae": np.trapezoid(time * error, time),
        "final_error": 2 * np.arcsin(error[-1]),
        "max_error": 2 * np.arcsin(error.max()),
        "settling_time": np.inf,
        "effort": effort,
    }
    assert {name: float(value) for name, value in flight.metrics.items()} == pytest.approx(expected, rel=1e-6)


def test_settling_time_is_the_first_sample_that_stays_in_the_band():
    flight = jaxacs.simulate(
        scenario(changes={"controllers.pd.kp": 40, "controllers.pd.kd": 30, "simulation.settling_band": "5 deg"})
    )
    assert flight.metrics["settling_time"] == pytest.approx(
        flight.time[np.degrees(flight["error_angle"]) > 5][-1] + 0.1
    )
