"""Smooth quantities between the rows of an evenly spaced table, by the quintic through the six nearest."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.extremes import clip
from jaxacs.core.numerics import Scalar

STEP = 60.0
"""The seconds between rows. A low orbit turns 4° in that time, and is then interpolated to a few millimetres."""

POINTS = 6
BEFORE = 2
"""How many of the `POINTS` come before the row at or before the place wanted."""

# Row p holds each point's weight for the power POINTS − 1 − p of the distance from that row.
_WEIGHTS = np.linalg.inv(np.vander(np.arange(POINTS) - BEFORE))


@jax.jit  # so that it is traced once for each shape of table
def interpolated(rows: jax.Array, place: Scalar) -> jax.Array:
    """The row at a fractional `place`. Beyond either end the last quintic goes on."""
    first = clip(jnp.floor(place) - BEFORE, 0, len(rows) - POINTS)
    weights, *lower = jnp.asarray(_WEIGHTS, rows.dtype)
    for coefficients in lower:
        weights = weights * (place - (first + BEFORE)) + coefficients
    nearest = jax.lax.dynamic_slice_in_dim(rows, first.astype(jnp.int32), POINTS, allow_negative_indices=False)
    return (weights[:, None] * nearest).sum(axis=0)
