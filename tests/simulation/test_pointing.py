"""Pointing indices on a sinusoid of random amplitude, where they have closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxacs
from jaxacs.cli import main
from jaxacs.files.scenario.source import Source
from tests.support import BASE, scenario

# The vehicle rests at the identity while its reference swings about x, so the error is A·sin(2πt/4 s).
SWING = """
[reference]
type = "piecewise"
segments.only = { w = 1, x = { type = "sine", amplitude = 1e-4, frequency = "0.25 Hz" } }

[sensors.tracker]
type = "attitude"
noise = [1e-3, 0, 2e-3]

[indices]
ape = { type = "ape", end = 15.99 }
ape_rms = { type = "ape", statistic = "rms", end = 15.99, axis = [1, 0, 0] }
early = { type = "ape", start = 4, end = 4.5, boresight = [0, 0, 1] }
unseen = { type = "ape", boresight = [1, 0, 0] }
mpe = { type = "mpe", window = 1, start = 0.5 }
rpe = { type = "rpe", window = 1, start = 1.5, boresight = [0, 1, 0] }
rpe_rms = { type = "rpe", window = 4, statistic = "rms" }
ake = { type = "ake", statistic = "rms", axis = [0, 0, 1] }

[dispersions]
"reference.segments.only.x.amplitude" = { type = "uniform", low = 0, high = 1e-4 }

[requirements]
ensemble = { metric = "ape", limit = 1.5e-4, probability = 0.7 }
temporal = { metric = "ape", limit = 1.5e-4, probability = 0.7, interpretation = "temporal" }
mixed = { metric = "ape", limit = 1.5e-4, probability = 0.88, interpretation = "mixed" }
lenient = { metric = "ape", limit = 1.5e-4, probability = 0.5, interpretation = "temporal" }
"""
AT_REST = {
    "initial": None,
    "controllers.pd": {"type": "none"},
    "simulation.duration": 16,
    "simulation.control_period": 0.01,
}
CASES = 2048


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pointing")
    Source(BASE + SWING, "swing.toml", folder).changed(AT_REST).save(folder / "swing.toml")
    assert main(["mc", str(folder / "swing.toml"), f"--cases={CASES}", "--no-report", f"--out={folder / 'out'}"]) == 1
    return jaxacs.open_results(folder / "out")


@pytest.fixture(scope="module")
def amplitude(results):
    return 2 * results.column("reference.segments.only.x.amplitude", "pd")


@pytest.mark.parametrize(
    ("index", "share", "tolerance"),
    [
        ("ape", 1, 1e-7),
        ("ape_rms", np.sqrt(0.5), 1e-7),
        ("early", np.sin(np.pi / 4), 1e-7),
        ("mpe", np.sinc(1 / 4), 1e-4),  # a window centred on a crest
        ("rpe", np.sin(np.pi / 4), 1e-2),  # one centred on a crossing, to within half a sample
        ("rpe_rms", np.sqrt(0.5), 1e-7),
    ],
)
def test_index_is_its_share_of_the_amplitude(results, amplitude, index, share, tolerance):
    assert_allclose(results.column(index, "pd"), share * amplitude, rtol=tolerance)


def test_a_turn_about_the_boresight_does_not_count(results):
    assert results.column("unseen", "pd").max() < 1e-15


def test_knowledge_error_is_the_sensors_noise(results):
    assert_allclose(results.column("ake", "pd").mean(), 2e-3, rtol=2e-3)


def test_the_three_interpretations(results, amplitude):
    verdicts = results.summary["controllers"]["pd"]["requirements"]
    outside = 2 / np.pi * np.arccos(np.minimum(1.5e-4 / amplitude, 1))
    assert_allclose(results.column("mixed.time_outside", "pd"), outside, atol=0.006)
    assert verdicts["ensemble"]["failures"] == (amplitude > 1.5e-4).sum()
    assert verdicts["temporal"]["failures"] == pytest.approx((amplitude > 1.5e-4 / np.sin(0.35 * np.pi)).sum(), abs=8)
    assert verdicts["mixed"]["failures"] == pytest.approx(outside.sum(), abs=3 * np.sqrt(outside.sum()))
    passed = {name: verdict["passed"] for name, verdict in verdicts.items()}
    assert passed == {"ensemble": True, "temporal": False, "mixed": True, "lenient": True}


@pytest.mark.parametrize(
    ("index", "message"),
    [
        ('{ type = "rpe", window = 0.25 }', "whole number of control periods"),
        ('{ type = "mpe", window = 20 }', "up to 10.1 s"),
        ('{ type = "ape", start = 11 }', "within the flight"),
        ('{ type = "ape", axis = [1, 0, 0], boresight = [0, 0, 1] }', "give one"),
    ],
)
def test_bad_index_is_refused(index, message):
    with pytest.raises(jaxacs.InputError, match=message):
        scenario(f"[indices]\nmine = {index}")
