import json
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

import jaxacs
from jaxacs.files.readers.weights import read
from jaxacs.runs.storage.folder import Folder
from tests.studies.optimisation.support import WIDTH, source
from tests.support import curve


@pytest.fixture
def run(cli):
    Path("study.toml").write_text(source().text.replace("kp = 4\n", "kp = 4 # by hand\n"))
    return cli


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def stop_at(monkeypatch, step, stop):
    """Call `stop` once the run has saved `step`."""
    write = Folder.write_json

    def write_and_stop(folder, name, content):
        write(folder, name, content)
        if content.get("steps") == step and "verdict" not in content:
            stop()

    monkeypatch.setattr(Folder, "write_json", write_and_stop)


def kill():
    raise SystemExit(137)


def test_tune_writes_a_scenario_with_its_comments_and_the_gains_that_it_scored(run, plots):
    status, output = run("tune", "study.toml", "--out", "a", "--steps", 10)
    found, tuned = summary("a"), jaxacs.load("a/tuned.toml")
    assert (status, found["verdict"], found["complete"]) == (0, "improved", True)
    assert "95% paired interval" in output
    for side, scenario in {"before": jaxacs.load("study.toml"), "after": tuned}.items():
        with pytest.warns(UserWarning, match="leave out"):
            assert found["margins"][side]["phase"] == pytest.approx(jaxacs.margins(scenario, "pd").phase)
    assert "phase margin (deg)" in output
    assert "# by hand" in Path("a/tuned.toml").read_text()
    assert tuned.get("controllers.pd.kp") == found["parameters"]["controllers.pd.kp"]["after"] > 4
    steps, costs = curve(plots["convergence.png"].axes[0], "held-out cases: start and best")
    assert (list(steps), list(costs)) == ([0, 10], [found["held_out"][side]["cost"] for side in ("before", "after")])
    assert run("tune", "a/tuned.toml", "--out", "b", "--steps", 1, "--method", "cmaes")[0] == 0
    assert summary("b")["held_out"]["before"] == found["held_out"]["after"]
    assert run("tune", "study.toml", "--out", "a")[0] == 2


def test_tune_keeps_the_start_when_it_finds_nothing_better(run):
    changes = ("--set=controllers.pd.kp=250", "--set=controllers.pd.kd=220", "--set=tune.learning_rate=5")
    status, output = run("tune", "study.toml", "--out", "a", "--steps", 1, *changes)
    assert (status, summary("a")["verdict"]) == (0, "not_improved")
    assert "starting values are kept" in output
    assert jaxacs.load("a/tuned.toml").get("controllers.pd.kp") == 250


def test_a_limit_that_is_not_met_is_a_failed_requirement(run):
    status, output = run("tune", "study.toml", "--method=cmaes", "--steps=1", "--set=tune.limits.max_error=1 deg")
    assert status == 1
    assert "limit on max_error is not met" in output


@pytest.mark.parametrize(("stop", "expected"), [(lambda: os.kill(os.getpid(), signal.SIGTERM), 130), (kill, 137)])
def test_a_stopped_tune_keeps_its_best(run, monkeypatch, stop, expected):
    stop_at(monkeypatch, 5, stop)
    monkeypatch.setattr("jaxacs.cli.interrupts._WIND_UP_SECONDS", 600)  # a busy machine must not end the tests
    assert run("tune", "study.toml", "--out", "a")[0] == expected
    assert (summary("a")["complete"], summary("a")["steps"]) == (False, 5)
    assert jaxacs.load("a/tuned.toml").get("controllers.pd.kp") > 8


def test_killed_training_resumes_to_the_same_weights(run, monkeypatch):
    arguments = ("train", "study.toml", "--steps", 10, "--out")
    assert run(*arguments, "whole")[0] == 0
    with monkeypatch.context() as patch:
        stop_at(patch, 5, kill)
        assert run(*arguments, "broken")[0] == 137
    status, output = run(*arguments, "broken", "--resume", "--seed", 1)
    assert status == 2
    assert "another scenario" in output
    Path("more.py").write_text("GAIN = 2")
    assert "Changed: --plugin" in run(*arguments, "broken", "--resume", "--plugin=more.py")[1]
    with monkeypatch.context() as patch:
        patch.setattr("jaxacs.runs.storage.identity.CODE_DIGEST", "other")
        assert "Changed: the code of jaxacs" in run(*arguments, "broken", "--resume")[1]
    status, output = run("train", "whole/trained.toml", "--out=whole", "--force")
    assert (status, "is an input of this run" in output) == (2, True), output
    assert run(*arguments, "broken", "--resume")[0] == 0
    whole, broken = (read(Path(name, "weights.safetensors")) for name in ("whole", "broken"))
    assert whole["output"].any()
    np.testing.assert_equal(broken.arrays, whole.arrays)
    assert summary("broken") == summary("whole")


def test_trained_weights_fly_from_any_folder_and_their_trajectory_is_telemetry(run):
    assert run("train", "study.toml", "--out", "a")[0] == 0
    trained = summary("a")["held_out"]["after"]
    shutil.move("a", "moved")
    flown = ("moved/trained.toml", "--controller=neural")
    assert run("mc", *flown, "--cases=128", "--no-report", "--out=mc")[0] == 0
    assert summary("mc")["controllers"]["neural"]["metrics"]["itae"]["mean"] == pytest.approx(
        trained["metrics"]["itae"]
    )
    assert run("sim", *flown, "--out=sim")[0] == 0
    status, output = run("train", "study.toml", "--telemetry=sim/trajectory.csv", "--steps=30", "--out=fit")
    assert (status, summary("fit")["mode"], summary("fit")["verdict"]) == (0, "supervised", "improved")
    assert "in the closed loop" in output


def test_gains_train_with_the_weights_within_their_bounds_and_fly_as_they_were_scored(run):
    with Path("study.toml").open("a") as file:
        file.write(
            '[train.parameters]\nbase.kp = { low = "1 N*m", high = "9000 mN*m" }\nbase.kd = { low = 1, high = 99 }\n'
        )
    status, output = run("train", "study.toml", "--out", "a")
    found, trained = summary("a"), jaxacs.load("a/trained.toml")
    assert (status, found["verdict"]) == (0, "improved")
    assert "in trained.toml" in output
    assert trained.get("controllers.neural.base.kp") == 9
    assert trained.get("controllers.neural.base.kd") == found["parameters"]["controllers.neural.base.kd"]["after"] != 12
    assert read(Path("a/weights.safetensors"))["output"].any()
    flown = jaxacs.monte_carlo(trained, cases=128, controllers=["neural"])
    assert flown.itae.mean() == pytest.approx(found["held_out"]["after"]["metrics"]["itae"])


def test_the_worst_case_replays_exactly_with_the_nominal_model_onboard(run):
    Path("my law.py").touch()
    search = ("--metric=itae", f"--starts={WIDTH}", "--steps=3", "--plugin=my law.py")
    status, output = run("worst-case", "study.toml", *search, "--out=a")
    assert status == 0
    assert "jaxacs sim a/worst.toml --controller=pd '--plugin=my law.py'" in output
    assert all(path in output for path in source().study.dispersions)
    worst = jaxacs.load("a/worst.toml")
    assert float(jaxacs.simulate(worst, "pd").metrics["itae"]) == summary("a")["value"]
    assert worst.get("spacecraft.inertia")[0, 0] == 20 != worst.get("truth.spacecraft.inertia")[0, 0]


@pytest.mark.parametrize(
    "arguments",
    [
        ("tune", "--method=newton"),
        ("tune", "--set=tune.cost.settling_time=1"),
        ("train", "--controller=pd"),
        ("train", "--telemetry=absent.csv"),
        ("train", "--telemetry=study.toml", "--mode=loop"),
        ("worst-case", "--metric=speed"),
    ],
)
def test_bad_input_is_refused_before_the_folder_is_touched(run, arguments):
    status, output = run(arguments[0], "study.toml", *arguments[1:], "--out=a")
    assert (status, Path("a").exists()) == (2, False)
    assert output.startswith("error: ")
