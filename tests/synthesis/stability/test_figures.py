"""Margins of random flexible vehicles, against python-control, eigenvalues and flights on both sides of the edge."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxacs
from experiments.validation.flexible import PERIOD, flexible
from jaxacs.synthesis.linear.margins import sensitivity_of
from jaxacs.synthesis.linear.system import largest_gain
from tests.support import scenario

# Each axis alone bears over 0.7 s, but all three together not 0.2 s.
COUPLED = {
    "spacecraft.inertia": [2.6, 2.9, 1.9],
    "controllers.pd": {"type": "pid", "kp": 3.2, "kd": 3.0, "ki": 0.5},
    "appendages.array": {"type": "modal", "frequencies": ["1.4 Hz"], "damping": 0.005},
    "appendages.array.coupling": [[0.55], [0.05], [0.35]],
}


def about_every_pole(sensitivity):
    """Angles on the unit circle, closer together about each resonance than its width."""
    poles = np.log(sensitivity.poles() + 0j)
    around = [pole.imag + abs(pole.real) * np.tan(np.linspace(-1.5, 1.5, 120)) for pole in poles if pole.imag > 0]
    angles = np.unique(np.concatenate([np.geomspace(1e-3, np.pi, 500), *around]))
    return angles[(angles > 0) & (angles <= np.pi)]


def radius(sensitivity, factors):
    """The spectral radius with each channel of the demand multiplied by its factor."""
    a, b, c, d = sensitivity
    change = np.diag(factors - 1)
    return abs(np.linalg.eigvals(a + b @ np.linalg.solve(np.diag(factors) - change @ d, change @ c))).max()


@pytest.mark.parametrize("seed", range(4))
def test_disk_margins_and_peaks_agree_with_python_control(seed):
    control = pytest.importorskip("control")
    study = flexible(seed)
    found, whole = jaxacs.margins(study), sensitivity_of(study, None, None)
    angles = about_every_pole(whole)

    def loop(sensitivity):
        return control.ss(*sensitivity.inverse(), PERIOD) - np.eye(len(sensitivity.d))

    each = [loop(whole.channels([axis], [axis])) for axis in range(3)]
    assert_allclose(found.disk, [control.disk_margins(one, angles / PERIOD)[0] for one in each], rtol=1e-3)
    assert found.joint_disk == pytest.approx(control.disk_margins(loop(whole), angles / PERIOD)[0], rel=1e-3)
    responses = whole.at(np.exp(1j * angles))
    for shift, alone, joint in ((0, found.peak_s, found.joint_peak_s), (1, found.peak_t, found.joint_peak_t)):
        shifted = responses - shift * np.eye(3)
        assert_allclose(alone, abs(np.diagonal(shifted, axis1=1, axis2=2)).max(axis=0), rtol=1e-3)
        assert joint == pytest.approx(largest_gain(shifted).max(), rel=1e-3)
    for axis, one in enumerate(each):
        above = found.frequencies > 0.1  # where L is so small that python-control's own form of it keeps its digits
        assert_allclose(found.response[above, axis], one(np.exp(1j * PERIOD * found.frequencies[above])), rtol=1e-5)
        measured = control.frd(one, np.union1d(angles / PERIOD, found.frequencies[above])[:-1], smooth=True)
        phases = control.stability_margins(measured, returnall=True)[1]
        assert np.degrees(found.phase[axis]) == pytest.approx(abs(phases).min(), rel=1e-3)


SLOW = {
    "sensors": {"gyro": {"type": "rate", "period": 0.2}, "tracker": {"type": "attitude", "noise": 0, "period": 0.4}}
}


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("sensors", [{}, SLOW], ids=["constant", "periodic"])
def test_the_loop_is_stable_between_its_gain_margins_and_not_beyond(sensors, seed):
    """With these slow sensors, two eigenvalues of L cross the real axis opposite ways at nearly one frequency."""
    study = flexible(seed, sensors)
    found, whole = jaxacs.margins(study), sensitivity_of(study, None, None)
    assert found.stable == (radius(whole, np.ones(len(whole.d))) < 1)
    for axis in range(3) if found.stable else ():
        low, high, own = found.gain_low[axis], found.gain_high[axis], np.arange(len(whole.d)) % 3 == axis
        inside = np.geomspace(max(low * (1 + 1e-5), 1e-3), high * (1 - 1e-5), 40)
        assert max(radius(whole, np.where(own, factor, 1)) for factor in inside) < 1
        assert radius(whole, np.where(own, high * (1 + 1e-5), 1)) > 1
        assert low < 1e-3 or radius(whole, np.where(own, low * (1 - 1e-5), 1)) > 1


@pytest.mark.parametrize("seed", range(3))
def test_the_peak_of_a_long_cycle_is_its_largest_singular_value(seed):
    study = flexible(seed, {"sensors.tracker": {"type": "attitude", "noise": 0, "period": 0.8}})
    whole = sensitivity_of(study, None, None)
    expected = largest_gain(whole.at(np.exp(1j * about_every_pole(whole)))).max()
    assert jaxacs.margins(study).joint_peak_s == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("damping", [1e-3, 1e-5, 1e-7])
def test_no_mode_is_too_lightly_damped_to_be_found(damping):
    """It is coupled just enough for its peak to pass a gain of 1, over a band of about its damping."""

    def delay(peak):
        # At resonance the mode adds δ²/(2ζJ) times the rigid loop's gain, which is kd/(Jω).
        coupling = np.sqrt(peak * 2 * damping * 2.6 * 2.6 * 2 * np.pi * 1.4 / 3)
        changes = {"appendages.array.damping": damping, "appendages.array.coupling": [[coupling], [0], [0]]}
        return jaxacs.margins(scenario(changes=COUPLED | changes)).common_delay

    assert delay(0.8) > 0.7
    assert delay(1.2) < 0.4


def growth_in_flight(study):
    errors = np.asarray(jaxacs.simulate(study, columns="error_angle")["error_angle"])
    return np.nan_to_num(errors[-500:].max(), nan=1) / errors[1000:1500].max()


@pytest.mark.parametrize("delay", [2, 5])
@pytest.mark.parametrize("seed", range(4))
def test_flights_diverge_just_where_the_common_delay_margin_is_used_up(seed, delay):
    """A latency is a whole number of periods, so it is the gains that move the margin across it."""
    from scipy.optimize import brentq

    flown = {"initial": {"roll": 1e-6, "pitch": 1e-6, "yaw": 1e-6}, "simulation.duration": 400}
    flown |= {"simulation.substeps": 8, "appendages.array.damping": 0.02}
    late = {"sensors": {name: {"type": name, "noise": 0, "latency": delay * PERIOD} for name in ("rate", "attitude")}}
    prompt, delayed = flexible(seed, flown), flexible(seed, flown | late)

    def stiffer(study, factor):
        for gain in ("kp", "kd"):
            study = study.set(f"controllers.pd.{gain}", factor * study.get(f"controllers.pd.{gain}"))
        return study

    def spare(factor):
        return np.nan_to_num(jaxacs.margins(stiffer(prompt, factor)).common_delay) - delay * PERIOD

    edge = brentq(spare, 0.6, 8, rtol=1e-3)
    assert growth_in_flight(stiffer(delayed, 0.98 * edge)) < 1 < growth_in_flight(stiffer(delayed, 1.02 * edge))


def test_a_delay_on_all_axes_is_worse_than_on_any_one():
    found = jaxacs.margins(scenario(changes=COUPLED))
    assert found.delay.min() > 0.7
    assert 0.1 < found.common_delay < 0.2
    for latency, is_stable in ((0.1, True), (0.2, False)):
        sensors = {name: {"type": name, "noise": 0, "latency": latency} for name in ("rate", "attitude")}
        assert jaxacs.margins(scenario(changes=COUPLED | {"sensors": sensors})).stable == is_stable


def test_a_held_reading_that_may_alias_a_mode_is_warned_of():
    with pytest.warns(jaxacs.ScenarioWarning, match="held readings of sensors.gyro alias a flexible mode"):
        jaxacs.margins(flexible(0, SLOW))
