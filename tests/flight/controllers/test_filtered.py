import math
import tomllib

import jax
import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose

import jaxacs
from jaxacs import InputError
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.numerics import cast, scan_in
from jaxacs.core.timing.biquad import BiquadState, notch
from jaxacs.files.scenario.source import Source
from jaxacs.flight.controllers.filtered import Notch
from jaxacs.simulation.run import status_names
from tests.cli.test_flight_code import generated, make
from tests.support import BASE, compiled, scenario, slopes_and_differences
from tests.truth.orbiting import stacked

FLEXIBLE = """
simulation = { duration = 20, control_period = 0.1, substeps = 4 }
spacecraft = { inertia = [2.6, 2.9, 1.9] }
initial = { roll = "1 deg", pitch = "-2 deg", yaw = "1 deg" }
appendages.array = { type = "modal", frequencies = ["1.4 Hz"], damping = 0.005, coupling = [[0.55], [0.05], [0.35]] }
[actuators]
x = { type = "torque", axis = [1, 0, 0], max_torque = 5 }
y = { type = "torque", axis = [0, 1, 0], max_torque = 5 }
z = { type = "torque", axis = [0, 0, 1], max_torque = 5 }
[controllers.quiet]
type = "filtered"
base = { type = "pid", kp = 3, kd = 3, ki = 0.5 }
roll_off = "3 Hz"
"""
INLINE = FLEXIBLE + 'notches = [{ frequency = "1.4 Hz", depth = "20 dB", width = "0.4 Hz" }]  # the array\n'
HEADED = (
    FLEXIBLE + '[[controllers.quiet.notches]]  # the array\nfrequency = "1.4 Hz"\ndepth = "20 dB"\nwidth = "0.4 Hz"\n'
)
QUIET = tomllib.loads(INLINE)["controllers"]["quiet"]
LAW, NOTCH = "controllers.quiet", "controllers.quiet.notches.0"
FREQUENCY = f"{NOTCH}.frequency"
SECOND = {"frequency": ["4 Hz", "0.9 Hz", "2 Hz"], "depth": ["40 dB", "6 dB", "0 dB"], "width": "0.7 Hz"}


def flexible(changes=None, extra=""):
    return scenario(extra, changes, INLINE)


def scipy_notch(hertz, depth, width, rate=10):
    """SciPy's notch is infinitely deep, and 3 dB down at the edges of its width."""
    b, a = scipy.signal.iirnotch(hertz, hertz / width, rate)
    return a / depth + b * (1 - 1 / depth), a


def test_it_flies_the_base_laws_torque_through_scipys_filters():
    flight = jaxacs.simulate(flexible({f"{LAW}.notches": [*QUIET["notches"], SECOND]}))
    wanted = stacked(flight, "controller.integral_{}") - 3 * stacked(flight, "q{}") - 3 * stacked(flight, "w{}")
    for axis, torque, hertz, depth in zip("xyz", wanted.T, (4, 0.9, 2), (100, 10**0.3, 1), strict=True):
        for b, a in scipy_notch(1.4, 10, 0.4), scipy_notch(hertz, depth, 0.7), scipy.signal.butter(2, 3, fs=10):
            torque = scipy.signal.lfilter(b, a, torque)
        assert_allclose(flight[f"{axis}.command"], torque, atol=1e-13)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-9), (np.float32, 1e-3)])
def test_the_centre_depth_and_width_are_exact_from_near_zero_to_near_nyquist(dtype, tolerance):
    hertz, depth, width, rate = np.array([0.05, 14, 48]), np.array([100, 10, 2]), np.array([0.02, 4, 3]), 100
    numbers = cast([Vec3(*each) for each in (math.tau * hertz, 1.0 * depth, math.tau * width)], dtype)
    impulse = np.eye(1, 50_000, dtype=dtype)[0]
    _, response = scan_in(
        dtype, lambda state, x: notch(state, Vec3.of(x), *numbers, 1 / rate), BiquadState.at_rest(), impulse, 50_000
    )
    assert response.x.dtype == dtype
    # The edges of any Tustin notch lie where cos(their mean) = cos(the centre)·cos(half the width).
    middle = np.arccos(np.cos(math.tau * hertz / rate) * np.cos(math.pi * width / rate)) * rate / math.tau
    for k, taps in enumerate(response):
        at = [0, hertz[k], middle[k] - width[k] / 2, middle[k] + width[k] / 2]
        gains = abs(scipy.signal.freqz(np.asarray(taps, float), worN=at, fs=rate)[1])
        assert_allclose(gains, [1, 1 / depth[k], *[math.sqrt((1 + depth[k] ** -2.0) / 2)] * 2], tolerance)


def test_gradients_match_finite_differences():
    study, paths = flexible(), (FREQUENCY, f"{NOTCH}.depth", f"{NOTCH}.width", f"{LAW}.roll_off")

    def cost(values):
        changed = study
        for path, value in zip(paths, values, strict=True):
            changed = changed.set(path, value)
        return jaxacs.evaluate(changed)["effort"]

    slopes, differences = slopes_and_differences(compiled, cost, [study.get(path) for path in paths], 1e-4)
    assert abs(slopes).min() > 0
    assert_allclose(slopes, differences, 1e-5)


def test_the_engines_agree_and_a_draw_that_would_alias_is_no_number():
    spread = f'[dispersions]\n"{FREQUENCY}" = {{ type = "uniform", low = "1 Hz", high = "14 Hz" }}\n'
    study, tables = flexible({"monte_carlo.cases": 16, "simulation.step_check": False}, spread), []
    for engine in ("kernel", "xla"):
        with pytest.warns(jaxacs.ScenarioWarning) as caught:
            tables.append(jaxacs.campaign(study, engine=engine).cases)
        assert any(f"{NOTCH}: some draws of its frequency are not below the Nyquist" in str(w.message) for w in caught)
    kernel, xla = tables
    is_sound = kernel[FREQUENCY] < math.tau * 5
    assert 0 < is_sound.sum() < 16 and (kernel.status == np.where(is_sound, "ok", "diverged")).all()
    assert kernel.effort[is_sound].is_unique and (kernel.status == xla.status).all()
    assert_allclose(kernel.effort[is_sound], xla.effort[is_sound], 1e-10)


def test_a_modulator_does_not_hide_a_traced_frequency_that_would_alias():
    jet = {"type": "thruster", "torque_arm": [1, 0, 0], "max_thrust": 1, "two_sided": True}
    pwpf = {"type": "pwpf", "period": 0.025, "gain": 4, "time_constant": 0.1, "on_level": 0.5, "off_level": 0.1}
    study = flexible({"actuators": {"jet": jet}, "modulators.pulses": pwpf, "simulation.duration": 1})
    status = compiled(lambda frequency: jaxacs.evaluate(study.set(FREQUENCY, frequency))["status"])
    names = status_names(study.controllers["quiet"])
    assert [names[status(np.asarray(frequency))] for frequency in (31.0, 32.0)] == ["ok", "above_nyquist"]


def test_the_integral_stops_for_saturation_but_not_for_the_filters_lag():
    """x saturates all through, and y never does, though its torque lags what the law wants."""
    changes = {"actuators.x.max_torque": 1e-4, "initial.roll": "20 deg", "allocation.saturation": "clip"}
    flight = jaxacs.simulate(flexible({**changes, f"{LAW}.roll_off": "0.5 Hz", "simulation.duration": 5}))
    assert_allclose(abs(flight["x.command"]), 1e-4)
    assert not flight["controller.integral_x"].any()
    assert_allclose(np.diff(flight["controller.integral_y"]), -0.05 * flight["qy"][:-1], atol=1e-15)


def observed(base):
    return {"type": "disturbance_observer", "bandwidth": 1, "base": base}


@pytest.mark.parametrize(
    "law",
    [
        observed(QUIET),
        QUIET | {"base": observed(QUIET["base"])},
        QUIET | {"base": {"type": "filtered", "roll_off": "4 Hz", "base": observed(QUIET["base"])}},
    ],
    ids=["around", "inside", "inside two"],
)
def test_an_observer_does_not_take_the_filter_for_a_disturbance(law):
    flight = jaxacs.simulate(flexible({LAW: law, "appendages": None, "spacecraft.inertia": [2.5] * 3}))
    assert abs(flight["y.command"]).max() > 0.01
    assert abs(stacked(flight, "controller.disturbance_{}")).max() < 1e-12


def test_in_a_mode_its_c_gives_what_the_simulation_does(tmp_path):
    on = {"to": "point", "when": "time", "above": 1}
    modes = {"wait": {"law": QUIET, "exits": {"on": on}}, "point": {"law": QUIET | {"notches": [SECOND]}}}
    generated(tmp_path, Source(INLINE, "test.toml", tmp_path).changed({LAW: {"type": "modes", "modes": modes}}).text)
    status, said = make(tmp_path, "check")
    assert status == 0, said


def test_its_margins_are_those_of_the_filtered_loop():
    found = jaxacs.margins(flexible({"appendages": None}))
    z = np.exp(0.1j * np.asarray(found.crossover))
    rate = 0.1 / (z - 1) / np.array([2.6, 2.9, 1.9])
    loop = rate * (3 + (3 + 0.05 / (z - 1)) / 2 * 0.05 * (z + 1) / (z - 1))
    for b, a in scipy_notch(1.4, 10, 0.4), scipy.signal.butter(2, 3, fs=10):
        loop *= np.polyval(b, z) / np.polyval(a, z)
    assert_allclose(-loop, np.exp(1j * np.asarray(found.phase)), 1e-3)


def test_a_notch_is_tuned_and_read_back(tmp_path):
    bounds = {"low": "0.5 Hz", "high": "2 Hz"}
    tune = {"cost": {"effort": 1}, "steps": 4, "parameters": {"notches.0.frequency": bounds}}
    study = flexible({"tune": tune, FREQUENCY: "0.7 Hz"})
    jaxacs.tune(study, out=tmp_path)
    tuned = jaxacs.load(tmp_path / "tuned.toml")
    assert tuned.get(FREQUENCY) > study.get(FREQUENCY) and tuned.get(f"{NOTCH}.depth") == pytest.approx(10)
    assert jaxacs.simulate(tuned).metrics["effort"] < jaxacs.simulate(study).metrics["effort"]


@pytest.mark.parametrize("text", [INLINE, HEADED], ids=["inline", "headed"])
def test_a_notch_has_a_path_in_either_form_of_list(text, tmp_path):
    source = Source(text, "test.toml", tmp_path)
    study = source.study
    assert_allclose([study.get(FREQUENCY), study.get(f"{LAW}.roll_off")], [math.tau * 1.4, math.tau * 3])
    changed = source.changed({FREQUENCY: "2 Hz", f"truth.{NOTCH}.depth": "40 dB"})
    assert "# the array" in changed.text and changed.study.get(FREQUENCY) == pytest.approx(math.tau * 2)
    assert changed.study.get(f"truth.{NOTCH}.depth") == pytest.approx(100)
    assert_allclose(source.changed({NOTCH: SECOND}).study.get(f"{NOTCH}.depth"), [100, 10**0.3, 1])
    assert not source.changed({NOTCH: None}).study.get(f"{LAW}.notches")

    two = [Notch(frequency=3, depth=2, width=1), Notch(frequency=[4, 5, 6], depth=3, width=2)]
    longer = study.set(f"{LAW}.notches", two)
    copied = study.with_controller("other", longer.controllers["quiet"])
    for made in study.set(FREQUENCY, 7), longer, study.set(f"{LAW}.notches", []), copied:
        jaxacs.save(made, tmp_path / "saved.toml")
        read, meant = (jax.tree.leaves(one.controllers) for one in (jaxacs.load(tmp_path / "saved.toml"), made))
        assert_allclose(read, meant)


@pytest.mark.parametrize("is_headed", [False, True])
@pytest.mark.parametrize("position", range(3))
def test_a_notch_that_is_replaced_keeps_its_place(is_headed, position, tmp_path):
    entries = [f"frequency = {frequency}, depth = 2, width = 1" for frequency in (1, 2, 3)]
    inline = "notches = [\n" + "".join(f"  {{ {entry} }},  # a mode\n" for entry in entries) + "]\n"
    headed = "".join(f"[[{LAW}.notches]]\n" + entry.replace(", ", "\n") + "\n" for entry in entries)
    law = f'[{LAW}]\ntype = "filtered"\nbase = {{ type = "pd", kp = 1, kd = 1 }}\n'
    source = Source(BASE + law + (headed if is_headed else inline), "test.toml", tmp_path)
    study = source.changed({f"{LAW}.notches.{position}": {"frequency": 9, "depth": 2, "width": 1}}).study
    found = [np.max(study.get(f"{LAW}.notches.{index}.frequency")) for index in range(3)]
    assert found == [9 if index == position else index + 1 for index in range(3)]


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({FREQUENCY: "5 Hz"}, r"notches\.0\.frequency: .* Nyquist frequency, 5 Hz; .*control_period below 0\.1 s"),
        ({f"{NOTCH}.width": "6 Hz"}, r"notches\.0\.width: found 6 Hz"),
        ({f"{LAW}.roll_off": ["1 Hz", "8 Hz", "1 Hz"]}, "roll_off: found 8 Hz"),
        ({f"truth.{FREQUENCY}": "11 Hz"}, r"truth\..*Nyquist"),
        ({f"{NOTCH}.depth": "-20 dB"}, 'at least 1 .*drop the sign, as in "20 dB"'),
        ({f"{NOTCH}.width": None}, r"notches\.0\.width: is missing"),
        ({f"{LAW}.notches": SECOND}, "give a list of tables"),
        ({f"{LAW}.notches": ["1.4 Hz"]}, "give a list of tables"),
        ({f"{LAW}.notches": [SECOND] * 17}, "give up to 16"),
        ({f"{LAW}.notches.1.width": 1}, "no entry '1', in a list of 1 that counts from 0"),
        ({NOTCH: 3}, "give a table"),
    ],
)
def test_bad_input_is_refused(changes, complaint):
    with pytest.raises(InputError, match=complaint):
        flexible(changes)
