"""The commands on stand-ins for cards, on one machine and on a cluster."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxacs
from experiments.benchmarks import gpu
from experiments.rare.drifts import buffeted
from jaxacs.engine.cuda import driver, program
from jaxacs.runs.cluster import Capacity, Cluster
from tests.cards import any_card, stand_in
from tests.studies.optimisation.support import source
from tests.support import CAMPAIGN, scenario, wait_until

MC = ("mc", "study.toml", "--no-report", "--controller=stiff", "--set=simulation.step_check=false")
PLUGIN = """
import jax.numpy as jnp
from jaxacs.models import Controller, Demand

class Soft(Controller):
    type = "soft_on_cards"

    def step(self, state, observation):
        error = observation.error
        return state, Demand((error.attitude.shortest().vector * -40 - error.rate * 30).map(jnp.tanh) * 5)
"""


@pytest.fixture
def card():
    program.card_program_for.cache_clear()
    with stand_in() as controls:
        yield controls


@pytest.fixture
def sound_card():
    program.card_program_for.cache_clear()
    with any_card():
        yield driver.cards()[0]


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def cases(folder):
    return jaxacs.open_results(folder).cases


def test_with_no_card_cuda_is_refused_before_anything_is_written(cli, card):
    card.cards = 0
    status, output = cli(*MC, "--engine=cuda", "--out=out")
    assert (status, "no card" in output, Path("out").exists()) == (2, True, False)


def test_a_driver_that_will_not_start_is_a_failure_and_no_absence(cli, card, monkeypatch):
    card.fail("cuInit", status="SYSTEM_DRIVER_MISMATCH", sticky=True)
    assert cli(*MC, "--engine=cuda", "--out=out")[0] == 3
    monkeypatch.setattr("jaxacs.cli.doctor._flown", lambda _: np.ones((2, 2)))
    status, output = cli("doctor")
    assert (status, "cuda    FAILED: cuInit" in output) == (3, True)


def test_a_campaign_with_a_plugin_and_its_resumption_on_the_cpu(cli, sound_card):
    Path("mine.py").write_text(PLUGIN)
    mine = (*MC, "--plugin=mine.py", '--set=controllers.stiff={type="soft_on_cards"}')
    cli(*mine, "--engine=cuda", "--out=card")
    assert (summary("card")["engine"], summary("card")["device"]) == ("cuda", sound_card.name)
    cli(*mine, "--engine=kernel", "--out=card", "--cases=300", "--resume")
    cli(*mine, "--engine=kernel", "--out=cpu", "--cases=300")
    assert summary("card")["engine"] == "cuda+kernel"
    pd.testing.assert_frame_equal(cases("card"), cases("cpu"), check_exact=True)


def test_a_wrong_card_exits_3_and_stores_nothing_of_its_own(cli, card):
    card.wrong_on = 1
    status, output = cli(*MC, "--engine=cuda", "--out=out")
    assert (status, "where the CPU gives" in output, list(Path("out").glob("cases/*.parquet"))) == (3, True, [])
    cli(*MC, "--engine=kernel", "--out=out", "--resume")
    assert summary("out")["engine"] == "kernel"


def test_auto_says_that_it_fell_back_and_why_it_chose(cli, card, monkeypatch):
    monkeypatch.setattr(
        "jaxacs.engine.choice.kernel_seconds", lambda kernel, _: kernel.operations / 100 * (kernel.operations > 20_000)
    )
    card.wrong_on = 1
    _, output = cli(*MC, "--out=out", "--verbose")
    assert "Chose cuda: 200 cases should take the CPU" in output
    assert output.count("Using the CPU, which is slower, as cuda failed") == 1
    assert (
        summary("out")["engine"] == json.loads(Path("out/campaign.json").read_text())["flown_by"]["engine"] == "kernel"
    )
    assert "Chose" not in cli(*MC, "--out=quiet")[1]


SEARCHES = {
    "tune": (["--steps=2"], lambda found: found["held_out"]),
    "train": (["--steps=2", "--controller=net"], lambda found: found["held_out"]),
    "worst-case": (["--metric=itae", "--steps=2", "--starts=2"], lambda found: found["value"]),
    "rare": (
        ["--runs=50000", "--tolerance=0.9", "--no-gradient", "--set=simulation.step_check=false"],
        lambda found: (found["probability"], found["runs"]),
    ),
}
NETWORK = {"type": "neural", "base": {"type": "pd", "kp": 4, "kd": 8}, "max_torque": 1, "hidden": 4}


@pytest.mark.slow
@pytest.mark.parametrize("command", SEARCHES)
def test_a_search_finds_on_a_card_just_what_it_finds_on_the_cpu(cli, sound_card, command):
    study = source({"controllers.net": NETWORK} if command == "train" else {})
    Path("study.toml").write_text((buffeted(20, 3e-3, 2e-3).source if command == "rare" else study).text)
    options, finding = SEARCHES[command]
    for engine in ("cuda", "kernel"):
        status, output = cli(command, "study.toml", "--out", engine, "--engine", engine, *options)
        assert status < 2, output
    assert summary("cuda")["engine"].startswith("cuda")
    assert finding(summary("cuda")) == finding(summary("kernel"))


@pytest.mark.slow
def test_the_doctor_finds_a_sound_card_and_a_wrong_one(cli, card):
    status, output = cli("doctor")
    assert (status, output.count("agrees with kernel"), "Stand-in sm_90 (sm_90, 75 GiB)" in output) == (0, 2, True)
    card.wrong_on = 1
    program.card_program_for.cache_clear()
    status, output = cli("doctor")
    assert (status, "cuda    FAILED" in output, "xla     agrees" in output) == (3, True, True)
    card.cards = 0
    driver.cards.cache_clear()
    status, output = cli("doctor")
    assert (status, "cuda    cannot run here" in output, "llvmlite" in output) == (0, True, True)


@pytest.mark.slow
def test_the_benchmark_runs(card):
    figures = {what: value for what, value, _ in gpu.beside_the_others("A", scenario(base=CAMPAIGN), 64)}
    assert figures["A: difference from the kernel"] == figures["A: the gradient's difference from the kernel's"] == 0
    assert figures["A: a reverse gradient"] > 0


def test_a_clusters_workers_fly_on_their_cards(cli, card, cluster):
    cli(*MC, "--cases=900", "--engine=cuda", "--out=remote", "--scheduler", cluster.scheduler_address)
    cli(*MC, "--cases=900", "--engine=kernel", "--out=local")
    assert (summary("remote")["engine"], len(list(Path("remote/cases").glob("*.parquet")))) == ("cuda", 4)
    pd.testing.assert_frame_equal(cases("remote"), cases("local"), check_exact=True)


@pytest.mark.parametrize("stage", ["compiling", "flying"])
def test_a_client_gives_up_when_its_last_worker_has_gone(cluster, stage, monkeypatch):
    dealer, submit = Cluster(cluster.scheduler_address), Cluster._submit_to

    def submit_to_none(self, worker, task, *given):
        if task is print:
            cluster.scale(0)
            wait_until(lambda: not self.client.nthreads())
        return submit(self, worker, task, *given)

    monkeypatch.setattr(Cluster, "_submit_to", submit_to_none)
    monkeypatch.setattr("jaxacs.runs.cluster._PATIENCE_SECONDS", 0)
    with pytest.raises(jaxacs.RunError, match="has had no worker"):
        if stage == "compiling":
            dealer.ask_each(print, None)
        else:
            dealer.deal(print, None, [range(5)], print, lambda _: Capacity(9, 1))
    dealer.close()


def test_a_worker_that_joins_late_gets_chunks_of_its_own_size(cluster):
    from distributed import get_worker

    def capacity(_):
        return Capacity(100 if get_worker().name else 3, 1)

    def deliver(chunk):
        if not done:
            cluster.scale(2)
            dealer.client.wait_for_workers(2)
        done.append(chunk)

    dealer, done = Cluster(cluster.scheduler_address), []
    dealer.deal(lambda _, chunk: chunk, None, [range(1000), range(2000, 2050)], deliver, capacity)
    assert dealer.sharers == 2
    dealer.close()
    assert sorted(case for chunk in done for case in chunk) == [*range(1000), *range(2000, 2050)]
    assert {3, 100} <= set(map(len, done))
