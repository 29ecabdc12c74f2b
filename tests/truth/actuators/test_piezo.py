"""Piezo patches, and the strain-rate feedback that drives them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxacs
from tests.support import scenario
from tests.truth.appendages.vehicles import MODAL, conserved, drift, modal_history

INFLUENCE = np.array([2e-3, -1e-3])
PATCHED = f"""{MODAL}
initial_velocity = [0.2, 0.1]

[actuators.patch]
type = "piezo"
appendage = "boom"
max_voltage = 20
influence = {INFLUENCE.tolist()}

[auxiliaries.damping]
type = "strain_rate"
gain = 1e5
"""


def example(changes=None):
    return jaxacs.load("flexible-qntsmc", changes or {})


def influence(study):
    return np.array(study.actuators["patch"].influence_on(study.appendages["panels"].prepared()))


def test_the_influence_from_geometry_is_that_of_an_independent_derivation():
    assert_allclose(influence(example()), [5.5802e-5, 3.3039e-4, 8.7636e-4], rtol=2e-5)


def test_a_patch_over_the_whole_panel_bends_it_into_the_arc_of_beam_theory():
    study = example({"actuators.patch.length": 2, "appendages.panels.modes": 10})
    beams = study.appendages["panels"].prepared()
    moment = 63e9 * 125e-12 * 0.0635 * (2.7e-3 + 1.905e-4) / 2
    tip = beams.tip @ (influence(study) / [mode.stiffness for mode in beams.modes])
    left_out = 4 / (np.pi**3 * 10**2)  # Σ 8/β³ over the modes beyond the tenth
    assert tip == pytest.approx(moment * 2**2 / (2 * 35) * (1 - left_out), rel=1e-5)


def test_two_patches_end_to_end_do_what_one_long_one_does():
    inner, outer, whole = (
        influence(example({"actuators.patch.start": start, "actuators.patch.length": length}))
        for start, length in [(0.1, 0.3), (0.4, 1.6), (0.1, 1.9)]
    )
    assert_allclose(inner + outer, whole)


def test_feedback_takes_out_its_electrical_work_within_the_limit_and_costs_no_effort():
    study = scenario(PATCHED, {"simulation.control_period": 0.005, "controllers": {"free": {"type": "none"}}})
    flight = jaxacs.simulate(study)
    eta, eta_rate = modal_history(flight, "boom", 2)
    voltage = np.asarray(flight["patch.output"])
    energy, momentum = conserved(study, flight)

    assert_allclose(voltage, np.clip(-1e5 * eta_rate @ INFLUENCE, -20, 20), atol=1e-12)
    assert flight.metrics["peak_voltage"] == 20
    assert flight.metrics["effort"] == 0
    assert energy[-1] - energy[0] == pytest.approx(voltage[:-1] @ np.diff(eta @ INFLUENCE), rel=1e-6)
    assert flight["boom.vibration_energy"][-1] < 0.2 * flight["boom.vibration_energy"][0]
    assert drift(momentum) < 1e-8


@pytest.mark.parametrize(
    ("modes", "gain", "period", "unstable"),
    [
        (3, 1e7, 0.05, False),
        (3, 5e7, 0.02, False),
        (3, 5e7, 0.04, True),
        (3, 1e8, 0.02, True),
        (5, 1e7, 0.01, False),
        (5, 1e7, 0.02, True),
        (5, 5e7, 0.01, True),
    ],
)
def test_sampling_that_would_excite_a_mode_is_warned_of(modes, gain, period, unstable):
    changes = {"appendages.panels.modes": modes, "auxiliaries.damping.gain": gain, "simulation.control_period": period}
    warnings = example(changes | {"dispersions": None}).warnings()
    assert any("makes a mode of 'panels' grow" in warning for warning in warnings) == unstable


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"actuators.patch.appendage": "panel"}, "patch.appendage: unknown appendage 'panel'; did you mean 'panels'"),
        ({"actuators.patch.start": 1.99}, "patch.length: .* within the panel's 2 m"),
        ({"actuators.patch.d31": None}, "patch: found no d31"),
        ({"actuators.patch.influence": [1, 1, 1]}, "patch: found both influence and length"),
        ({"actuators.patch": None}, "damping.actuators: found no patch"),
        ({"auxiliaries.damping.actuators": ["x"]}, "damping.actuators: unknown piezo patch 'x'"),
    ],
)
def test_a_bad_patch_on_panels_is_refused(changes, message):
    with pytest.raises(jaxacs.InputError, match=message):
        example(changes)


@pytest.mark.parametrize(("value", "message"), [(None, "is missing"), ([1, 2, 3], "found 3 values for the 2 modes")])
def test_a_patch_on_modal_data_needs_an_influence_for_each_mode(value, message):
    with pytest.raises(jaxacs.InputError, match=f"patch.influence: {message}"):
        scenario(PATCHED, {"actuators.patch.influence": value})
