"""What the tests of the orbit's models share."""

import jax.numpy as jnp

from jaxacs.core.clock import Clock
from jaxacs.core.noise import Noise
from jaxacs.truth.surroundings import Surroundings


def surroundings_at(orbit, environment, times):
    clock = Clock(jnp.int32(0), 1.0, Noise(jnp.uint32(0), jnp.uint32(0), dtype=jnp.result_type(times)), times)
    return Surroundings(orbit, environment, clock)
