"""The sensors that correct a filter's attitude, and what their readings say of its errors."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxacs.core.extremes import maximum
from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.symmetric import definite_inverse, mirrored
from jaxacs.core.geometry.turns import to_rodrigues
from jaxacs.core.geometry.vectors import Mat3, Vec3
from jaxacs.core.numerics import Scalar, total
from jaxacs.flight.estimators.covariance import ATTITUDE, Covariance, GyroNoise, Slopes, plus_diagonal

DIRECTIONS = ("magnetic_field", "sun_direction", "nadir_direction")
# While an unknown bias hides the tilt, the second order is the same in about this many readings on end.
_BIAS_MEMORY = 30


class Offset(NamedTuple):
    """An error in a sensor's vector that lasts, and that the filter estimates as its error number `number`.

    It starts with `variance`, and gains the variance `gain` in each period. With a `decay`, it lies in inertial axes
    and shrinks by that factor, as the Earth's light does. Otherwise it is fixed to the body, as a magnetometer's is.
    """

    number: int
    variance: Vec3
    gain: Vec3
    decay: Scalar | None = None


class MeasurementModel(NamedTuple):
    """A sensor as the filter models it. `noise` is the covariance of what is new in each reading."""

    quantity: str
    noise: Mat3
    offset: Offset | None = None

    @property
    def variance(self) -> Scalar:
        """Of one reading on its worst axis, while nothing is known of the offset."""
        x, y, z = self.noise.main_diagonal() + (0.0 if self.offset is None else self.offset.variance)
        return maximum(maximum(x, y), z)

    def is_plausible(self, value: Any, inertial: Mapping[str, Vec3], gate: Scalar) -> Any:
        """Whether some attitude could give this reading. A field of the wrong strength is not the Earth's."""
        if self.quantity != "magnetic_field":
            return True
        return (value.norm() - inertial[self.quantity].norm()) ** 2 < gate * gate * self.variance

    def innovation(
        self, value: Any, inertial: Mapping[str, Vec3], attitude: Quaternion, offset: Vec3 | None
    ) -> Innovation:
        """A reading against what the estimates of the attitude and of the sensor's offset make it expect."""
        if self.quantity == "attitude":
            return Innovation(to_rodrigues(attitude.conjugate() @ value), self.noise, {ATTITUDE: _itself}, None)
        reference, slopes, memory = inertial[self.quantity], {}, 1
        if self.offset is not None and offset is not None:
            if self.offset.decay is None:
                value, slopes, memory = value - offset, {self.offset.number: _itself}, _BIAS_MEMORY
            else:
                reference, slopes = reference + offset, {self.offset.number: attitude.to_matrix().T.__matmul__}
        expected = attitude.to_body(reference)
        return Innovation(value - expected, self.noise, {ATTITUDE: expected.cross, **slopes}, expected, memory)


class Innovation(NamedTuple):
    """residual = H·errors + noise, to first order. `expected` is the vector in body axes, or None for an attitude."""

    residual: Vec3
    noise: Mat3
    slopes: Slopes
    expected: Vec3 | None
    memory: int = 1

    def with_curvature(self, uncertainty: Mat3) -> Innovation:
        """With the second order counted as noise: a turn e moves a vector v by a further e × (e × v)/2.

        Otherwise a fine sensor that comes back to a wide `uncertainty` of the attitude is trusted beyond what the
        linear model can hold, or taken for an outlier.
        """
        if (vector := self.expected) is None:
            return self
        squared = vector.dot(vector)
        across = uncertainty.trace() - vector.dot(uncertainty @ vector) / squared
        variance = across * uncertainty.trace() * squared * (self.memory / 2)
        return self._replace(noise=plus_diagonal(self.noise, Vec3.of(variance)))

    def weight(self, covariance: Covariance) -> Mat3:
        """The inverse of the residual's covariance."""
        return definite_inverse(covariance.projected(self.slopes) + self.noise)

    def surprise(self, covariance: Covariance) -> Scalar:
        """The squared length of the residual in standard deviations, which is chi-square if the model holds."""
        return self.residual.dot(self.weight(covariance) @ self.residual)

    def evidence(self, used: Any) -> tuple[Mat3, Vec3]:
        """HᵀR⁻¹H and HᵀR⁻¹·residual for the attitude, which are zero unless it is `used`."""
        weight = _if(used, definite_inverse(self.noise))
        if (expected := self.expected) is None:
            return weight, weight @ self.residual
        # H = [v×] for the expected vector v, so its products are cross products.
        weighted = Mat3(*(row.cross(expected) for row in weight))
        return Mat3(*(column.cross(expected) for column in weighted.T)), weighted.T @ self.residual


def update(
    covariance: Covariance, innovations: Iterable[tuple[Innovation, Any]], noise: GyroNoise
) -> tuple[list[Vec3], Covariance, Covariance]:
    """The errors that the sightings show, each with whether it is used; their covariance; and the one to propagate.

    Sensors with an offset go one by one. All the others then go at once, in information form.
    """
    errors: list[Vec3] = []
    evidence = []

    def plus(found: list[Vec3]) -> list[Vec3]:
        return [old + new for old, new in zip(errors, found, strict=True)] if errors else found

    def unexplained(innovation: Innovation) -> Innovation:
        explained = (slope(errors[number]) for number, slope in innovation.slopes.items())
        return (
            innovation._replace(residual=innovation.residual - total(explained, Vec3.zero())) if errors else innovation
        )

    for innovation, used in sorted(innovations, key=lambda pair: len(pair[0].slopes) == 1):
        if len(innovation.slopes) == 1:
            evidence.append(unexplained(innovation).evidence(used))
        else:
            covariance, gains = covariance.observed(innovation.slopes, _if(used, innovation.weight(covariance)))
            errors = plus([gain @ unexplained(innovation).residual for gain in gains])
    if errors and not evidence:
        return errors, covariance, covariance.coasted(noise)
    information = mirrored(total((matrix for matrix, _ in evidence), Mat3.diagonal(0.0)))
    pull = total((vector for _, vector in evidence), Vec3.zero())
    now, onward = covariance.updated(information, noise)
    return plus([now.block(number, ATTITUDE) @ pull for number in range(now.size)]), now, onward


def _if(used: Any, weight: Mat3) -> Mat3:
    return weight if used is True else Mat3(*(row.map(lambda entry: jnp.where(used, entry, 0)) for row in weight))


def _itself(error: Vec3) -> Vec3:
    return error
