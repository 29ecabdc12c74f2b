"""The saturated variable-structure law against values from an independent implementation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxacs
from experiments.papers import saturated_vsc
from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.vectors import Mat3, Vec3
from jaxacs.core.records import TrackingError
from jaxacs.flight.controllers.vsc import SaturatedVSC
from jaxacs.simulation.flight import Flight
from jaxacs.simulation.loop import Loop
from tests.support import INERTIA, scenario

LAW = SaturatedVSC(max_torque=5)


def law(gain, quaternion, rate):
    error = TrackingError(Quaternion.from_wxyz(quaternion), Vec3.from_array(rate))
    torque, decay = LAW.law(gain, error, Mat3.from_array(INERTIA))
    return torque.to_array(), decay


@pytest.fixture(scope="module")
def benchmark():
    return jaxacs.load("saturated-vsc", saturated_vsc.DETERMINISTIC)


@pytest.fixture(scope="module")
def flight(benchmark):
    return jaxacs.simulate(benchmark, "vsc")


def test_proposed_law_reproduces_its_row(flight):
    row = saturated_vsc.score(flight)
    expected = [0.123, 0.411, 0.459, 0.575, 10.5, 11.4, 12.4, 16.3, 13.87, 1215, 228]
    assert_allclose(np.hstack(row), expected, rtol=0.01)
    assert abs(saturated_vsc.commands(flight)).max() == pytest.approx(4.880, abs=1e-3)


def test_printed_pd_reproduces_its_row(benchmark):
    row = saturated_vsc.score(jaxacs.simulate(benchmark, "pd"))
    assert_allclose(np.hstack(row), [8.38, 34.1, 50.1, 39.1, *[np.inf] * 4, 44.43, 433, 101], rtol=0.01)


def test_first_sample_and_the_decay_of_the_gain(flight):
    assert_allclose([flight[f"error_w{axis}"][0] for axis in "xyz"], [0.080142, 0.112450, 0.058586], atol=1e-6)
    assert_allclose(saturated_vsc.commands(flight)[0], [4.848529, -4.869505, -0.952606], atol=1e-6)
    assert_allclose(flight["controller.k"][1], 2.368526, atol=1e-6)
    assert_allclose(flight["controller.k"][np.array([50, 100])], [0.2398, 0.03416], rtol=1e-3)


def test_reference_and_inertia(benchmark):
    assert_allclose(np.linalg.eigvalsh(benchmark.get("spacecraft.inertia")), [14.84293, 17, 20.15707], atol=1e-5)

    @jax.jit
    @jax.vmap
    def target(index):
        loop = Loop(Flight.of(benchmark))
        target = loop.target(loop.clock(index))
        return target.attitude.to_wxyz(), target.rate.to_array(), target.acceleration.to_array()

    attitude, rate, acceleration = map(np.asarray, target(jnp.arange(10_000)))
    assert_allclose(np.linalg.norm(rate, axis=1), 0.15)
    assert_allclose(np.linalg.norm(acceleration, axis=1), 0.0194856, atol=1e-7)
    assert_allclose(rate[0], [0.129904, 0.075, 0], atol=1e-6)
    # One sample apart, where the check values are for the same instant.
    assert_allclose(
        (attitude[2499:-1:2500] * attitude[2500::2500]).sum(axis=1), [-0.55626, 0.04737, 0.58910], atol=2e-3
    )


def test_law_at_a_given_state():
    torque, decay = law(1.0, np.array([0.5, 0.5, -0.5, 0.5]), np.array([0.1, -0.2, 0.05]))
    assert_allclose([*torque, decay], [-4.824561, 4.838710, -4.816514, 1.765447], atol=1e-6)


def test_lyapunov_function_falls_at_random_states():
    random = np.random.default_rng(0)
    q, rate, gain = random.normal(size=(20_000, 4)), random.normal(size=(20_000, 3)), random.uniform(0.1, 3, 20_000)
    q /= np.linalg.norm(q, axis=1, keepdims=True)
    torque, decay = law(gain, q, rate)
    e, gamma = q[:, 1:], 0.002
    value = gain**2 * (np.einsum("ni,ij,nj->n", rate, INERTIA, rate) / (2 * gamma) + 1 - q[:, 0])
    power = (rate * random.uniform(0.1, 1, rate.shape) * torque).sum(axis=1)
    change = -2 * decay * value + gain**2 * (power / gamma + (e * rate).sum(axis=1) / 2)
    bound = -(gain**2) * (0.5 / gamma * abs(rate).sum(axis=1) + (gain**2 + 1) * (e * e).sum(axis=1) / 2)
    assert (change <= bound).all()


def test_zero_error_gives_zero_torque_and_the_small_signal_gain():
    def at(rate):
        return law(0.0, jnp.array([1.0, 0, 0, 0]), rate)

    assert not np.any(np.hstack(at(jnp.zeros(3))))
    torque_slope, decay_slope = jax.jit(jax.jacrev(at))(jnp.zeros(3))
    assert_allclose(torque_slope, -250 * np.eye(3))
    assert np.isfinite(decay_slope).all()


def test_regulation_offset_and_either_sign_of_the_quaternion():
    extra = '[disturbances.d]\ntype = "constant"\ntorque = [0.1, 0, 0]\n'
    extra += '[faults.f]\ntype = "effectiveness"\nactuator = "x"\neffectiveness = 0.3'
    base = scenario(extra, {"controllers.pd": {"type": "vsc", "max_torque": 5}, "simulation.duration": 80})
    plus, minus = jaxacs.simulate(base), jaxacs.simulate(base.set("initial.quaternion", [-0.5] * 4))
    assert_allclose(plus["qx"][-1], 0.00142857, rtol=1e-5)
    assert_allclose(plus["x.command"], minus["x.command"], atol=1e-12)


def test_gradient_of_the_benchmark(benchmark, jit):
    def loss(gains):
        tuned = benchmark
        for name, value in zip(("delta", "gamma", "initial_gain"), gains, strict=True):
            tuned = tuned.set(f"controllers.vsc.{name}", value)
        return 0.02 * jnp.sum(jnp.sin(jaxacs.simulate(tuned, "vsc")["error_angle"][:-1] / 2) ** 2)

    value, gradient = jit(jax.value_and_grad(loss))(jnp.array([0.02, 0.002, 2.5]))
    assert_allclose([value, *gradient], [13.9102, 10.631, -0.03641, -0.003191], rtol=2e-3)
