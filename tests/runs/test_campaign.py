"""`jaxacs.campaign` does all that `mc` does, in a folder or in memory."""

import json
import sys
import types
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxacs
from jaxacs.cli import main
from jaxacs.runs.feedback import Feedback, TerminalFeedback
from tests.support import contents

UNCHECKED = {"simulation.step_check": False}


@pytest.fixture
def scenario():
    return jaxacs.load("study.toml", UNCHECKED)


def untimed(results):
    return {key: value for key, value in results.summary.items() if key != "timing"}


def assert_same(found, expected):
    assert untimed(found) == untimed(expected)
    pd.testing.assert_frame_equal(found.cases, expected.cases, check_exact=True)
    np.testing.assert_array_equal(found.history("pd")[1], expected.history("pd")[1])


@pytest.mark.slow
def test_the_command_a_folder_and_memory_give_the_same_results_and_report():
    status = main(["mc", "study.toml", "--cases=70", "--seed=5", "--out=command"])
    scenario, by_command = jaxacs.load("study.toml"), jaxacs.open_results("command")
    stored, in_memory = (jaxacs.campaign(scenario, cases=70, seed=5, out=out) for out in ("function", None))
    for results in (stored, in_memory):
        assert_same(results, by_command)
        assert results.passed is (status == 0)
    assert Path("function/traces.json").read_bytes() == Path("command/traces.json").read_bytes()
    page = in_memory.report("pages/mine.html").read_text(encoding="utf-8")
    assert page.count("<img") == Path("command/report.html").read_text(encoding="utf-8").count("<img") > 3
    assert "jaxacs.sim(scenario.set(" in page and "jaxacs sim" not in page
    assert sorted(path.name for path in Path().iterdir()) == ["command", "function", "pages", "study.toml"]


def test_a_verdict_follows_the_limit(scenario):
    [name] = scenario.requirements
    options = {"cases": 64, "controllers": "stiff", "report": False}
    easy, hard = (jaxacs.campaign(scenario.set(f"requirements.{name}.limit", rad), **options) for rad in (3, 1e-9))
    assert (easy.passed, hard.passed) == (True, False)
    assert (repr(easy), repr(hard)) == (
        "<Results: 64 cases of stiff; passed>",
        "<Results: 64 cases of stiff; not passed>",
    )


def test_a_campaign_saved_from_memory_is_extended_by_the_command(scenario):
    changed = scenario.set("controllers.pd.kp", 7.0)
    jaxacs.campaign(changed, cases=20, controllers="pd", report=False).save("saved")
    more = ["mc", "saved/scenario.toml", "--controller=pd", "--cases=30", "--no-report", "--resume", "--out=saved"]
    assert main(more) == 0
    extended = jaxacs.open_results("saved")
    assert extended.summary["timing"]["cases_flown"] == 10
    pd.testing.assert_frame_equal(extended.cases, jaxacs.monte_carlo(changed, cases=30, controllers=["pd"]))
    assert [path.name for path in extended.export()] == ["cases.csv", "cases.mat"]


def test_stored_results_are_neither_replaced_nor_mixed_with_another_scenarios(scenario):
    options = {"cases": 8, "controllers": "pd", "report": False, "out": "out"}
    first, before = jaxacs.campaign(scenario, **options), contents("out")
    with pytest.raises(jaxacs.InputError, match="already holds results"):
        jaxacs.campaign(scenario, **options)
    with pytest.raises(jaxacs.InputError, match=r"Changed: controllers\.pd\.kp"):
        jaxacs.campaign(scenario.set("controllers.pd.kp", 4.5), resume=True, **options)
    with pytest.raises(jaxacs.InputError, match="already stored in out"):
        first.save("elsewhere")
    assert contents("out") == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"resume": True}, "nothing to resume without `out`"),
        ({"resume": True, "force": True, "out": "out"}, "give one of the two"),
        ({"scheduler": "tcp://127.0.0.1:1"}, "give `out`"),
        ({"cases": 0}, "monte_carlo.cases"),
        ({"cases": True}, "monte_carlo.cases"),
        ({"chunk": 0}, "chunk: found 0"),
        ({"sensitivity": 5}, "sensitivity: found 5"),
        ({"controllers": ["pd", "nobody"]}, "unknown controller 'nobody'"),
        ({"engine": "gpu"}, "unknown engine"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(scenario, options, message):
    with pytest.raises(jaxacs.InputError, match=message):
        jaxacs.campaign(scenario, **options)
    assert not Path("out").exists()


def test_it_warns_of_what_the_command_does(scenario):
    with pytest.warns(jaxacs.ScenarioWarning) as caught:
        results = jaxacs.campaign(scenario.set("simulation.max_rate", 0.05), cases=8, controllers="pd", report=False)
    said = [str(one.message) for one in caught]
    assert any("binds none of the controllers" in text for text in said)
    assert any(text.startswith("pd: 8 cases have the status 'diverged'") for text in said)
    assert set(results.summary["warnings"]) <= set(said) and {one.filename for one in caught} == {__file__}


def test_a_dry_run_writes_the_campaigns_own_draws(scenario):
    forecast = jaxacs.dry_run(scenario, cases=12, controllers="pd", out="dry")
    flown, path = jaxacs.monte_carlo(scenario, cases=12, controllers=["pd"]), "faults.loss.effectiveness"
    np.testing.assert_allclose(pd.read_csv("dry/draws.csv")[path], flown[path], rtol=1e-15)
    assert forecast.cases == 12 and 0 < forecast.megabytes < 1


def test_progress_is_shown_only_where_somebody_can_see_it(scenario, monkeypatch, capsys):
    jaxacs.campaign(scenario, cases=8, controllers="pd", report=False)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert (type(Feedback.of(True)), type(Feedback.of(False))) == (TerminalFeedback, Feedback)


def test_progress_in_a_notebook_ends_at_the_whole_count(scenario, monkeypatch):
    shown = []

    def display(content, **_):
        shown.append(content["text/html"])
        return types.SimpleNamespace(update=display)

    shell = types.SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", types.SimpleNamespace(display=display))
    results = jaxacs.campaign(scenario, cases=70, controllers="pd", report=False)
    bars = [text for text in shown if "<progress" in text]
    assert (bars[0].split()[-1], bars[-1].split()[-1]) == ("0/70", "70/70")
    assert json.loads(json.dumps(results.summary, allow_nan=False)) == results.summary


def test_a_cluster_that_cannot_be_reached_leaves_the_users_own_dask_as_it_was(scenario):
    import dask.config

    before = dask.config.get("scheduler", None)
    with pytest.raises(jaxacs.InputError, match="--scheduler"):
        jaxacs.campaign(scenario, cases=4, out="out", scheduler="no such thing://")
    assert dask.config.get("scheduler", None) == before
