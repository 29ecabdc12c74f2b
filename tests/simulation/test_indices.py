"""Each index against plain NumPy, on a trajectory that was recorded at every integration step."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxacs
from tests.support import scenario, slopes_and_differences

STEP, SUBSTEPS = 0.025, 4
SHAKEN = """
[disturbances]
fast = { type = "signal", torque = { type = "sine", amplitude = [3, 0, 1], frequency = "3.7 Hz" } }
slow = { type = "signal", torque = { type = "sine", amplitude = [0, 0.2, 0.1], frequency = "0.3 Hz" } }

[sensors.tracker]
type = "attitude"
noise = 1e-3
"""
FREE = {"initial": {"rate": [1e-3, -5e-3, 0]}, "controllers.pd": {"type": "none"}, "simulation.duration": 5}
WINDOWED = {
    f"{kind}-{statistic}-{'sliding' if sliding else 'tiled'}": {
        "type": kind,
        "statistic": statistic,
        "sliding": sliding,
        "start": 0.5,
        "window": 0.7,
    }
    | ({"separation": 1.2} if kind in ("pde", "pre") else {})
    | ({"end": 3.1} if kind == "pre" else {})
    for kind in ("mpe", "rpe", "mke", "rke", "pde", "pre")
    for statistic, sliding in (("max", False), ("rms", False), ("max", True))
}
PLAIN = {
    "ape": ({"type": "ape"}, lambda f: f["error_angle"].max()),
    "rate": ({"type": "rate", "statistic": "final"}, lambda f: np.linalg.norm(f.rate[-1])),
    "across": ({"type": "rate", "boresight": [0, 0, 1]}, lambda f: np.hypot(f["wx"], f["wy"]).max()),
    "least": ({"type": "column", "column": "wy", "signed": True, "statistic": "min"}, lambda f: f["wy"].min()),
    "mean": (
        {"type": "column", "column": "wx", "about": "0.1 deg/s", "statistic": "mean"},
        lambda f: np.abs(f["wx"] - np.radians(0.1)).mean(),
    ),
    "share": (
        {"type": "rate", "axis": [1, 0, 0], "statistic": "share_above", "threshold": 0.01},
        lambda f: np.mean(np.abs(f["wx"]) > 0.01),
    ),
    "calm": (
        {"type": "column", "column": "wy", "statistic": "settling_time", "threshold": 4e-3, "end": 4.2},
        lambda f: (np.flatnonzero(np.abs(f["wy"][:169]) > 4e-3)[-1] + 1) * STEP,
    ),
}


@pytest.fixture(scope="module")
def flight():
    indices = WINDOWED | {name: index for name, (index, _) in PLAIN.items()}
    return jaxacs.simulate(scenario(SHAKEN, FREE | {"simulation.substeps": SUBSTEPS, "indices": indices}))


@pytest.fixture(scope="module")
def fine():
    return jaxacs.simulate(scenario(SHAKEN, FREE | {"simulation.control_period": STEP}))


def by_hand(errors, spacing, index):
    first, length, lag = (round(index.get(key, 0) / spacing) for key in ("start", "window", "separation"))
    last = round(index["end"] / spacing) if "end" in index else len(errors) - 1 - lag
    if lag:
        errors = errors[lag:] - errors[:-lag]
    ends = range(first + length, last + 1, 1 if index["sliding"] else length)
    return over_windows(errors, length, [(first, [*ends, last])], index)


def over_windows(errors, length, stretches, index):
    """Each stretch has its first instant, and those at which its windows end."""
    worst, squares, steps = 0, 0, 0
    for first, ends in stretches:
        for before, end in itertools.pairwise([first, *sorted(set(ends))]):
            window = errors[end - length : end + 1]
            mean = np.trapezoid(window, axis=0) / length
            sizes = np.linalg.norm(window - mean if index["type"][0] == "r" else 0 * window + mean, axis=1)
            worst, steps = max(worst, sizes.max()), steps + end - before
            squares += np.trapezoid(sizes[before - end - 1 :] ** 2)
    return {"max": worst, "rms": np.sqrt(squares / steps), "final": sizes[-1]}[index["statistic"]]


@pytest.mark.parametrize("name", WINDOWED)
def test_windowed_index(flight, fine, name):
    source, prefix, spacing = (flight, "estimator.", 0.1) if name[1] == "k" else (fine, "", STEP)
    errors = np.stack([source[f"{prefix}error_{axis}"] for axis in "xyz"], axis=1)
    assert_allclose(flight.metrics[name], by_hand(errors, spacing, WINDOWED[name]), rtol=1e-9)


@pytest.mark.parametrize("name", PLAIN)
def test_plain_index(flight, fine, name):
    assert_allclose(flight.metrics[name], PLAIN[name][1](fine), rtol=1e-9)


def swinging(duration, motion, indices, **changes):
    """A vehicle at rest, whose error about x is its reference's: twice the signal `motion`."""
    reference = {"type": "piecewise", "segments": {"only": {"w": 1, "x": motion}}}
    own = {"initial": None, "simulation.duration": duration, "reference": reference, "indices": indices}
    return scenario(changes=FREE | own | changes)


def test_a_sine_has_no_mean_and_no_drift_over_its_period_wherever_the_flight_ends():
    indices = {"mpe": {"type": "mpe", "window": 2}, "rpe": {"type": "rpe", "window": 2}}
    indices |= {kind: {"type": kind, "window": 2, "separation": 1} for kind in ("pde", "pre")}
    metrics = jaxacs.evaluate(swinging(6.7, {"type": "sine", "amplitude": 1e-4, "frequency": "0.5 Hz"}, indices))
    assert [metrics[kind] for kind in indices] == pytest.approx([0, 2e-4, 0, 0], rel=1e-6, abs=1e-15)


def test_an_error_in_the_last_stretch_alone_shows_and_no_whole_window_gives_nan():
    indices = {"mpe": {"type": "mpe", "window": 2}, "pde": {"type": "pde", "window": 2, "separation": 2}}
    indices["rpe"] = {"type": "rpe", "window": 2}
    indices["share"] = indices["rpe"] | {"statistic": "share_above", "threshold": 1e-4}
    short = {
        f"{kind}-{sliding}": {"type": kind, "window": 2, "end": 1.9, "sliding": sliding}
        for kind in ("mpe", "rpe")
        for sliding in (False, True)
    }
    study = swinging(6.7, {"type": "step", "value": 1e-4, "start": 6.3}, indices | short)
    metrics, mean = jaxacs.evaluate(study), 2e-4 * 0.45 / 2
    assert [metrics[name] for name in indices] == pytest.approx([mean, mean, 2e-4 - mean, 0.45 / 6.7], rel=1e-6)
    assert np.isnan([metrics[name] for name in short]).all()
    assert sum("holds no whole window" in warning for warning in study.warnings()) == len(short)


def test_windows_cover_each_stay_in_a_mode_from_end_to_end():
    modes = {
        name: {"law": {"type": "none"}, "exits": {"on": {"to": other, "when": "time", "above": 1}}}
        for name, other in (("wait", "look"), ("look", "wait"))
    }
    indices = {
        f"{kind}-{statistic}": {"type": kind, "window": 0.7, "mode": "look", "statistic": statistic}
        for kind in ("mpe", "rpe")
        for statistic in ("max", "rms", "final")
    }
    motion = {"type": "sine", "amplitude": 1e-3, "frequency": 2.3}
    study = swinging(12, motion, indices, **{"controllers.pd": {"type": "modes", "modes": modes}})
    for stay in np.random.default_rng(0).uniform(0.7, 4, 8):
        flight = jaxacs.simulate(study.set("controllers.pd.modes.look.exits.on.above", stay))
        errors = np.stack([flight[f"error_{axis}"] for axis in "xyz"], axis=1)
        edges = np.flatnonzero(np.diff(flight["controller.mode"], prepend=0, append=0)).reshape(-1, 2)
        stays = [(first, range(first + 7, stop)) for first, stop in edges if stop - first > 7]
        stretches = [(first, [ends[0], *(end for end in ends if end % 7 == 0), ends[-1]]) for first, ends in stays]
        for name, index in indices.items():
            assert_allclose(flight.metrics[name], over_windows(errors, 7, stretches, index), rtol=1e-9, err_msg=name)


def test_jitter_at_the_control_rate_is_seen_between_the_samples():
    shake = {"type": "sine", "amplitude": [2, 0, 0], "frequency": "10 Hz", "phase": "90 deg"}
    changes = {
        "initial": None,
        "spacecraft.inertia": [20, 17, 15],
        "controllers.pd": {"type": "none"},
        "simulation": {"duration": 1, "substeps": 20, "settling_band": 4e-5},
        "disturbances.shake": {"type": "signal", "torque": shake},
        "indices.jitter": {"type": "rpe", "window": 0.1},
    }
    metrics, swing = jaxacs.evaluate(scenario(changes=changes)), 2 / (20 * (20 * np.pi) ** 2)
    assert_allclose([metrics["jitter"], metrics["max_error"]], [swing, 2 * swing], rtol=1e-3)
    assert metrics["settling_time"] == pytest.approx(1)


def test_a_detumble_is_judged_by_its_rate():
    changes = {
        "spacecraft.inertia": [10, 10, 10],
        "controllers.pd.kp": 0,
        "indices.calm": {"type": "rate", "statistic": "settling_time", "threshold": "0.5 deg/s"},
        "indices.never": {"type": "rate", "statistic": "settling_time", "threshold": 1e-9},
    }
    metrics = jaxacs.evaluate(scenario(changes=changes))
    periods = np.log(np.radians(0.5) / np.linalg.norm([0.02, 0.03, 0.01])) / np.log(1 - 5 * 0.1 / 10)
    assert (metrics["calm"], metrics["never"]) == (pytest.approx(0.1 * np.ceil(periods)), np.inf)


def test_gradients_agree_with_finite_differences(jit):
    indices = {kind: {"type": kind, "window": 0.3, "sliding": kind == "mpe", "start": 0.2} for kind in ("rpe", "mpe")}
    study = scenario(changes={"simulation.duration": 1, "simulation.substeps": 2, "indices": indices})

    def cost(gain):
        metrics = jaxacs.evaluate(study.set("controllers.pd.kp", gain))
        return metrics["rpe"] + metrics["mpe"]

    assert_allclose(*slopes_and_differences(jit, cost, 4.0), rtol=1e-5)


@pytest.mark.parametrize(
    ("index", "message"),
    [
        ('{ type = "column", column = "x.outptu" }', "x.output"),
        ('{ type = "pde", window = 1, separation = 10 }', "no room for a second window"),
        ('{ type = "pre", window = 1, end = 6, separation = 6 }', "ends at 12 s"),
        ('{ type = "rate", statistic = "settling_time" }', "go together"),
    ],
)
def test_bad_index_is_refused(index, message):
    with pytest.raises(jaxacs.InputError, match=message):
        scenario(f"[indices]\nmine = {index}")
