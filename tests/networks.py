"""Networks as users write them."""

import equinox as eqx
import jax
import jax.numpy as jnp


class Net(eqx.Module):
    mlp: eqx.nn.MLP

    def __init__(self, width=8, dtype=jnp.float32):
        self.mlp = eqx.nn.MLP(12, 3, width, 1, jnp.tanh, key=jax.random.key(0), dtype=dtype)

    def __call__(self, observation):
        return self.mlp(observation.to_array() * 3)


class Recurrent(eqx.Module):
    cell: eqx.nn.GRUCell
    out: eqx.nn.Linear

    def __init__(self):
        self.cell = eqx.nn.GRUCell(12, 4, key=jax.random.key(1))
        self.out = eqx.nn.Linear(4, 3, key=jax.random.key(2))

    def __call__(self, hidden, observation):
        hidden = self.cell(observation.to_array(), hidden)
        return hidden, self.out(hidden)


def proportional_derivative(observation):
    error = observation.error
    return error.attitude.shortest().vector * -4 - error.rate * 5
