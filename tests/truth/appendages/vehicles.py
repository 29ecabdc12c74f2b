"""Flexible vehicles for tests, and their conserved quantities worked out with plain arrays."""

import numpy as np
from scipy.spatial.transform import Rotation

PANELS = """
[appendages.panels]
type = "panels"
length = 2
root = 0.3
density = 2
stiffness = 35
damping = 0
"""
MODAL = """
[appendages.boom]
type = "modal"
frequencies = ["0.5 Hz", 7]
damping = 0
coupling = [[1, 0.2], [0.5, -0.3], [2, -0.4]]
"""
WITH_PANELS = np.diag([7.37, 29.686666666666667, 27.906666666666667])


def modal_history(flight, name, count):
    """η and η̇, each of shape (samples, modes)."""
    return (
        np.stack([flight[f"{name}.{what}_{number + 1}"] for number in range(count)], axis=1)
        for what in ("displacement", "velocity")
    )


def conserved(scenario, flight):
    """The energy, and the angular momentum in inertial axes, at each sample."""
    rate = np.asarray(flight.rate)
    inertia = np.tile(scenario.get("spacecraft.inertia"), (len(rate), 1, 1))
    internal, energy = np.zeros_like(rate), np.zeros(len(rate))
    for name, appendage in scenario.appendages.items():
        structure = appendage.prepared()
        coupling = np.array([list(mode.coupling) for mode in structure.modes])
        eta, eta_rate = modal_history(flight, name, len(coupling))
        internal += eta_rate @ coupling
        energy += np.asarray(flight[f"{name}.vibration_energy"])
        if appendage.type == "panels":
            inertia += inertia_change(structure, eta)
    for name, wheel in scenario.actuators.items():
        if wheel.type == "wheel":
            speed = np.asarray(flight[f"{name}.speed"])
            internal += np.outer(wheel.inertia * speed, wheel.axis.to_array())
            energy += wheel.inertia * speed**2 / 2
    rigid = np.einsum("tij,tj->ti", inertia, rate)
    attitude = Rotation.from_quat(np.array(flight.quaternion), scalar_first=True)
    return energy + np.sum(rate * (rigid / 2 + internal), axis=1), attitude.apply(rigid + internal)


def inertia_change(beams, eta):
    bent, swung = np.sum(eta**2, axis=1), eta @ np.array(beams.strengths)
    drawn_in, zero = np.einsum("ti,ij,tj->t", eta, np.array(beams.stiffening), eta), 0 * swung
    own = np.array([[bent, -swung, zero], [-swung, -drawn_in, zero], [zero, zero, bent - drawn_in]])
    axes = beams.axes.to_array()
    return np.einsum("ia,ijt,jb->tab", axes, own, axes)


def drift(history):
    """The largest departure from the first value, as a share of that value's size."""
    return np.abs(history - history[0]).max() / np.linalg.norm(history[0])
