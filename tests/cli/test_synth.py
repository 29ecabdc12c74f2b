"""`jaxacs synth` on a vehicle with a physical inertia, a flexible mode and limited wheels."""

import json
import shutil

import numpy as np
import pytest

import jaxacs
from jaxacs.cli import main
from jaxacs.synthesis.linear.plant import linearise
from jaxacs.synthesis.linear.system import System

THIN = ["--set", "controllers.mu.uncertainty.gain=0.1", "--set", "controllers.mu.iterations=1"]


def synth(out, *options):
    return main(["synth", "mu-flexible", "--controller", "mu", "--out", str(out), *options])


def summary(folder):
    return json.loads((folder / "summary.json").read_text())["controllers"]["mu"]


@pytest.fixture(scope="module")
def designed(tmp_path_factory):
    out = tmp_path_factory.mktemp("synth")
    assert synth(out, "--fit-weight") == 0
    return out


def test_the_design_is_robust_and_its_fitted_weight_covers_the_dispersion(designed):
    found = summary(designed)
    assert found["order"] == 18 < found["unreduced_order"]
    assert found["robust_performance"] < 1
    assert found["cover"]["covered"]
    assert 0.9 < found["cover"]["size"] < 1
    assert min(found["margins"]["phase"]) > np.radians(45)
    assert {path.name for path in designed.glob("*.png")} == {
        f"mu-{plot}.png" for plot in ("mu", "bode", "cover", "degradation")
    }


def test_the_stored_design_flies_from_anywhere_as_the_specification_does(designed, tmp_path):
    moved = shutil.copytree(designed, tmp_path / "moved")
    stored, specified = jaxacs.load(moved / "designed.toml"), jaxacs.load(moved / "fitted.toml")
    assert (stored.controllers["mu"].type, specified.controllers["mu"].type) == ("state_space", "mu")
    law = specified.designed("mu").controllers["mu"]
    for found, expected in zip(stored.controllers["mu"].matrices, law.matrices, strict=True):
        assert (found == expected).all()

    for factor in (0.85, 1.15):
        flight = jaxacs.simulate(
            stored.set("truth.spacecraft.inertia", factor * stored.get("spacecraft.inertia")), "mu"
        )
        assert abs(flight["a.output"]).max() == pytest.approx(0.4)
        assert flight.metrics["final_error"] < np.radians(0.01)
        assert flight["array.vibration_energy"][-1] < 1e-3 * flight["array.vibration_energy"].max()


def test_the_linear_loop_predicts_a_small_flight(designed):
    start = np.array([1e-5, -2e-5, 1e-5])
    changes = {"initial": dict(zip(("roll", "pitch", "yaw"), start, strict=True)), "disturbances.bias.torque": [0] * 3}
    study = jaxacs.load(designed / "designed.toml", changes)
    plant = linearise(study).sampled(0.1)
    a, b, c, _ = System(*study.controllers["mu"].matrices).tustin(0.1) @ plant
    expected = np.linalg.matrix_power(a - b @ c, 100)[:3, :3] @ start
    flight = jaxacs.simulate(study, "mu")
    np.testing.assert_allclose([flight[f"error_{axis}"][100] for axis in "xyz"], expected, atol=1e-9)


def test_a_thin_weight_is_reported(tmp_path, capsys):
    assert synth(tmp_path, *THIN) == 0
    assert not summary(tmp_path)["cover"]["covered"]
    assert "--fit-weight fits one that does" in capsys.readouterr().err


def test_a_failed_design_exits_3_and_leaves_earlier_results_alone(designed, capsys):
    before = {path: path.read_bytes() for path in designed.iterdir()}
    assert synth(designed) == 2
    assert synth(designed, "--force", "--set", "controllers.mu.effort.gain=0") == 3
    assert "error: controllers.mu: D12 lacks full rank" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in designed.iterdir()} == before


def test_fitting_needs_a_dispersion(tmp_path, capsys):
    assert synth(tmp_path, "--fit-weight", "--set", "dispersions={}") == 2
    assert 'add "spacecraft.inertia" to [dispersions]' in capsys.readouterr().err
