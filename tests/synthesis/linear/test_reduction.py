"""Reduction against its own theorems."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_continuous_lyapunov

from jaxacs.synthesis.linear.reduction import balanced, reduced, split
from jaxacs.synthesis.linear.system import System
from tests.synthesis.examples import random_system


def difference(first, second):
    return first.plus(second._replace(c=-second.c, d=-second.d))


@pytest.mark.parametrize("seed", range(8))
def test_errors_are_as_the_hankel_values_say(seed):
    system, order = random_system(seed, 9, 2, 3), 2 + seed % 4
    (a, b, c, _), values = balanced(system)
    assert_allclose(solve_continuous_lyapunov(a, -b @ b.T), np.diag(values), atol=1e-8)
    assert_allclose(solve_continuous_lyapunov(a.T, -c.T @ c), np.diag(values), atol=1e-8)
    for method in ("truncation", "residualisation", "hankel"):
        small = reduced(system, order, method)
        assert small.order == order
        assert values[order] * 0.999 <= difference(system, small).norm() <= 2.001 * values[order:].sum()
    assert balanced(difference(system, small))[1][0] == pytest.approx(values[order], rel=1e-6)
    assert_allclose(reduced(system, order, "residualisation").at(0), system.at(0), atol=1e-8)


def test_three_like_axes_are_reduced_alike():
    axis = random_system(3, 4, 1, 1)
    system = System.diagonal(axis, axis, axis)
    small = reduced(system, 7, "hankel")
    assert small.order == 6
    assert balanced(difference(system, small))[1][0] == pytest.approx(balanced(axis)[1][2], rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_a_split_system_is_the_sum_of_its_parts(seed):
    system = random_system(seed, 7, 2, 2, stable=False)
    fast, slow = split(system, 0.3)
    assert fast.poles().real.max() < -0.3 <= slow.poles().real.min()
    assert_allclose(fast.plus(slow).response([0.1, 2]), system.response([0.1, 2]), atol=1e-9)
