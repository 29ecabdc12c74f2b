"""A CubeSat that flies here, and is then identified from its own trajectory."""

import numpy as np

import jaxacs
from experiments.estimation.identification import SCENARIO
from jaxacs.files.scenario.source import Source

CUBESAT = Source.open(SCENARIO).changed({"telemetry": None, "simulation.duration": 200})
INERTIA = np.array([[0.043, 4e-4, 6e-4], [4e-4, 0.041, -5e-4], [6e-4, -5e-4, 0.01]])
RATES = ["wx", "wy", "wz"]
SPEEDS, COMMANDS = ([f"w{k}.{column}" for k in (1, 2, 3)] for column in ("speed", "command"))


def logged(folder, source, truth, columns, every=10, noise=2e-4, changes=None):
    """The scenario, which is to find `truth` from every so many rows of its flight, with noisy rates."""
    flown = source.study.with_truth(truth)
    frame = jaxacs.simulate(flown).to_frame()[["t", *RATES, *columns]].iloc[::every].copy()
    frame[RATES] += np.random.default_rng(0).normal(0, noise, (len(frame), 3))
    frame.to_csv(folder / "log.csv", index=False)
    settings = {"telemetry.log.file": folder / "log.csv", "identify.parameters": list(truth)}
    return source.changed(settings | (changes or {})).study


def require_found(result, truth, tolerance):
    """Each value is within `tolerance` of its largest element, and within four of its own deviations."""
    for path, value in truth.items():
        found = result.parameters[path]
        assert found.determined.all(), path
        np.testing.assert_allclose(found.value, value, rtol=0, atol=tolerance * np.abs(value).max(), err_msg=path)
        assert (abs(found.value - value) <= 4 * found.std).all(), path
