"""Counter-based random numbers: a draw is a pure function of seed, case, stream name and index.

The generator is Threefry-2×32 of Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy as 1, 2,
3", written out on scalars so that it fuses into the loop; `jax.random` costs many times the physics there.

A search for rare failures must change a case's noise a little at a time, which a case number cannot do. So `case` may
be a table instead. The draws are dealt out to its rows in turn. A row holds a key, which stands in for the case number,
and the two halves of a 64-bit shift, which is added to each of its draws' words. Any shift leaves the words uniform.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri

from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.timing.inverse_error import erf_inv

TABLE_SHAPE = (127, 3)
"""The number of rows is prime, so that a sensor with any period meets them all."""

# Far enough apart that the latest draws of a stream's several axes fall on different rows.
_ROWS_BETWEEN_AXES = 21
_ROTATIONS = (13, 15, 26, 6, 17, 29, 16, 24)
_KEY_PARITY = np.uint32(0x1BD11BDA)


def threefry(key: tuple[Any, Any], counter: tuple[Any, Any], rounds: int = 13) -> tuple[jax.Array, jax.Array]:
    """Two random 32-bit words. Thirteen rounds are the fewest that its authors found to pass BigCrush."""
    first, second, a, b = (jnp.asarray(word).astype(jnp.uint32) for word in (*key, *counter))
    keys = (first, second, first ^ second ^ _KEY_PARITY)
    a, b = a + keys[0], b + keys[1]
    for done in range(1, rounds + 1):
        shift = _ROTATIONS[(done - 1) % 8]
        a = a + b
        b = ((b << shift) | (b >> (32 - shift))) ^ a
        if done % 4 == 0:
            injection = done // 4
            a, b = a + keys[injection % 3], b + keys[(injection + 1) % 3] + injection
    return a, b


def stream_number(name: str, pair: int = 0) -> np.uint32:
    """The half of the counter that tells one named stream's `pair` of words from every other."""
    return np.uint32(zlib.crc32(f"{name}#{pair}".encode()))


@dataclass(frozen=True)
class Noise:
    """One stream of a case. Streams are named by path, so adding a model never changes another's noise."""

    seed: Any
    case: Any
    name: str = ""
    dtype: Any = jnp.float32

    def stream(self, name: str) -> Noise:
        return replace(self, name=f"{self.name}.{name}")

    def uniform(self, index: Any, count: int) -> list[jax.Array]:
        """`count` draws, uniform on (−1, 1), with 23 bits each, or 64 from a table."""
        if np.shape(self.case) == TABLE_SHAPE:
            return [(side * (1 - 2 * tail)).astype(self.dtype) for side, tail in self._tails(index, count)]
        return [_centred(word).astype(self.dtype) for word in self.words(index, count)]

    def normal(self, index: Any, count: int) -> list[jax.Array]:
        """`count` standard normal draws. They are made in float32, for speed, and end at 5.3σ; a table's, at 9.2σ."""
        if np.shape(self.case) == TABLE_SHAPE:
            return [(-side * ndtri(tail)).astype(self.dtype) for side, tail in self._tails(index, count)]
        draws = (erf_inv(_centred(word)) * math.sqrt(2) for word in self.words(index, count))
        return [draw.astype(self.dtype) for draw in draws]

    def normal_vector(self, index: Any) -> Vec3:
        return Vec3(*self.normal(index, 3))

    def words(self, index: Any, count: int) -> list[jax.Array]:
        streams = (stream_number(self.name, pair) for pair in range((count + 1) // 2))
        return [word for stream in streams for word in threefry((self.seed, self.case), (index, stream))][:count]

    def _tails(self, index: Any, count: int) -> Iterator[tuple[jax.Array, jax.Array]]:
        """From a table: each draw's sign, and the chance of a draw further out on that side."""
        index, rows = jnp.asarray(index).astype(jnp.uint32), np.uint32(TABLE_SHAPE[0])
        for axis in range(count):
            first = (stream_number(self.name) % rows + np.uint32(axis * _ROWS_BETWEEN_AXES)) % rows
            row = jax.lax.rem(jax.lax.rem(index, rows) + first, rows).astype(jnp.int32)
            key, high, low = jax.lax.dynamic_index_in_dim(self.case, row, keepdims=False)
            high += threefry((self.seed, key), (index, stream_number(self.name, axis)))[0]
            # The upper half of the words is mirrored while they are whole numbers, so that both tails keep every bit.
            upper = high >> 31 == 1
            high, low = (jnp.where(upper, ~word, word).astype(float) for word in (high, low))
            yield jnp.where(upper, 1.0, -1.0), (high + (low + 0.5) * 2.0**-32) * 2.0**-32


def _centred(word: jax.Array) -> jax.Array:
    """The midpoint of one of 2²³ equal cells of (−1, 1): exact in float32, symmetric, and never ±1."""
    odd = (jax.lax.bitcast_convert_type(word, jnp.int32) >> 8) | 1
    return odd.astype(jnp.float32) * 2.0**-23
