"""The inverse error function in float32, from which all normal noise is made.

A seed must give the same noise on each engine and under each JAX: a difference in the last bit of a float32 would show
in the eighth digit of every metric, and would flip a pulsed thruster. So this rounds at the same steps as XLA did up
to JAX 0.11. The polynomials are those of Giles, "Approximating the erfinv function", and of Moshier's Cephes library.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxacs.core.jaxprs import HAS_FMA, elementwise_primitive

# fmt: off
CENTRE = (2.81022636e-08, 3.43273939e-07, -3.5233877e-06, -4.39150654e-06, 0.00021858087, -0.00125372503,
          -0.00417768164, 0.246640727, 1.50140941)
TAIL = (-0.000200214257, 0.000100950558, 0.00134934322, -0.00367342844, 0.00573950773, -0.0076224613, 0.00943887047,
        1.00167406, 2.83297682)
ABOVE = (4.5270000862e-5, 0.49854102823, 6.5787325942, 29.911919328, 60.949667980, 57.112963590, 20.039553499)
BELOW = (1.0, 15.062909083, 83.047565967, 221.76239823, 309.09872225, 216.42788614, 60.118660497)
THIRDS = ((7.0376836292e-2, -1.1514610310e-1, 1.1676998740e-1), (-1.2420140846e-1, 1.4249322787e-1, -1.6668057665e-1),
          (2.0000714765e-1, -2.4999993993e-1, 3.3333331174e-1))
# fmt: on
# The natural logarithm of two, as a part with few bits and the remainder.
LN2 = 0.693359375
LN2_REST = -2.12194440e-4


def _written_out(x: jax.Array) -> jax.Array:
    """For x within (−1, 1)."""
    square = x * x
    rest = 1 - jnp.where(square < 1, square, 0)  # the choice keeps XLA from fusing the product into the difference
    depth = -jnp.where(square < math.sqrt(2) - 1, _log1p_near_zero(-square), _log(rest))
    return jnp.where(depth < 5, _horner(depth - 2.5, CENTRE), _horner(jnp.sqrt(depth) - 3, TAIL)) * x


def _log1p_near_zero(x: jax.Array) -> jax.Array:
    square = x * x
    return x + _fma(square, -0.5, x * square * (_horner(x, ABOVE) / _horner(x, BELOW)))


def _log(x: jax.Array) -> jax.Array:
    bits = x.view(jnp.int32)
    twos = (bits - jnp.float32(math.sqrt(0.5)).view(jnp.int32)) >> 23
    f, count = (bits - (twos << 23)).view(x.dtype) - 1, twos.astype(x.dtype)
    square = f * f
    high, middle, low = (_horner(f, third) for third in THIRDS)
    rest = _fma(_fma(_fma(high, square * f, middle), square * f, low), square * f, count * LN2_REST)
    return _fma(count, LN2, _fma(square, -0.5, f) + rest)


def _horner(x: jax.Array, coefficients: Sequence[Any]) -> jax.Array:
    return functools.reduce(lambda total, coefficient: _fma(total, x, coefficient), coefficients)


def _fma(*terms: Any) -> jax.Array:
    """On a CPU or a GPU this is `lax.fma`, which `jax.export` would refuse."""
    return lax.fmuladd(*(jnp.asarray(term, jnp.float32) for term in terms))  # pyright: ignore


# The kernel has its own form, which skips the rare tail.
erf_inv = elementwise_primitive("erf_inv", _written_out) if HAS_FMA else lax.erf_inv
