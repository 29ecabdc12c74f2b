"""A summary says what it leaves out, and which side is bad."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import jaxacs
from jaxacs.cli import main
from jaxacs.studies.summary import statistics
from tests.support import BASE

TUMBLING = f"""{BASE}
[indices]
sun = {{ type = "angle", boresight = [1, 0, 0], target = "sun", statistic = "min" }}
last = {{ type = "rate", statistic = "final" }}

[dispersions]
"initial.quaternion" = {{ type = "uniform_rotation" }}

[requirements]
spinning = {{ metric = "last", limit = 0.01, side = "at_least", probability = 0.5 }}
"""


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("study.toml").write_text(TUMBLING)

    def run(command, *arguments):
        main([command, "study.toml", "--out=out", "--set=simulation.step_check=false", *arguments])
        return " ".join("".join(capsys.readouterr()).split())

    return run


def test_the_worst_case_is_on_the_bad_side_and_a_mean_says_what_it_leaves_out(cli):
    said = cli("mc", "--cases=100", "--no-report", "--set=simulation.settling_band=0.3")
    results = jaxacs.open_results("out")
    cases, scores = results.cases, results.summary["controllers"]["pd"]["metrics"]
    worst = {"sun": cases.sun.idxmin(), "last": cases["last"].idxmin(), "itae": cases.itae.idxmax()}
    assert {name: scores[name]["worst_case"] for name in worst} == worst
    assert f"{np.degrees(cases.sun.min()):.4g}" in said
    unsettled = np.isinf(cases.settling_time).sum()
    assert 0 < unsettled < 100 and f"({unsettled} for settling_time of pd)" in said
    assert re.search(r"settling_time \(s\) pd [\d.]+\* ", said)


@pytest.mark.parametrize(("low_is_bad", "bad", "good"), [(False, "max", "min"), (True, "min", "max")])
def test_a_case_that_diverged_is_on_the_bad_side(low_is_bad, bad, good):
    values = np.array([2.0, np.nan, 1.0, 3.0])
    found = statistics(values, np.isnan(values), low_is_bad)
    assert (found[bad], found[good]) == ((-np.inf, 3) if low_is_bad else (np.inf, 1))
    assert (found["worst_case"], found["mean"]) == (1, 2)


def test_a_search_on_the_good_side_says_so(cli):
    study, search = jaxacs.load("study.toml"), {"starts": 1, "steps": 1, "gradient": False}
    for metric in ("sun", "last"):
        assert "its best case" in jaxacs.worst_case(study, metric, **search).warnings[0]
        assert not jaxacs.worst_case(study, metric, lowest=True, **search).warnings


@pytest.mark.parametrize(
    ("change", "still"),
    [
        ("simulation.max_rate=0.25", "held-out cases still fail, and the cost leaves them out"),
        ("requirements.spinning.limit=1", "64 of the 64 held-out cases still fail requirements.spinning"),
    ],
)
def test_tuning_is_not_called_improved_while_cases_still_fail(cli, change, still):
    tune = "{ parameters.kd = { low = 5, high = 9 }, cost.effort = 1, steps = 3, cases = 16, held_out = 64 }"
    said = cli("tune", "--method=cmaes", f"--set=tune={tune}", f"--set={change}")
    assert json.loads(Path("out/summary.json").read_text())["verdict"] == "improved"
    assert "The cost is lower, but" in said and still in said and "Improved" not in said
