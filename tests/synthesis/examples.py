"""The paper's microsatellite, and seeded random systems."""

import numpy as np

import jaxacs
from jaxacs.models import Controller, Demand, straight_through
from jaxacs.synthesis.linear.system import System

MOMENTS = np.array([1.0, 4, 2])
MEAN_MOTION = 15.75783516 * 2 * np.pi / 86400
ROTOR = 0.001


def microsatellite(changes=None, **controllers):
    """The example, with the rotors added to its inertia so that the hub has exactly the paper's."""
    own = {f"controllers.{name}.{key}": value for name, table in controllers.items() for key, value in table.items()}
    return jaxacs.load("mu-synthesis", {"spacecraft.inertia": MOMENTS + ROTOR} | own | (changes or {}))


def random_system(seed, order, outputs, inputs, *, stable=True):
    rng = np.random.default_rng(seed)
    a, b, c, d = map(rng.standard_normal, ((order, order), (order, inputs), (outputs, order), (outputs, inputs)))
    shift = np.linalg.eigvals(a).real.max() + 0.1 if stable else 0
    return System(a - shift * np.eye(order), b, c, d)


class Relay(Controller):
    """It declares a slope, which it does not have."""

    def step(self, state, observation):
        return state, Demand(-observation.error.rate.map(lambda x: straight_through((x > 0) - 0.5, x)))
