"""The commands, as a user runs them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose

import jaxacs
from jaxacs.engine.kernel import program_for
from jaxacs.files.scenario.examples import examples
from tests.support import BASE, scenario

METRICS = ["ise", "iae", "itae", "final_error", "max_error", "settling_time", "effort"]
DRAWS = ["spacecraft.inertia", "faults.loss.effectiveness", "faults.loss.actuator"]


def campaign(cli, *options, out="out", status=0):
    assert cli("mc", "study.toml", "--no-report", "--out", out, *options)[0] == status
    return pd.read_parquet(f"{out}/cases")


def summary(folder="out"):
    return json.loads(Path(folder, "summary.json").read_text())


@pytest.mark.parametrize("name", examples())
def test_each_example_is_listed_prints_and_checks_without_a_warning(cli, name):
    assert name in cli("examples")[1]
    Path("copy.toml").write_text(cli("examples", name)[1])
    status, output = cli("check", "copy.toml")
    assert (status, output.splitlines()[0]) == (0, "copy.toml is valid.")
    assert "warning" not in output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("mc saturated-vs", "did you mean 'saturated-vsc'"),
        ("examples nope", "saturated-vsc"),
        ("sim study.toml --controller pdd", "did you mean 'pd'"),
        ("sim study.toml --set controllers.pd.kq=1", "study.toml: controllers.pd.kq"),
        ("sim study.toml --set nonsense", "PATH=VALUE"),
        ("mc study.toml --cases 0", "at least 1"),
        ("mc study.toml --seed -1", "at least 0"),
        ("mc study.toml --plugin missing.py", "missing.py"),
        ("mc study.toml --out study.toml", "choose another folder"),
        ("mc study.toml --scheduler tcp://127.0.0.1:port", "give tcp://HOST:PORT"),
        ("identify study.toml", "telemetry"),
        ("report .", "holds no campaign"),
    ],
)
def test_bad_input_exits_2_in_a_few_lines_and_writes_nothing(cli, arguments, message):
    status, output = cli(*arguments.split())
    assert status == 2
    assert message in output
    assert len(output.splitlines()) <= 3
    assert [path.name for path in Path().iterdir()] == ["study.toml"]


def test_campaign_files_and_summary(cli):
    cases = campaign(cli)
    assert list(cases) == ["controller", "case", "status", *DRAWS, *METRICS, "failure_time"]
    stiff, soft = cases[cases.controller == "stiff"], cases[cases.controller == "pd"]
    assert stiff.case.tolist() == soft.case.tolist() == list(range(200))
    assert np.array_equal(np.stack(stiff["spacecraft.inertia"]), np.stack(soft["spacecraft.inertia"]))
    scores = summary()["controllers"]
    assert scores["stiff"]["metrics"]["itae"]["p99"] == pytest.approx(stiff.itae.quantile(0.99))
    assert scores["stiff"]["requirements"]["pointing"]["lower_bound"] == pytest.approx(0.05 ** (1 / 200))
    assert scores["pd"]["requirements"]["pointing"]["failures"] == (soft.final_error > np.radians(5)).sum() > 0
    assert {"compile_seconds", "run_seconds"} <= set(summary()["timing"])
    pd.testing.assert_frame_equal(jaxacs.monte_carlo(jaxacs.load("out/scenario.toml")), cases)
    pd.testing.assert_frame_equal(jaxacs.open_results("out").cases, cases)


def test_a_case_does_not_depend_on_the_campaigns_size_chunks_or_controllers(cli):
    whole = campaign(cli, "--cases", 1500)
    compiled = program_for.cache_info().misses
    pd.testing.assert_frame_equal(campaign(cli, "--chunk", 37, out="small"), whole[:400], check_exact=True)
    alone = campaign(cli, "--controller", "stiff", out="alone")
    assert alone.itae.tolist() == whole.itae[1:400:2].tolist()
    assert not set(campaign(cli, "--seed", 1, out="other").itae) & set(whole.itae)
    assert program_for.cache_info().misses == compiled


def test_controllers_meet_the_same_noise(cli):
    cases = campaign(cli, "--set", "controllers.pd.kp=40", "--set", "controllers.pd.kd=30")
    assert cases.effort[::2].tolist() == cases.effort[1::2].tolist()


def test_sim_replays_a_case_and_the_stored_draw_is_the_one_flown(cli):
    row = campaign(cli, "--seed", 5).set_index(["controller", "case"]).loc["stiff", 123]
    assert cli("sim", "study.toml", "--case", 123, "--seed", 5, "--out", "again")[0] == 0
    assert summary("again")["controllers"]["stiff"]["metrics"] == pytest.approx(dict(row[METRICS]), rel=1e-10)

    table = pd.read_csv("again/trajectory.csv", float_precision="round_trip")
    assert " ".join(table.columns[:12]) == "controller t qw qx qy qz wx wy wz error_angle x.command x.output"
    assert_allclose(table.t, np.tile(np.linspace(0, 10, 101), 2))
    time, history = jaxacs.open_results("out").history("stiff")
    assert_allclose(history[123], np.interp(time, table.t[101:], table.error_angle[101:]), rtol=1e-9)

    truth = {f"truth.{path}": row[path] for path in DRAWS[1:]} | {
        "truth.spacecraft.inertia": row[DRAWS[0]].reshape(3, 3)
    }
    by_hand = jaxacs.load("study.toml", truth | {"simulation.seed": 5, "simulation.case": 123})
    assert jaxacs.simulate(by_hand, "stiff").metrics["itae"] == pytest.approx(row.itae, rel=1e-10)


def test_an_unproven_requirement_exits_1_and_says_how_many_cases_it_needs(cli):
    status, output = cli("mc", "study.toml", "--cases", 10, "--no-report", "--out", "out")
    assert status == 1
    assert "29 would" in output
    assert summary()["controllers"]["stiff"]["requirements"]["pointing"]["cases_needed"] == 29


def test_diverged_cases_count_as_failures():
    study = scenario(
        '[dispersions]\n"controllers.pd.kd" = { type = "choice", values = [5, 900] }', {"actuators.x.max_torque": None}
    )
    cases = jaxacs.monte_carlo(study, cases=64)
    unstable = cases["controllers.pd.kd"] > 5
    assert cases.status.tolist() == np.where(unstable, "diverged", "ok").tolist()
    assert cases.failure_time.notna().tolist() == cases.ise.isna().tolist() == unstable.tolist()
    assert cases.ise[~unstable].nunique() == 1


def test_results_are_replaced_only_by_force_which_spares_the_users_files(cli):
    campaign(cli)
    Path("out/notes.txt").write_text("mine")
    Path("out/cases/mine.txt").write_text("mine")
    status, output = cli("mc", "study.toml", "--out", "out")
    assert (status, "--force" in output, summary()["cases"]) == (2, True, 200)
    assert cli("mc", "out/scenario.toml", "--out", "out", "--cases", 64, "--force", "--no-report")[0] == 0
    assert len(jaxacs.open_results("out").cases) == 128
    assert Path("out/notes.txt").read_text() == Path("out/cases/mine.txt").read_text() == "mine"


def test_a_users_file_with_one_of_our_names_is_never_overwritten(cli):
    Path("summary.json").write_text("mine")
    status, output = cli("mc", "study.toml", "--out", ".", "--force", "--no-report")
    assert (status, Path("summary.json").read_text(), "move it" in output) == (2, "mine", True)
    assert not Path("cases").exists()


def test_a_plugin_adds_a_controller(cli):
    Path("mine.py").write_text(
        "from jaxacs.models import Controller, Demand, number\n"
        "class Damper(Controller):\n"
        "    type = 'test_damper'\n"
        "    gain: float = number('Damping.', 'N*m*s', above=0)\n"
        "    def step(self, state, observation):\n"
        "        return state, Demand(-self.gain * observation.estimate.rate)\n"
    )
    Path("mine.toml").write_text(BASE + '[controllers."=mine"]\ntype = "test_damper"\ngain = "2000 mN*m*s"')
    assert cli("check", "mine.toml")[0] == 2
    assert cli("sim", "mine.toml", "--plugin", "mine.py", "--controller", "=mine", "--out", "out")[0] == 0
    first = pd.read_csv("out/trajectory.csv").iloc[0]
    assert (first.controller, first["y.command"]) == ("'=mine", pytest.approx(0.06))


def test_export_writes_the_same_table_for_spreadsheets_and_matlab(cli):
    cases = campaign(cli)
    assert cli("export", "out")[0] == 0
    inertia, table = np.stack(cases["spacecraft.inertia"]), pd.read_csv("out/cases.csv", float_precision="round_trip")
    assert table.itae.tolist() == cases.itae.tolist()
    assert table["spacecraft.inertia[2]"].tolist() == inertia[:, 2].tolist()
    stiff = scipy.io.loadmat("out/cases.mat", simplify_cells=True)["results"]["stiff"]
    assert np.array_equal(stiff["spacecraft_inertia"], inertia[1::2])
    assert list(stiff["faults_loss_actuator"]) == cases["faults.loss.actuator"][1::2].tolist()


def test_a_dry_runs_draws_fly_as_the_campaign_does(cli):
    status, output = cli("mc", "study.toml", "--dry-run", "--out", "out")
    assert (status, "Estimated time" in output, "Estimated disk" in output) == (0, True, True)
    assert not Path("out/cases").exists()
    pd.testing.assert_frame_equal(campaign(cli, "--cases-from", "out/draws.csv", out="given"), campaign(cli))
    Path("out/draws.csv").unlink()
    assert jaxacs.load("given/scenario.toml").monte_carlo.rows == 200


def test_a_table_of_draws_is_read_as_a_spreadsheet_saves_it(cli):
    text = "My cases\r\n\r\nInitial.Yaw (deg);faults.loss.actuator;spacecraft.inertia;Remarks\r\n"
    text += "10,5;y;[3, 4, 5];as built\r\n-20;z;[4, 4, 4]\r\n"
    Path("draws.csv").write_bytes(text.encode("utf-16"))
    draws = jaxacs.load("study.toml", {"monte_carlo": {"cases_from": "draws.csv"}}).monte_carlo.cases_from
    assert_allclose(np.degrees(draws["initial.yaw"]), [10.5, -20])
    assert draws["faults.loss.actuator"].options == ("y", "z")
    assert draws["spacecraft.inertia"].tolist() == [[3, 4, 5], [4, 4, 4]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("initial.yaw,initial.rol\n1,2\n", "did you mean 'initial.roll'"),
        ("initial.yaw,actuator\n1,x\n", "Name it by its path"),
        ("faults.loss.effectiveness\n0.5\n1.5\n", "line 3"),
        ("faults.loss.actuator\nx\nq\n", "line 3"),
        ('spacecraft.inertia\n"[3, 4, 5]"\n"[1, 1, 5]"\n', "line 3"),
        ("initial.rate[0],initial.rate[2]\n1,2\n", "none missing"),
        ("case,initial.yaw\n1,2\n", "from 0"),
    ],
)
def test_a_bad_table_of_draws_is_refused_with_its_line(cli, text, message):
    Path("draws.csv").write_text(text)
    status, output = cli("mc", "study.toml", "--cases-from", "draws.csv")
    assert (status, message in output, "draws.csv" in output) == (2, True, True), output
