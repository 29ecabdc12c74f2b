"""The algebra of systems against that of their frequency responses, and against SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from jaxacs.synthesis.linear.system import System, frequency_grid, largest_gain
from tests.synthesis.examples import random_system

FREQUENCIES = np.array([0.01, 0.7, 3, 90])


@pytest.mark.parametrize("seed", range(5))
def test_connections_act_on_responses_as_on_matrices(seed):
    first, second, law = random_system(seed, 4, 5, 5), random_system(seed + 9, 3, 5, 5), random_system(seed, 2, 2, 3)
    first.d[-3:, -2:] = 0
    g, h, k = (system.response(FREQUENCIES) for system in (first, second, law))
    assert_allclose((second @ first).response(FREQUENCIES), h @ g, atol=1e-10)
    assert_allclose(first.plus(second).response(FREQUENCIES), g + h, atol=1e-10)
    assert_allclose(second.inverse().response(FREQUENCIES), np.linalg.inv(h), atol=1e-9)
    closed = g[:, :2, :3] + g[:, :2, 3:] @ k @ np.linalg.solve(np.eye(3) - g[:, 2:, 3:] @ k, g[:, 2:, :3])
    assert_allclose(first.closed(law).response(FREQUENCIES), closed, atol=1e-9)


@pytest.mark.parametrize(("above", "below"), [([3], [2]), ([0, 1, 2], [0, 4, 5]), ([1, 0], [2, 1, 7]), ([0], [1, 1])])
def test_a_ratio_is_its_polynomials(above, below):
    expected = np.polyval(above, 1j * FREQUENCIES) / np.polyval(below, 1j * FREQUENCIES)
    assert_allclose(System.ratio(above, below).response(FREQUENCIES)[:, 0, 0], expected, atol=1e-14)


def test_sampling_agrees_with_scipy():
    system = random_system(0, 5, 2, 3)
    for ours, method in ((system.sampled(0.2), "zoh"), (system.tustin(0.2), "bilinear")):
        for found, expected in zip(ours, signal.cont2discrete(tuple(system), 0.2, method)[:4], strict=True):
            assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("damping", [0.3, 1e-2, 1e-4])
def test_the_norm_and_the_grid_find_a_resonance(damping):
    system, peak = System.ratio([49], [1, 14 * damping, 49]), 1 / (2 * damping * np.sqrt(1 - damping**2))
    assert system.norm() == pytest.approx(peak, rel=1e-6)
    on_grid = largest_gain(system.response(frequency_grid(1e-2, 1e3, 30, system.poles()))).max()
    assert on_grid == pytest.approx(peak, rel=0.01)


@pytest.mark.parametrize("seed", range(5))
def test_the_norm_is_the_peak_of_a_dense_sweep(seed):
    system = random_system(seed, 6, 3, 2)
    assert system.norm() == pytest.approx(largest_gain(system.response(np.linspace(0, 6, 6000))).max(), rel=1e-4)
    assert system._replace(a=-system.a).norm() == np.inf


def test_export_to_python_control():
    pytest.importorskip("control")
    system = random_system(1, 4, 3, 3)
    assert_allclose(system.to_control()(0.7j), system.response(0.7)[0])
