"""Tests run in 64 bits, with JAX's silent broadcasting of ranks turned into an error."""

import os

import jax

import jaxacs

os.environ["JAXACS_CACHE"] = "0"  # tests leave the user's cache alone, and so do the commands that they start
jaxacs.configure()
jax.config.update("jax_numpy_rank_promotion", "raise")
