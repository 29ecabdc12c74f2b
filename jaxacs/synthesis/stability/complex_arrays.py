"""Complex arrays as two real ones, since the kernel has no complex type."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Complex:
    """The second operand of each operator may be real."""

    real: Any
    imag: Any

    @staticmethod
    def of(real: Any) -> Complex:
        return Complex(jnp.asarray(real), jnp.zeros_like(real))

    @staticmethod
    def on_the_circle(angle: Any) -> Complex:
        return Complex(jnp.cos(angle), jnp.sin(angle))

    def map(self, function: Callable[..., Any], *others: Complex) -> Complex:
        """A real linear `function` of it."""
        return jax.tree.map(function, self, *others)

    def __len__(self) -> int:
        return len(self.real)

    def __getitem__(self, index: Any) -> Complex:
        return self.map(lambda part: part[index])

    def __neg__(self) -> Complex:
        return self.map(jnp.negative)

    def __add__(self, other: Any) -> Complex:
        return self.map(jnp.add, other) if isinstance(other, Complex) else Complex(self.real + other, self.imag)

    def __sub__(self, other: Any) -> Complex:
        return self.map(jnp.subtract, other) if isinstance(other, Complex) else Complex(self.real - other, self.imag)

    def __mul__(self, other: Any) -> Complex:
        return self._product(jnp.multiply, other)

    def __matmul__(self, other: Any) -> Complex:
        return self._product(jnp.matmul, other)

    def __truediv__(self, other: Any) -> Complex:
        if isinstance(other, Complex):
            return self * (other.conjugate() / other.squared_modulus())
        return self * (1 / other)

    def __abs__(self) -> jax.Array:
        return jnp.sqrt(self.squared_modulus())

    @property
    def T(self) -> Complex:
        return self.map(jnp.transpose)

    def conjugate(self) -> Complex:
        return Complex(self.real, -self.imag)

    def squared_modulus(self) -> jax.Array:
        return self.real * self.real + self.imag * self.imag

    def angle(self) -> jax.Array:
        return jnp.arctan2(self.imag, self.real)

    def norm(self) -> jax.Array:
        """Euclidean, of all its elements."""
        return jnp.sqrt(self.squared_modulus().sum())

    def sqrt(self) -> Complex:
        """One of the two roots."""
        greater = jnp.sqrt((abs(self) + abs(self.real)) / 2)
        lesser, is_right = self.imag / jnp.where(greater > 0, 2 * greater, 1), self.real > 0
        return Complex(jnp.where(is_right, greater, lesser), jnp.where(is_right, lesser, greater))

    def _product(self, times: Callable[[Any, Any], Any], other: Any) -> Complex:
        if not isinstance(other, Complex):
            return self.map(lambda part: times(part, other))
        real = times(self.real, other.real) - times(self.imag, other.imag)
        return Complex(real, times(self.real, other.imag) + times(self.imag, other.real))
