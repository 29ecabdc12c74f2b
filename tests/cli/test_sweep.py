"""`jaxacs sweep`: each design is held to a campaign of its own."""

import html
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxacs
from jaxacs.engine import kernel
from jaxacs.report.sweep_plots import Slice, boundary_of, plot_chance_maps
from jaxacs.runs import sweep_grid as sweeps
from tests.support import CAMPAIGN, contents

TORQUE, KD = "actuators.*.max_torque", "controllers.stiff.kd"
GRID = f'[sweep]\n"{TORQUE}" = {{ low = "500 mN*m", high = "8000 mN*m", count = 4 }}\n"{KD}" = [5, 15, 30]\n'
TUNE = """
[tune]
controller = "stiff"
parameters = { kd = { low = 1, high = 100 } }
cost = { itae = 1, effort = 0.01 }
steps = 8
cases = 8
held_out = 16
"""
NO_STEP_CHECK = {"simulation.step_check": False}


@pytest.fixture
def study(cli):
    """The torque is dispersed about whatever is swept."""
    follows = '[dispersions."actuators.x.max_torque"]\ntype = "relative"\npercent = 10\n'
    Path("study.toml").write_text(CAMPAIGN + follows + TUNE + GRID)
    return jaxacs.load("study.toml", NO_STEP_CHECK)


def with_values(study, torque, kd=30):
    for name in "xyz":
        study = study.set(f"actuators.{name}.max_torque", torque)
    return study.set(KD, kd)


def test_each_row_is_what_a_campaign_of_that_design_finds(cli, study, monkeypatch):
    status, printed = cli("sweep", "study.toml", "--set=simulation.step_check=false", "--out=out")
    table = pd.read_csv("out/sweep.csv")
    assert status == 0 and len(table) == 24 and {"pass", "fail"} <= set(table["pointing.verdict"])
    passing = table["passed"][table["controller"] == "stiff"].sum()
    assert f"stiff: {passing} of the 12 designs pass" in printed
    monkeypatch.setattr(kernel, "compiled", None)  # so a campaign of any design is the one program that the sweep used
    for (torque, kd), rows in list(table.groupby([TORQUE, KD]))[::2]:
        campaign = jaxacs.campaign(with_values(study, torque, kd), report=False)
        assert rows["passed"].tolist() == (rows["pointing.verdict"] == "pass").tolist()
        assert rows["passed"].iloc[1] == campaign.passed
        for row in rows.to_dict("records"):
            errors = np.sort(campaign.column("final_error", row["controller"]))
            verdict = campaign.summary["controllers"][row["controller"]]["requirements"]["pointing"]
            assert row["pointing.verdict"] == verdict["verdict"]
            expected = [errors[179], errors.mean(), errors[-1], 1 - verdict["failures"] / 200, verdict["lower_bound"]]
            found = [
                "pointing.reached",
                "final_error.mean",
                "final_error.worst",
                "pointing.share",
                "pointing.lower_bound",
            ]
            assert_allclose([row[name] for name in found], expected, 1e-11)


def test_a_grid_of_numbers_is_one_program(study, monkeypatch):
    tasks = set()
    monkeypatch.setattr("jaxacs.engine.program_for", lambda task: tasks.add(task) or kernel.program_for(task))
    jaxacs.sweep(study, controllers="stiff")
    assert sorted(task.function.__name__ for task in tasks) == ["draw_case", "fly_case"]


def test_the_report_maps_the_chance_of_passing_and_gives_a_command_that_flies_each_design(cli, study, plots):
    found = jaxacs.sweep(study, out="out", pareto=("itae", "effort"))
    page, trades = Path("out/report.html").read_text(encoding="utf-8"), found._trades
    assert page.count("<img") == 4 and "<script" not in page
    plot_chance_maps(trades, Slice((0, 1), {}), "stiff", Path("map.png"))
    axes, passed = plots["map.png"].axes[0], trades.column("passed", "stiff")
    assert_allclose(1 - 10 ** -axes.images[0].get_array().T, np.minimum(trades.column("share", "stiff"), 0.995))
    assert_allclose(axes.collections[0].get_segments(), boundary_of(passed))
    assert boundary_of(np.array([[False, True], [False, False]])) == [
        [(0.5, 0.5), (0.5, 1.5)],
        [(-0.5, 0.5), (0.5, 0.5)],
    ]

    command = shlex.split(html.unescape(re.findall("<code>(.*?)</code>", page)[2 * 7]))
    assert cli(*command[1:], "--no-report", "--out=again")[0] in (0, 1)
    fresh = jaxacs.monte_carlo(found.design(7), seed=1)
    assert jaxacs.open_results("again").cases["itae"].tolist() == fresh["itae"].tolist()


def test_names_and_settings_are_swept_and_odd_designs_are_told_of(cli, study):
    grid = {"controllers.pd.kd": [5, 4000], "simulation.duration": [10, 10.05], "faults.loss.start": [20, 30]}
    found = jaxacs.sweep(study.set("actuators.x.max_torque", 1e9), grid, controllers="pd", out="out")
    told = "\n".join(found.warnings)
    assert found.table["pointing.verdict"].tolist()[2:4] == ["not_flown"] * 2 and not found.table["passed"][2:4].any()
    assert "design 2, and 3 more like it: it cannot be flown: simulation.duration" in told
    assert "design 4, and 1 more like it: controllers.pd: the control period is too long for kd" in told
    assert "cases diverge" in told and found.table["itae.mean"][4] == np.inf
    assert 'sweep."faults.loss.start": all its values give the very same results' in told

    plain = study.set("dispersions", {}).set("requirements", {})
    named = jaxacs.sweep(plain, {"faults.loss.actuator": ["x", "z"]}, controllers="pd", cases=2).table
    alone = jaxacs.monte_carlo(plain.set("faults.loss.actuator", "z"), controllers="pd", cases=2)
    assert named["itae.mean"][1] == alone["itae"].mean() != named["itae.mean"][0]


def test_the_report_has_the_scenarios_own_warnings_and_a_replay_leaves_the_sweep_behind(cli, study):
    swept = '--set=sweep={ "dispersions.actuators.x.max_torque.percent" = [5, 10] }'
    assert cli("sweep", "study.toml", swept, "--cases=8", "--out=out")[0] == 0
    assert "a campaign of 8 cases cannot prove it" in Path("out/report.html").read_text(encoding="utf-8")
    assert cli("worst-case", "study.toml", swept, "--metric=itae", "--starts=2", "--steps=1", "--out=worst")[0] == 0
    assert not jaxacs.load("worst/worst.toml").sweep


def test_users_names_stay_text(cli):
    name = "=<b>$x^$"
    Path("odd.toml").write_text(
        CAMPAIGN.replace("controllers.pd]", f'controllers."{name}"]') + f"[sweep]\n'controllers.{name}.kp' = [1, 2]"
    )
    assert cli("sweep", "odd.toml", "--out=out")[0] == 0
    assert "<b>$" not in Path("out/report.html").read_text(encoding="utf-8")
    assert pd.read_csv("out/sweep.csv")["controller"][0] == f"'{name}"


def test_an_interrupted_sweep_resumes_and_flies_only_what_it_lacks(cli, study, monkeypatch):
    assert cli("sweep", "study.toml", "--out=whole")[0] == 0
    score, flown, last = sweeps.score_design, [], [5]

    def until_interrupted(trade, grid, number):
        if number > last[0]:
            raise KeyboardInterrupt
        flown.append(number)
        return score(trade, grid, number)

    monkeypatch.setattr(sweeps, "score_design", until_interrupted)
    assert cli("sweep", "study.toml", "--out=out")[0] == 130
    Path("out/progress/design-3.safetensors").write_bytes(b"cut short")
    before = contents("out")
    for other, named in (("--cases=100", "--cases"), ("--set=controllers.pd.kp=5", "controllers.pd.kp")):
        status, printed = cli("sweep", "study.toml", "--out=out", "--resume", other)
        assert status == 2 and named in printed
    assert {
        path: held for path, held in contents("out").items() if path.suffix == ".safetensors"
    }.items() <= before.items()
    flown.clear()
    last[0] = 99
    status, printed = cli("sweep", "study.toml", "--out=out", "--resume")
    assert status == 0 and "it will be flown again" in printed and sorted(flown) == [0, 3, *range(6, 12)]
    assert Path("out/sweep.csv").read_bytes() == Path("whole/sweep.csv").read_bytes()

    monkeypatch.setattr(sweeps, "score_design", lambda trade, grid, number: score(trade, grid, number + 1))
    assert "the physics has changed" in cli("sweep", "study.toml", "--out=out", "--resume")[1]


@pytest.mark.slow
def test_a_cluster_and_a_card_give_the_same_table(cli, study, cluster):
    from tests.cards import any_card

    assert cli("sweep", "study.toml", "--out=here")[0] == 0
    assert cli("sweep", "study.toml", "--out=there", f"--scheduler={cluster.scheduler_address}")[0] == 0
    assert Path("here/sweep.csv").read_bytes() == Path("there/sweep.csv").read_bytes()
    with any_card():
        on_card = jaxacs.sweep(study, engine="cuda")
    assert on_card.summary["engine"] == "cuda"
    assert_allclose(on_card.table["itae.mean"], pd.read_csv("here/sweep.csv")["itae.mean"], 1e-9)


@pytest.mark.slow
def test_each_design_is_retuned_as_tune_would_and_a_weight_traces_the_front(study):
    grid = {"tune.cost.effort": [0.001, 0.1, 10]}
    found = jaxacs.sweep(study, grid, controllers="stiff")
    tuned = jaxacs.tune(study.set("tune.cost.effort", 0.1))
    assert found.table[KD][1] == found.design(1).get(KD) == tuned.values[KD]
    assert found.summary["pareto"] == ["itae", "effort"] and found.table["pareto"].all()
    assert found.table["itae.mean"].is_monotonic_increasing and found.table["effort.mean"].is_monotonic_decreasing
    laws = [{"type": "pd", "kp": 40, "kd": kd} for kd in (30, [30, 30, 30], 500)]
    mixed = jaxacs.sweep(study, {"controllers.stiff": laws}, retune=True, controllers="stiff")
    for number in (0, 1):
        flown = jaxacs.monte_carlo(mixed.design(number), controllers="stiff")
        assert flown["itae"].mean() == pytest.approx(mixed.table["itae.mean"][number], rel=1e-12)
    assert any(text.startswith("design 2: it cannot be flown: tune.parameters") for text in mixed.warnings)
    with pytest.raises(jaxacs.InputError, match="is tuned too"):
        jaxacs.sweep(study, retune=True)

    sized = jaxacs.sweep(study, {TORQUE: {"low": 0.5, "high": 8, "count": 3}}, least=TORQUE, retune=True, out="out")
    written = jaxacs.load("out/sized.toml")
    assert written.get(KD) == sized.summary["gains"][KD] != 30 and jaxacs.campaign(written, report=False).passed


@pytest.mark.parametrize(
    ("goal", "path", "ends"), [("least", TORQUE, (0.5, 8)), ("greatest", "sensors.gyro.noise", (0.01, 1))]
)
def test_sizing_agrees_with_a_fine_grid_and_is_proven_on_other_cases(cli, study, goal, path, ends):
    swept = f'--set=sweep={{ "{path}" = {{ low = {ends[0]}, high = {ends[1]} }} }}'
    status, printed = cli(
        "sweep", "study.toml", swept, f"--{goal}={path}", "--set=simulation.step_check=false", "--out=out"
    )
    summary, sized = json.loads(Path("out/summary.json").read_text()), jaxacs.load("out/sized.toml")
    value, proof = summary[goal], summary["proofs"][-1]
    assert status == 0 and f"The {goal} {path} that passes is" in printed
    assert sized.get(path.replace("*", "y")) == value and jaxacs.campaign(sized, report=False).passed
    assert (proof["cases"], proof["passed"]) == (800, True) and proof["seed"] != summary["seed"]
    assert sum(1 - one["requirements"]["pointing"]["confidence"] for one in summary["proofs"]) <= 0.05

    near = summary["proofs"][0]["value"] * 1.01 ** np.arange(-8, 9)
    table = jaxacs.sweep(study, {path: near}, controllers="stiff").table.query("passed")
    assert (table[path].min() if goal == "least" else table[path].max()) == pytest.approx(near[8], rel=0.02)


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        ([f"--least={TORQUE}", "--set=requirements.pointing.limit=1e-9"], 1, "No value passes"),
        ([f"--greatest={KD}", "--set=simulation.step_check=false"], 0, "the end of its range passes"),
        (["--least=controllers.pd.kp"], 2, "--least: unknown path 'controllers.pd.kp' in [sweep]"),
        ([f"--least={TORQUE}", "--cases=10"], 2, "give --cases 29 or more"),
        ([f"--least={TORQUE}", "--controller=pd"], 2, "none binds the controllers that fly"),
        ([f"--least={TORQUE}", "--resume"], 2, "is for a whole grid"),
        (["--pareto", "itae", "efort"], 2, "did you mean 'effort'"),
    ],
)
def test_what_cannot_be_sized_is_said(cli, study, options, status, message):
    found, printed = cli("sweep", "study.toml", "--out=out", *options)
    assert (found, Path("out/sized.toml").exists()) == (status, status == 0) and message in printed
