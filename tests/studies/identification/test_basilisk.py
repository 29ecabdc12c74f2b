"""Passes that Basilisk flew and a dashboard spoilt."""

import json
import shutil

import numpy as np
import pytest

import jaxacs
from experiments.estimation.identification import Pass, fly_a_pass
from jaxacs.cli import main
from jaxacs.engine import Engine
from jaxacs.studies.identification.findings import problem_of
from jaxacs.studies.identification.windows import FEWEST_WINDOWS
from tests.support import central_difference, curve

PATH = "spacecraft.inertia"


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pass")
    return folder / "scenario.toml", fly_a_pass(0, folder, Pass())


def test_the_command_finds_the_inertia_and_the_next_campaign_flies_it(flown, tmp_path, capsys, plots):
    scenario, truth = flown
    assert main(["identify", str(scenario), "--out", str(tmp_path)]) == 0
    assert "warning" not in capsys.readouterr().err
    summary = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))
    found = {key: np.array(value) for key, value in summary["parameters"][PATH].items()}
    np.testing.assert_allclose(np.diagonal(found["value"]), np.diagonal(truth), rtol=0.02)
    assert (abs(found["value"] - truth) < 4 * found["std"]).all() and (found["std"] < 0.01 * truth.max()).all()
    assert all(sizes["after"] < sizes["before"] for sizes in summary["held_out"].values())
    panel = plots["held_out.png"].axes[0]
    times, measured = curve(panel, "measured")
    before, after = (np.interp(times, *curve(panel, label)) - measured for label in ("scenario's values", "identified"))
    assert panel.get_ylabel() == "wx (deg/s)" and np.linalg.norm(after) < np.linalg.norm(before)

    identified = jaxacs.load(tmp_path / "identified.toml")
    np.testing.assert_array_equal(identified.get(PATH), found["value"])
    drawn = np.array([jaxacs.case_of(identified, case).get(f"truth.{PATH}") for case in range(3)])
    assert 0.3 < np.std((drawn - found["value"]) / found["std"]) < 2


def test_the_scale_is_named_as_open_once_the_wheels_inertias_are_fitted_too(flown):
    wheels = [f"actuators.w{k}.inertia" for k in (1, 2, 3)]
    result = jaxacs.identify(jaxacs.load(flown[0], {"identify.parameters": [PATH, *wheels]}))
    [combination] = result.undetermined
    assert combination == pytest.approx(dict.fromkeys([f"{PATH}.{a}{a}" for a in "xyz"] + wheels, 1), abs=0.05)
    assert not any(result.parameters[path].determined for path in wheels) and "cannot determine" in result.warnings[0]
    ratios = np.diagonal(result.values[PATH]) / [result.values[path] for path in wheels]
    np.testing.assert_allclose(ratios, np.diagonal(flown[1]) / 3e-5, rtol=0.02)


def test_a_start_far_from_the_truth_ends_there_too_with_a_warning(flown):
    result = jaxacs.identify(jaxacs.load(flown[0], {PATH: [0.15, 0.15, 0.1]}))
    np.testing.assert_allclose(np.diagonal(result.values[PATH]), np.diagonal(flown[1]), rtol=0.02)
    assert any("changed by a factor" in warning for warning in result.warnings)


def test_an_inertia_stays_physical_when_the_data_would_not_have_it(flown):
    result = jaxacs.identify(jaxacs.load(flown[0], {"actuators.w1.inertia": 5e-5}))
    least, middle, most = np.linalg.eigvalsh(result.values[PATH])
    assert 0 < least + middle - most < 0.01 * most and any("limit of what is physical" in w for w in result.warnings)


def test_the_slopes_are_those_of_finite_differences(flown):
    problem = problem_of(jaxacs.load(flown[0]), Engine())
    point, own = np.linspace(-0.1, 0.1, problem.size), problem.first_guess()
    linear = problem.linearised(point, own)
    shared = np.moveaxis(central_difference(lambda x: problem.residuals(x, own), point), 0, -1)
    np.testing.assert_allclose(linear.shared[..., :6], shared[..., :6], atol=1e-8)
    np.testing.assert_allclose(linear.shared[..., 6:], shared[..., 6:], atol=1e-4)
    owns = central_difference(lambda x: problem.residuals(point, own + x[None]), np.zeros(6), 1e-9)
    np.testing.assert_allclose(linear.own, np.moveaxis(owns, 0, -1), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"telemetry.wheels.columns": {"w1.speed": "Y", "w2.speed": "X", "w3.speed": "Z"}}, "answers w1.speed as if"),
        ({"actuators.w3.axis": [0, 0, -1]}, r"answers w3.speed .*axis is \[0.0, 0.0, -1.0\]"),
        ({"telemetry.wheels.columns": {"w1.speed": "X", "w2.speed": "Y"}}, "no file gives w3.speed or w3.command"),
        ({"telemetry": None}, "telemetry: found none"),
        ({"identify.window": 500}, f"too little data.* {FEWEST_WINDOWS} are needed.*identify.window"),
        ({"identify.parameters": ["controllers.pd.kp"]}, "no part of the dynamics"),
        ({"identify.parameters": ["spacecraft.inertai"]}, "did you mean 'inertia'"),
        ({"identify.parameters": ["actuators.w1.viscous_friction"]}, "nothing to start from"),
        ({"identify.parameters": ["actuators.w1.max_torque"]}, "add w1.command"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_a_remedy(flown, changes, message):
    with pytest.raises(jaxacs.InputError, match=message):
        jaxacs.identify(jaxacs.load(flown[0], changes))


def test_refused_telemetry_leaves_earlier_results_alone(flown, tmp_path, capsys):
    folder = shutil.copytree(flown[0].parent, tmp_path / "pass")
    command = ["identify", str(folder / "scenario.toml"), "--out", str(tmp_path / "out"), "--force"]
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / ".jaxacs.json").write_text('{"format_version": 1, "files": ["identified.toml"]}')
    (tmp_path / "out" / "identified.toml").touch()
    (folder / "rates.csv").write_bytes(b"\n".join((folder / "rates.csv").read_bytes().split(b"\n")[:20]))
    assert main(command) == 2 and "too little data" in capsys.readouterr().err
    assert (tmp_path / "out" / "identified.toml").exists()
