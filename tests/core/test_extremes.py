"""JAX's values and slopes, but slopes that survive an operand being rounded in two ways."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from jaxacs.core.extremes import clip, greatest, least, maximum, minimum

EDGES = [-np.inf, -1.0, -0.0, 0.0, 1.0, 2.5, np.inf]
PAIRS = {maximum: jnp.maximum, minimum: jnp.minimum, clip: jnp.clip}


@pytest.mark.parametrize("ours", PAIRS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_values_and_slopes_are_jaxs_ties_included(ours, dtype):
    count = 3 if ours is clip else 2
    operands = jnp.array(list(itertools.product(EDGES, repeat=count)), dtype).T
    found, expected = (jax.vmap(jax.value_and_grad(f, range(count)))(*operands) for f in (ours, PAIRS[ours]))
    for part, reference in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        assert_array_equal(part, reference, strict=True)
    assert np.isnan(ours(*[jnp.nan, 0.0, 1.0][:count]))


@pytest.mark.parametrize("limits", [(None, 1.0), (1.0, None), (None, None)])
def test_a_limit_may_be_missing(limits):
    assert_array_equal(clip(jnp.array(EDGES), *limits), jnp.clip(jnp.array(EDGES), *limits))


def test_a_constant_keeps_the_precision_and_is_broadcast():
    value, slope = jax.jvp(lambda x: maximum(x, 0), [jnp.float32([-1, 2])], [jnp.float32([3, 4])])
    assert (value.dtype, slope.tolist()) == (np.float32, [0, 4])
    assert jax.grad(lambda x: minimum(x, jnp.array([0.0, 2.0, 3.0])).sum())(1.0) == 2


@pytest.mark.parametrize(("ours", "theirs"), [(greatest, jnp.max), (least, jnp.min)])
@pytest.mark.parametrize("axis", [None, 0, 1])
def test_the_extreme_of_an_array(ours, theirs, axis):
    values = jnp.asarray(np.random.default_rng(0).normal(size=(3, 4)))
    assert_array_equal(ours(values, axis), theirs(values, axis))
    assert_array_equal(jax.jacrev(ours)(values, axis), jax.jacrev(theirs)(values, axis))


def test_numpy_stays_numpy():
    values = np.array([-2.0, 0.5, 3.0])
    assert type(clip(values, 0, 1)) is np.ndarray and type(greatest(values)) is np.float64
    assert (clip(values, 0, 1).tolist(), greatest(values), least(values)) == ([0, 0.5, 1], 3, -2)


@pytest.mark.parametrize("function", [lambda x: maximum(x, 0.0), lambda x: minimum(x, 1.0), greatest, least])
def test_no_slope_asks_whether_two_reals_are_equal(function):
    text = jax.jit(jax.grad(lambda x: function(x).sum())).lower(jnp.ones(3)).as_text()
    outside_argmax = text.partition("func.func private @argmax")[0]
    assert not [line for line in outside_argmax.splitlines() if "compare EQ" in line and "f64" in line]
