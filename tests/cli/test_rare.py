import json
from pathlib import Path

import numpy as np
import pytest

from experiments.rare.drifts import buffeted
from jaxacs.files.tensors import read_tensors, write_tensors
from jaxacs.studies.rare import subset
from tests.support import curve

RARE = ("rare", "drift.toml", "--runs=200000", "--tolerance=0.9")
BRIEF = (*RARE, "--no-gradient", "--set=simulation.step_check=false")
FIGURES = ("probability", "low", "high", "runs", "importance", "failures", "traits", "step_check")


@pytest.fixture(autouse=True)
def drift(cli):
    """Its dispersion matters most, but it has noise too."""
    Path("drift.toml").write_text(buffeted(20, 3e-3, 2e-3).source.text)


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def figures(folder):
    return {key: summary(folder)[key] for key in FIGURES}


def test_it_writes_its_findings_and_sim_replays_a_failure_exactly(cli, plots):
    status, output = cli(*RARE, "--out=out", "--set=requirements.drift.probability=0.99999")
    found = summary("out")
    assert (status, found["verdict"], found["format_version"], found["engine"]) == (1, "fail", 1, "kernel"), output
    assert found["low"] < 3e-3 < found["high"] and found["runs"] <= 200_000 and found["importance"]["agrees"]
    assert "initial.rate[2]" in output and "jaxacs sim out/failure-1.toml --controller=idle" in output
    assert {"probability.png", "failures.png", "curve.csv"} < {path.name for path in Path("out").iterdir()}
    axes = plots["probability.png"].axes[0]
    limit = curve(axes, "limit")[0, 0]
    assert limit == pytest.approx(found["terms"]["limit"]) and "(rad)" in axes.get_xlabel()
    assert found["low"] < np.interp(limit, *curve(axes, "subset simulation")) < found["high"]
    assert cli("sim", "out/failure-1.toml", "--out=again")[0] == 0
    assert summary("again")["controllers"]["idle"]["metrics"]["final_error"] == found["failures"][0]["value"]


def test_an_interrupted_search_resumes_to_the_same_result(cli, monkeypatch):
    assert cli(*BRIEF, "--out=whole")[0] == 0
    begun, levels = [], subset._levels

    def counted(*arguments):
        begun.append(1)
        if len(begun) == 7:
            raise KeyboardInterrupt
        return levels(*arguments)

    monkeypatch.setattr(subset, "_levels", counted)
    assert cli(*BRIEF, "--out=out")[0] == 130
    first, second, *others = sorted(Path("out/progress").glob("repeat-*"))
    second.write_bytes(second.read_bytes()[:-9])

    for change, message in {"--seed=1": "monte_carlo.seed", "--runs=60000": "was begun with 200000"}.items():
        status, output = cli(*BRIEF, "--out=out", "--resume", change)
        assert status == 2 and message in output
    with monkeypatch.context() as patch:
        patch.setattr("jaxacs.runs.storage.identity.CODE_DIGEST", "other")
        assert "Changed: the code of jaxacs" in cli(*BRIEF, "--out=out", "--resume")[1]
    sound, arrays = first.read_bytes(), read_tensors(first, "search", "")[0]
    write_tensors(first, "search", arrays | {"heights": 1.001 * arrays["heights"]}, {})
    assert "the physics has changed" in cli(*BRIEF, "--out=out", "--resume")[1]
    first.write_bytes(sound)

    before = len(begun)
    status, output = cli(*BRIEF, "--out=out", "--resume")
    assert status == 0 and f"warning: {second}" in output and figures("out") == figures("whole")
    assert len(begun) - before == summary("out")["repeats"] - 1 - len(others)


def test_a_cluster_gives_the_same_result(cli, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("jaxacs.runtime.leave_accelerators_alone", lambda: None)
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        assert cli(*BRIEF, "--out=far", "--scheduler", cluster.scheduler_address)[0] == 0
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) > 16
        monkeypatch.setattr("jaxacs.engine.cache.CODE_DIGEST", "a worker's")
        status, output = cli(*BRIEF, "--out=far", "--force", "--scheduler", cluster.scheduler_address)
        assert (status, "has other code" in output) == (3, True), output
    cli(*BRIEF, "--out=near")
    assert figures("far") == figures("near")


def test_it_says_how_near_it_came(cli):
    status, output = cli(*BRIEF, "--out=out", "--set=requirements.drift.limit=1")
    assert status == 0 and "No failure was found" in output and "jaxacs sim out/nearest.toml" in output
    assert summary("out")["probability"] is None and 0.02 < summary("out")["nearest"]["value"] < 1


def test_a_campaigns_folder_is_not_resumed(cli):
    cli("mc", "drift.toml", "--cases=1", "--no-report", "--set=simulation.step_check=false", "--out=out")
    status, output = cli(*BRIEF, "--out=out", "--resume")
    assert status == 2 and "not a search's" in output and summary("out")["command"] == "mc"
