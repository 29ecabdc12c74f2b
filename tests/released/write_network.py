"""Wrote `network/`, in the first version of a stored network. It is never run again: later releases must read it."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxacs
from jaxacs.models import Demand
from tests.support import scenario

FOLDER = Path(__file__).with_name("network")
EQUIPPED = {
    "simulation": {"duration": 2, "epoch": "2026-03-01T12:00:00Z"},
    "orbit.semi_major_axis": 7e6,
    "reference.type": "nadir",
    "actuators.wheel": {"type": "wheel", "axis": [1, 1, 0], "inertia": 0.05, "max_torque": 1, "max_speed": 600},
    "sensors.gyro": {"type": "gyro", "angle_random_walk": 0},
    "monitors.wheels.type": "wheel",
}


def network(state, observation):
    """It reads each number that a stored network can, and so holds their paths."""
    numbers = jnp.stack([jnp.asarray(x, float) for x in jax.tree.leaves(observation)])
    weights = np.sin(np.arange(4.0 * numbers.size)).reshape(4, -1) / 10
    hidden = jax.nn.gelu(weights @ jnp.tanh(numbers) + state["hidden"])
    hidden = jax.lax.scan(lambda total, x: (total + x, jnp.maximum(total, x)), 0.0, hidden)[1]
    picked = jnp.where(hidden > 0, hidden, -jnp.inf).max(initial=0) + hidden[jnp.argmin(hidden)]
    return {"hidden": hidden / 2, "count": state["count"] + 1}, Demand(
        hidden[:3], {"wheel": picked / 10 + state["count"] / 100}
    )


if __name__ == "__main__":
    jaxacs.configure()
    study = scenario(changes=EQUIPPED).with_controller(
        "net", network, state={"hidden": jnp.zeros(4), "count": 0}, base="pd"
    )
    jaxacs.save(study, FOLDER / "own.toml")
    print(float(jaxacs.evaluate(jaxacs.load(FOLDER / "own.toml"), "net")["effort"]))
