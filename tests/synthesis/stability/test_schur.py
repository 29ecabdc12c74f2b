"""The QR algorithm, and the other linear algebra that the kernel does without LAPACK, against SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxacs.synthesis.linear.periodic import sampled
from jaxacs.synthesis.linear.system import System
from jaxacs.synthesis.stability.complex_arrays import Complex
from jaxacs.synthesis.stability.schur import Schur
from tests.support import compiled

RANDOM = np.random.default_rng(0)
MATRICES = {
    "random": RANDOM.normal(size=(6, 6)) + 1j * RANDOM.normal(size=(6, 6)),
    "like axes": np.kron(np.eye(3), [[0.9, 0.1], [-0.1, 0.9]]),
    "a delay line": np.eye(6, k=-1),
    "a ring, on which Wilkinson's shift stalls": np.roll(np.eye(6), 1, axis=0),
    "nothing": np.zeros((6, 6)),
}


def factored(real, imag):
    return Schur.of(Complex(real, imag))


@pytest.mark.parametrize("name", MATRICES)
def test_the_schur_form_is_triangular_and_gives_back_its_matrix(name):
    matrix = MATRICES[name]
    t, q = (part.real + 1j * part.imag for part in compiled(factored)(matrix.real, matrix.imag))
    assert not np.tril(t, -1).any()
    assert_allclose(q @ q.conj().T, np.eye(6), atol=1e-14)
    assert_allclose(q @ t @ q.conj().T, matrix, atol=1e-14)


def test_a_matrix_that_is_not_finite_gives_nan_and_ends():
    assert np.isnan(compiled(factored)(np.full((6, 6), np.nan), np.zeros((6, 6))).t.real).any()


@pytest.mark.parametrize("fastest", [1e-3, 1, 1e4])
def test_sampling_agrees_with_the_matrix_exponential(fastest):
    a = np.array([[0, 1, 0], [-(fastest**2), -0.002 * fastest, 1], [0, 0, -fastest]])
    system = System(a, np.array([[0.0], [0], [1]]), np.eye(3), np.zeros((3, 1)))
    found, expected = compiled(sampled)(system, 0.1), system.sampled(0.1)
    assert_allclose(found.a, expected.a, rtol=1e-9, atol=1e-300)
    assert_allclose(found.b, expected.b, rtol=1e-9)
