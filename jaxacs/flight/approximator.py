"""A network with one hidden layer, whose output weights can adapt in flight."""

from __future__ import annotations

import math
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxacs.core.numerics import Scalar, total


class Approximator(eqx.Module):
    """y = output·ζ, with the features ζ = [tanh(weight·x + bias); 1].

    It works on separate scalars, like the rest of the loop. Inputs may be arrays of any common shape.
    """

    weight: ArrayLike
    bias: ArrayLike
    output: ArrayLike

    @staticmethod
    def random(generator: np.random.RandomState, inputs: int, units: int, value: float) -> Approximator:
        """A random hidden layer, under an output layer that gives `value` for any input."""
        layer = generator.standard_normal((units, inputs + 1)) / math.sqrt(inputs + 1)
        return Approximator(layer[:, :-1], layer[:, -1], np.append(np.zeros(units), value))

    @jax.jit  # traced once, although a controller asks at each of its stages
    def features(self, inputs: Sequence[Scalar]) -> list[Scalar]:
        rows = zip(jnp.asarray(self.weight), jnp.asarray(self.bias), strict=True)
        return [*(jnp.tanh(weighted_sum(list(row), inputs) + bias) for row, bias in rows), 1.0]

    def __call__(self, inputs: Sequence[Scalar]) -> Scalar:
        return weighted_sum(list(jnp.asarray(self.output)), self.features(inputs))


def weighted_sum(weights: Sequence[Scalar], values: Sequence[Scalar]) -> Scalar:
    return total((weight * value for weight, value in zip(weights, values, strict=True)), 0.0)
