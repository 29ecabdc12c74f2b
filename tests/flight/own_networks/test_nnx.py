"""Flax's NNX modules, which can change in place. Not every Flax imports them under the newest JAX."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxacs
from tests.support import central_difference, scenario

nnx = pytest.importorskip("flax.nnx", exc_type=ImportError)
BASE = scenario()


class Net(nnx.Module):
    def __init__(self):
        rngs = nnx.Rngs(0)
        self.layer, self.dropout = nnx.Linear(12, 3, rngs=rngs), nnx.Dropout(0.5, deterministic=True, rngs=rngs)

    def __call__(self, observation):
        return self.dropout(self.layer(observation.to_array()))


def itae(study):
    return jaxacs.evaluate(study, "net")["itae"]


def test_it_has_its_gradient_under_flaxs_own_transformations_and_is_stored_as_it_was_given(tmp_path):
    net, both = Net(), nnx.jit(nnx.value_and_grad(lambda net: itae(BASE.with_controller("net", net, base="pd"))))
    (first, slopes), given = both(net), BASE.with_controller("net", net, base="pd")

    def with_bias(bias):
        net.layer.bias[...] = jnp.asarray(bias, jnp.float32)
        return both(net)[0]

    assert_allclose(slopes["layer"]["bias"][...], central_difference(with_bias, np.zeros(3), 2**-14), rtol=1e-6)
    jaxacs.save(given, tmp_path / "own.toml")
    assert_allclose(itae(jaxacs.load(tmp_path / "own.toml")), first, rtol=1e-13)


class Counting(nnx.Module):
    def __init__(self):
        self.count = nnx.Variable(jnp.zeros(3))

    def __call__(self, observation):
        self.count[...] += 1
        return self.count[...]


def test_one_that_changes_itself_is_refused():
    with pytest.raises(jaxacs.InputError, match="changes itself when it is called"):
        itae(BASE.with_controller("net", Counting()))
