"""Appendages from modal data, alone and beside panels, wheels and thrusters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lsim

import jaxacs
from jaxacs.studies.sampling import case_of, draw
from tests.support import INERTIA, scenario
from tests.truth.appendages.vehicles import MODAL, PANELS, conserved, drift, modal_history

WHEELS = {
    name: {"type": "wheel", "axis": axis, "inertia": 0.1} for name, axis in zip("abc", np.eye(3).tolist(), strict=True)
}


@pytest.fixture(scope="module")
def crowded():
    """Both kinds of appendage and three wheels, with no torque from outside."""
    changes = {
        "simulation": {"duration": 4, "control_period": 0.001},
        "spacecraft.inertia": (3 * INERTIA).tolist(),
        "appendages.panels.modes": 2,
        "actuators": WHEELS,
        "controllers": {"motors": {"type": "constant", "torque": [0, 0, 0]}},
    }
    return scenario(MODAL + PANELS, changes)


def shaken(study, seed):
    random = np.random.default_rng(seed)
    values = {
        "initial.rate": random.normal(0, 0.4, 3),
        "appendages.panels.span": random.normal(size=3),
        "appendages.panels.normal": random.normal(size=3),
        "appendages.panels.initial_displacement": random.normal(0, [0.1, 0.01]),
        "appendages.boom.coupling": random.uniform(-2, 2, (3, 2)),
        "appendages.boom.initial_velocity": random.normal(0, 0.3, 2),
        **{f"actuators.{name}.axis": random.normal(size=3) for name in WHEELS},
        **{f"actuators.{name}.initial_speed": random.normal(0, 10) for name in WHEELS},
    }
    return study.with_truth(values).actual()


@pytest.mark.parametrize("seed", range(4))
def test_appendages_and_wheels_together_keep_energy_and_momentum(crowded, seed):
    study = shaken(crowded, seed)
    flight = jaxacs.simulate(study)
    energy, momentum = conserved(study, flight)
    assert np.ptp(flight["panels.vibration_energy"]) > 1e-4 * energy[0]
    assert drift(energy) < 1e-9
    assert drift(momentum) < 1e-10


def test_motors_add_their_work_and_damping_takes_its_toll_but_momentum_stays(crowded):
    dampings = {"boom": 0.02, "panels": 0.05}
    study = shaken(crowded, 4).set("controllers.motors.torque", [0.3, -0.2, 0.5])
    for name, damping in dampings.items():
        study = study.set(f"appendages.{name}.damping", damping)
    flight = jaxacs.simulate(study)
    power = sum(np.asarray(flight[f"{name}.output"] * flight[f"{name}.speed"]) for name in WHEELS)
    frequencies = {"boom": np.array([np.pi, 7]), "panels": np.array([3.677137, 23.044223])}
    for name, damping in dampings.items():
        _, eta_rate = modal_history(flight, name, 2)
        power -= eta_rate**2 @ (2 * damping * frequencies[name])
    energy, momentum = conserved(study, flight)
    assert energy[-1] - energy[0] == pytest.approx(np.trapezoid(power, flight.time), rel=1e-6)
    assert drift(momentum) < 1e-10


def test_a_thruster_and_a_modal_force_give_the_response_of_the_linear_system():
    inertia, coupling, frequencies, damping = 15, np.array([2, -0.4]), np.array([np.pi, 7]), np.array([0.01, 0.03])
    shares, tip, force, torque = np.array([1, -0.5]), np.array([0.7, -0.6]), 0.05, 0.6
    changes = {
        "simulation.control_period": 0.002,
        "spacecraft.inertia": [20, 17, inertia],
        "initial.rate": [0, 0, 0],
        "actuators": {"jet": {"type": "thruster", "torque_arm": [0, 0, 0.3], "max_thrust": 2}},
        "controllers": {"burn": {"type": "constant", "torque": [0, 0, torque]}},
        "appendages.boom.coupling": [[0, 0], [0, 0], coupling.tolist()],
        "appendages.boom.damping": damping.tolist(),
        "appendages.boom.tip": tip.tolist(),
        "appendages.boom.force": force,
        "appendages.boom.force_shares": shares.tolist(),
    }
    flight = jaxacs.simulate(scenario(MODAL, changes))

    mobility = np.linalg.inv(np.block([[inertia, coupling], [coupling[:, None], np.eye(2)]]))
    restoring = mobility * np.r_[0, frequencies**2], mobility * np.r_[0, 2 * damping * frequencies]
    dynamics = np.block([[np.zeros((3, 3)), np.eye(3)], [-restoring[0], -restoring[1]]])
    load = np.r_[0, 0, 0, mobility @ np.r_[torque, force * shares]][:, None]
    _, _, state = lsim((dynamics, load, np.eye(6), np.zeros((6, 1))), np.ones_like(flight.time), flight.time)
    eta, eta_rate = state[:, 1:3], state[:, 4:]
    energy = np.sum(eta_rate**2 + (frequencies * eta) ** 2, axis=1) / 2

    assert_allclose(flight["wz"], state[:, 3], atol=1e-8)
    assert_allclose(flight["boom.tip_deflection"], eta @ tip, atol=1e-8)
    assert flight.metrics["peak_tip_deflection"] == pytest.approx(abs(eta @ tip).max(), rel=1e-6)
    assert flight.metrics["vibration_energy"] == pytest.approx(np.trapezoid(energy, flight.time) / 10, rel=1e-6)
    assert flight.metrics["final_vibration_energy"] == pytest.approx(energy[-1], rel=1e-6)


def test_dispersions_reach_the_modes_and_never_draw_too_large_a_coupling():
    dispersions = """
    [dispersions]
    "appendages.boom.frequencies" = { type = "relative", percent = 20 }
    "appendages.boom.damping" = { type = "uniform", low = [0.01, 0.01], high = [0.02, 0.02] }
    "appendages.boom.coupling" = { type = "uniform", low = -3, high = 3 }
    """
    study = scenario(MODAL + dispersions)
    drawn = draw(study, range(500))
    frequencies, damping, coupling = (drawn[f"appendages.boom.{key}"] for key in ("frequencies", "damping", "coupling"))
    least = np.linalg.eigvalsh(INERTIA - coupling @ coupling.swapaxes(1, 2))[:, 0]
    assert 0 < least.min() < 0.5
    modes = case_of(study, 7).actual().appendages["boom"].prepared().modes
    assert_allclose([mode.stiffness for mode in modes], frequencies[7] ** 2)
    assert_allclose([mode.friction for mode in modes], 2 * damping[7] * frequencies[7])
    assert_allclose([list(mode.coupling) for mode in modes], coupling[7].T)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"coupling": [[0, 0], [4, 2], [0, 0]]}, r"boom.coupling: the coupling is too large .* = 20 kg·m², .* only 17"),
        ({"coupling": [[1, 0, 0], [0, 1, 0]]}, "boom.coupling: found a 2×3 matrix; transpose it to 3×2"),
        ({"coupling": [[1], [0], [0]]}, "boom.coupling: found a 3×1 matrix; make it 3×2"),
        ({"frequencies": []}, "boom.frequencies: found 0 modes"),
        ({"frequencies": [1] * 33}, "boom.frequencies: found 33 modes; give from 1 to 32"),
        ({"frequencies": [0, 1]}, "boom.frequencies: .* above 0"),
        ({"tip": [1]}, "boom.tip: found 1 values for 2 modes"),
        ({"damping": 2}, "boom.damping: .* below 1"),
    ],
)
def test_bad_modal_data_are_refused_with_the_cause(changes, message):
    with pytest.raises(jaxacs.InputError, match=message):
        scenario(MODAL, {f"appendages.boom.{key}": value for key, value in changes.items()})


def test_two_couplings_that_are_too_large_only_together_are_refused():
    half = {"type": "modal", "frequencies": [1], "damping": 0, "coupling": [[0], [3], [0]]}
    with pytest.raises(jaxacs.InputError, match=r"\(left, right\) it leaves the hub -1 kg·m² .* too large"):
        scenario(changes={"appendages": {"left": half, "right": half}})
