"""The 3×3 blocks against the textbook's dense matrices."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

from jaxacs.core.geometry.rotations import Quaternion, wxyz_from_rotation
from jaxacs.core.geometry.symmetric import definite_inverse
from jaxacs.core.geometry.vectors import Mat3, Vec3
from jaxacs.flight.estimators.covariance import Covariance, GyroNoise
from jaxacs.flight.estimators.measurement_models import Innovation, update

I, O = np.eye(3), np.zeros((3, 3))


def random_definite(rng, size):
    root = rng.normal(size=(size, size))
    return root @ root.T + 0.1 * np.eye(size)


def dense(covariance):
    numbers = range(covariance.size)
    return np.block([[covariance.block(i, j).to_array() for j in numbers] for i in numbers])


@pytest.mark.parametrize("seed", range(5))
def test_one_step_equals_a_dense_filter_that_carries_the_gyro_noise_as_a_state(seed):
    rng, period = np.random.default_rng(seed), 0.3
    prior, information, turn = random_definite(rng, 6), random_definite(rng, 3), Rotation.random(rng=rng)
    angle_walk, bias_walk = rng.uniform(size=(2, 3))
    noise = GyroNoise(Vec3(*angle_walk), Vec3(*bias_walk), period)
    blocks = Covariance(*map(Mat3.from_array, (prior[:3, :3], prior[:3, 3:], prior[3:, 3:])))
    propagated = blocks.propagated(Quaternion.from_wxyz(wxyz_from_rotation(turn)), period, noise)
    now, onward = propagated.updated(Mat3.from_array(information), noise)

    # The states are the attitude's error, the bias's, and half the angle that the newest reading's noise adds.
    transition, walk = np.block([[turn.as_matrix().T, -period * I], [O, I]]), np.diag(bias_walk)
    drift = np.block([[walk * period**3 / 3, -walk * period**2 / 2], [-walk * period**2 / 2, walk * period]])
    add_half = np.block([[I, O, I], [O, I, O], [O, O, I]])
    full = block_diag(transition @ prior @ transition.T + drift, np.diag(angle_walk) * period / 4)
    full = add_half @ full @ add_half.T
    gain = full[:, :3] @ np.linalg.inv(full[:3, :3] + np.linalg.inv(information))
    gain[6:] = 0  # that noise is considered, but not estimated
    kept = np.eye(9) - gain @ np.eye(3, 9)
    full = kept @ full @ kept.T + gain @ np.linalg.inv(information) @ gain.T

    np.testing.assert_allclose(dense(now), full[:6, :6], atol=1e-12)
    np.testing.assert_allclose(dense(onward), (add_half @ full @ add_half.T)[:6, :6], atol=1e-12)


@pytest.mark.parametrize("with_tracker", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_step_with_two_offsets_equals_a_dense_filter(seed, with_tracker):
    rng, period = np.random.default_rng(seed), 0.3
    prior, turn, gain = random_definite(rng, 12), Rotation.random(rng=rng), rng.uniform(size=3)
    blocks = Covariance.of(4, lambda i, j: Mat3.from_array(prior[3 * i : 3 * i + 3, 3 * j : 3 * j + 3]))
    decay = rng.normal(size=(3, 3))
    still = GyroNoise(Vec3.zero(), Vec3.zero(), period)
    blocks = blocks.propagated(Quaternion.from_wxyz(wxyz_from_rotation(turn)), period, still)
    transition = block_diag(np.block([[turn.as_matrix().T, -period * I], [O, I]]), decay, I)
    full = transition @ prior @ transition.T + block_diag(O, O, np.diag(gain), O)

    slopes = [{0: I}] * with_tracker + [{0: rng.normal(size=(3, 3)), k: rng.normal(size=(3, 3))} for k in (2, 3)]
    noises, residuals = [random_definite(rng, 3) for _ in slopes], rng.normal(size=(len(slopes), 3))
    maps = [{k: Mat3.from_array(matrix).__matmul__ for k, matrix in each.items()} for each in slopes]
    sightings = [
        Innovation(Vec3(*r), Mat3.from_array(n), h, None) for r, n, h in zip(residuals, noises, maps, strict=True)
    ]
    errors, now, _ = update(
        blocks.carried(2, Mat3.from_array(decay).__matmul__, Vec3(*gain)), [(each, True) for each in sightings], still
    )

    h = np.block([[each.get(k, O) for k in range(4)] for each in slopes])
    gains = full @ h.T @ np.linalg.inv(h @ full @ h.T + block_diag(*noises))
    np.testing.assert_allclose(dense(now), full - gains @ h @ full, atol=1e-11)
    np.testing.assert_allclose(np.ravel([list(error) for error in errors]), gains @ residuals.ravel(), atol=1e-11)


@pytest.mark.parametrize("scale", [1e-18, 1, 1e14])
def test_inverse_holds_in_float32_at_any_scale_and_a_condition_of_ten_thousand(scale):
    axes = Rotation.random(100, rng=1).as_matrix()
    matrices = (axes * [1, 1, 1e4] @ axes.mT * scale).astype(np.float32)
    inverses = definite_inverse(Mat3.from_array(matrices)).to_array()
    np.testing.assert_allclose(inverses * scale, np.linalg.inv(matrices.astype(float)) * scale, atol=1e4 * 2.0**-23)
