"""The paper's satellite, and one that shares nothing with it."""

import functools

import numpy as np

import jaxacs

PAPER = {"controllers.tube.disturbance_rate_step": 0.01}
FULL_INERTIA = [[5, 0.4, -0.3], [0.4, 4, 0.5], [-0.3, 0.5, 3]]
PYRAMID = {
    f"w{number}": {"type": "wheel", "axis": axis, "inertia": 0.02, "max_torque": limit}
    for number, (axis, limit) in enumerate(
        [([1, 0, 1], 0.04), ([-1, 0, 1], 0.04), ([0, 1, 1], 0.05), ([0, -1, 1], 0.03)]
    )
}


def paper(changes=None, **controller):
    own = {f"controllers.tube.{key}": value for key, value in controller.items()}
    return jaxacs.load("tube-mpc", PAPER | own | (changes or {}))


def law_for(scenario):
    return scenario.designed().controllers["tube"]


@functools.cache
def paper_tube():
    scenario = paper()
    return scenario.controllers["tube"].sets(scenario)


def start(amplitude):
    return amplitude * np.array([1.0, -1, 1, 0, 0, 0])
