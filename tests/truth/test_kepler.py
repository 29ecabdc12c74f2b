import jax
import numpy as np

from jaxacs.truth.kepler import eccentric_anomaly

RANDOM = np.random.default_rng(0)
ANOMALY = np.concatenate([RANDOM.uniform(-10, 10, 4000), 10 ** RANDOM.uniform(-9, 0, 996), [0, np.pi, -np.pi, 1]])
ECCENTRICITY = RANDOM.choice([0, 1e-6, 0.01, 0.3, 0.7, 0.9, 0.99], ANOMALY.size)
MEAN = ANOMALY - ECCENTRICITY * np.sin(ANOMALY)
SLOPE = 1 - ECCENTRICITY * np.cos(ANOMALY)


def test_it_inverts_keplers_equation_to_rounding_at_any_eccentricity():
    for dtype in (np.float64, np.float32):
        found = jax.jit(eccentric_anomaly)(MEAN.astype(dtype), ECCENTRICITY.astype(dtype))
        assert found.dtype == dtype
        assert (abs(found - ANOMALY) * SLOPE < 4 * np.finfo(dtype).eps * (1 + abs(ANOMALY))).all()


def test_its_derivatives_are_the_implicit_ones():
    by_mean, by_eccentricity = jax.jit(jax.vmap(jax.grad(eccentric_anomaly, (0, 1))))(MEAN, ECCENTRICITY)
    np.testing.assert_allclose(by_mean, 1 / SLOPE, rtol=1e-10)
    np.testing.assert_allclose(by_eccentricity, np.sin(ANOMALY) / SLOPE, rtol=1e-10, atol=1e-12)
