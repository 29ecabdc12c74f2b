"""The covariance of a filter's errors in attitude and gyro bias, as three 3×3 blocks.

The attitude error e is a small turn about the body axes, q = q̂ ⊗ δq(e), and obeys ė = −ω × e − δb − noise.
"""

from __future__ import annotations

from typing import NamedTuple

from jaxacs.core.rotations import Quaternion
from jaxacs.core.symmetric import definite_inverse, mirrored
from jaxacs.core.vectors import Mat3, Vec3


class GyroNoise(NamedTuple):
    """The variances that angle and bias gain in one second, and the time between readings.

    The trapezoid rule gives a reading half its weight in the step before it and half in the step after, so that
    successive steps share noise. `propagated` and `updated` each account for one of those halves.
    """

    angle_walk: Vec3
    bias_walk: Vec3
    period: float


class Covariance(NamedTuple):
    """E[e eᵀ], E[e δbᵀ] and E[δb δbᵀ]."""

    attitude: Mat3
    cross: Mat3
    bias: Mat3

    def propagated(self, turn: Quaternion, span: float, noise: GyroNoise) -> Covariance:
        """After the body has made `turn` in `span` seconds, a whole number of the gyro's periods."""
        w, vector = turn.w, turn.vector
        rotation = _plus_diagonal(vector.outer(vector * 2) - Mat3.skew(vector * (2 * w)), Vec3.of(2 * w * w - 1))
        turned = rotation @ self.cross
        cross = turned - self.bias * span
        attitude = rotation @ self.attitude @ rotation.T - (cross + turned.T) * span
        # The readings at the two ends weigh ½, so add ¼ of a period each, and `updated` has added the first.
        angle_noise = noise.angle_walk * (span - 0.75 * noise.period) + noise.bias_walk * (span**3 / 3)
        return Covariance(
            mirrored(_plus_diagonal(attitude, angle_noise)),
            _plus_diagonal(cross, noise.bias_walk * (-(span**2) / 2)),
            _plus_diagonal(self.bias, noise.bias_walk * span),
        )

    def updated(self, information: Mat3, noise: GyroNoise) -> tuple[Covariance, Covariance]:
        """After measurements with Σ HᵀR⁻¹H = `information`: the covariance now, and the one to propagate.

        In this form any number of sensors cost two 3×3 inverses, and nothing cancels when the prior is wide.
        """
        prior = definite_inverse(self.attitude)
        attitude = definite_inverse(prior + information)
        kept = attitude @ prior  # I − KH
        cross = kept @ self.cross
        learned = information @ cross
        bias = mirrored(self.bias - self.cross.T @ learned)
        # The second half of the latest gyro reading's noise is correlated with what is left of the first.
        half = noise.angle_walk * (noise.period / 4)
        shared = _scaled_rows(kept.T, half)
        onward = mirrored(_plus_diagonal(attitude + shared + shared.T, half))
        return Covariance(attitude, cross, bias), Covariance(onward, cross - _scaled_rows(learned, half), bias)


def _plus_diagonal(matrix: Mat3, diagonal: Vec3) -> Mat3:
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = matrix
    return Mat3(Vec3(xx + diagonal.x, xy, xz), Vec3(yx, yy + diagonal.y, yz), Vec3(zx, zy, zz + diagonal.z))


def _scaled_rows(matrix: Mat3, factors: Vec3) -> Mat3:
    return Mat3(*(row * factor for row, factor in zip(matrix, factors, strict=True)))
