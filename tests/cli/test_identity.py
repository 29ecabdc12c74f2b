"""One folder never holds the results of two different runs, and one run never flies another's code."""

import random
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest
import tomlkit

import jaxacs
from jaxacs.files.scenario.source import Source
from jaxacs.runs.cluster import Cluster
from jaxacs.runs.storage.chunks import Store
from tests.support import BASE, contents

STUDY = f"""{BASE}
[sensors]
rough = {{ type = "rate", noise = 1e-2 }}
smooth = {{ type = "rate", noise = 1e-5 }}

[dispersions]
"controllers.pd.kp" = {{ type = "uniform", low = 3, high = 5 }}
"controllers.pd.kd" = {{ type = "uniform", low = 4, high = 6 }}

[truth]
"actuators.x.max_torque" = 4
"actuators.y.max_torque" = 3
"""
MC = ("mc", "study.toml", "--no-report", "--cases=4", "--set=simulation.step_check=false")
NAMED_MODELS = ("actuators", "sensors", "dispersions")
# Under the built-in law's name. Its effort is zero, or else in proportion to the torque.
IDLE = """
from jaxacs.models import Controller, Demand, Vec3, number
class Idle(Controller):
    type = "pd"
    kp: float = number("Unused.")
    kd: float = number("Unused.")
    def step(self, state, observation):
        return state, Demand(Vec3(TORQUE, 0.0, 0.0))
TORQUE = 0.0
"""


@pytest.fixture(autouse=True)
def study(cli):
    Path("study.toml").write_text(STUDY)
    Path("idle.py").write_text(IDLE)


def effort(cli, *options):
    status, output = cli(*MC, "--out=out", "--force", *options)
    assert status == 0, output
    return pd.read_parquet("out/cases").effort.tolist()


def refusal(cli, *options, status=2):
    before = contents("out")
    found, output = cli(*MC, "--out=out", *options)
    assert (found, contents("out") == before) == (status, True), output
    return output


def shuffled(table, rng, path=""):
    """With every key moved, but for the names of models."""
    keys = list(table) if path in NAMED_MODELS else rng.sample(list(table), len(table))
    return {key: shuffled(table[key], rng, key) if isinstance(table[key], dict) else table[key] for key in keys}


def test_the_order_of_models_is_part_of_a_run_and_the_order_of_plain_keys_is_not(cli):
    flown, rng = effort(cli), random.Random(27)
    for name in NAMED_MODELS:
        tables = shuffled(tomllib.loads(STUDY), rng)
        Path("study.toml").write_text(f"# {name}\n\n{tomlkit.dumps(tables)}")
        assert cli(*MC, "--out=out", "--resume")[0] == 0
        Path("study.toml").write_text(tomlkit.dumps(tables | {name: dict(reversed(tables[name].items()))}))
        assert f"Changed: the order of {name}" in refusal(cli, "--resume", "--cases=8")
    assert pd.read_parquet("out/cases").effort.tolist() == flown


def test_the_order_of_true_values_counts_where_one_overrides_another(cli):
    quaternion, yaw = '"initial.quaternion" = [1, 0, 0, 0]\n', '"initial.yaw" = 1\n'
    Path("study.toml").write_text(STUDY + quaternion + yaw)
    effort(cli)
    Path("study.toml").write_text(STUDY + yaw + quaternion)
    assert "the order of truth" in refusal(cli, "--resume")


def test_other_code_under_the_same_version_is_refused_but_can_open_and_export(cli, monkeypatch):
    effort(cli)
    monkeypatch.setattr("jaxacs.runs.storage.identity.CODE_DIGEST", "other")
    assert "Changed: the code of jaxacs" in refusal(cli, "--resume")
    assert cli("export", "out")[0] == 0 and len(jaxacs.open_results("out").cases) == 4


def test_a_data_file_is_part_of_a_run(cli):
    Path("draws.csv").write_text("initial.yaw\n1\n2\n3\n4\n")
    effort(cli, "--cases-from=draws.csv")
    Path("draws.csv").write_text("initial.yaw\n1\n2\n3\n5\n")
    assert "the file monte_carlo.cases_from.csv" in refusal(cli, "--resume", "--cases-from=draws.csv")


def test_data_files_whose_keys_look_alike_are_kept_apart(cli):
    laws = {"a b": "1", "A_b": "2"}
    for name, gain in laws.items():
        Path(f"{gain}.csv").write_text(f"t,roll,pitch,yaw\n0,0,0,0\n10,0,0,0.{gain}\n")
        with Path("study.toml").open("a") as file:
            file.write(f'[controllers."{name}"]\ntype = "modes"\nmodes.only.law = {{ type = "pd", kp = 1, kd = 1 }}\n')
            file.write(f'modes.only.reference = {{ type = "table", file = "{gain}.csv" }}\n')
    assert sorted(path.name for path in Source.open("study.toml").portable()[1].values()) == ["1.csv", "2.csv"]


def test_a_plugin_ends_with_its_command(cli):
    built_in = effort(cli)
    assert effort(cli, "--plugin=idle.py") == [0] * 4
    assert type(jaxacs.load("study.toml").controllers["pd"]).__name__ == "PD"
    assert effort(cli) == built_in


def test_a_plugin_and_what_it_imports_are_part_of_a_run_but_their_comments_are_not(cli, monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("sys.dont_write_bytecode", False)
    plugin = IDLE.replace("TORQUE = 0.0", "from test_torques import UNIT\nTORQUE = 1 * UNIT")
    Path("idle.py").write_text(plugin)
    Path("test_torques.py").write_text("UNIT = 0.01")
    first = effort(cli, "--plugin=idle.py")
    Path("idle.py").write_text(f"# A remark\n{plugin}\n\n")
    assert cli(*MC, "--out=out", "--resume", "--plugin=idle.py")[0] == 0
    Path("test_torques.py").write_text("UNIT = 0.005")
    assert "Changed: the module test_torques" in refusal(cli, "--resume", "--plugin=idle.py")
    Path("idle.py").write_text(f"# A remark\n{plugin.replace('1 * UNIT', '2 * UNIT')}\n\n")
    assert "Changed: --plugin" in refusal(cli, "--resume", "--plugin=idle.py")
    assert effort(cli, "--plugin=idle.py") == first


def test_a_worker_flies_each_campaigns_own_plugins(cli, cluster):
    remote = f"--scheduler={cluster.scheduler_address}"
    built_in = effort(cli)
    assert effort(cli, remote, "--plugin=idle.py") == [0] * 4
    assert effort(cli, remote) == built_in
    assert cli(*MC, "--out=out", "--resume", "--cases=6", "--chunk=1")[0] == 0


def test_a_worker_whose_plugin_imports_something_else_refuses(cli, cluster, monkeypatch, tmp_path):
    effort(cli)
    monkeypatch.syspath_prepend(tmp_path)
    Path("test_torques.py").write_text("UNIT = 0.0")
    Path("idle.py").write_text(f"import test_torques\n{IDLE}")
    connect = Cluster.__init__

    def connect_to_another_copy(self, address):
        Path("test_torques.py").write_text("UNIT = 0.25")
        del sys.modules["test_torques"]
        connect(self, address)

    monkeypatch.setattr(Cluster, "__init__", connect_to_another_copy)
    output = refusal(cli, "--force", "--plugin=idle.py", f"--scheduler={cluster.scheduler_address}", status=3)
    assert "a worker differs from this machine in the module test_torques" in output


def test_a_worker_with_other_code_refuses_at_the_start_or_when_it_joins(cli, cluster, monkeypatch):
    effort(cli)
    remote, write = f"--scheduler={cluster.scheduler_address}", Store.write
    with monkeypatch.context() as patch:
        patch.setattr("jaxacs.engine.cache.CODE_DIGEST", "a worker's")
        assert "a worker's jaxacs has other code" in refusal(cli, "--force", remote, status=3)

    def write_and_change(store, chunk):
        write(store, chunk)
        monkeypatch.setattr("jaxacs.engine.cache.CODE_DIGEST", "a worker's")

    monkeypatch.setattr(Store, "write", write_and_change)
    status, output = cli(*MC, "--out=out", "--force", "--cases=50", "--chunk=1", remote)
    assert (status, "has other code" in output) == (3, True), output
    assert 0 < len(pd.read_parquet("out/cases")) < 50
