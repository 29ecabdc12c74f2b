"""A network that was given in Python goes through every study, with no plugin and no pickle."""

import subprocess
from pathlib import Path

import jax.numpy as jnp
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxacs
from tests.networks import Recurrent
from tests.support import CAMPAIGN

pytestmark = pytest.mark.slow
QUICKLY = {"controllers": "net", "report": False}


@pytest.fixture
def own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("study.toml").write_text(CAMPAIGN)
    study = jaxacs.load("study.toml", {"simulation.step_check": False, "requirements.pointing.controllers": None})
    return study.with_controller("net", Recurrent(), state=jnp.zeros(4), base="stiff")


def test_a_campaign_flies_on_a_cluster_and_is_resumed_and_flown_again_by_the_command(own, cluster, cli):
    expected = jaxacs.evaluate(own, "net", cases=range(12))["itae"]
    jaxacs.campaign(own, cases=8, out="run", scheduler=cluster.scheduler_address, **QUICKLY)
    assert_allclose(jaxacs.campaign(own, cases=12, out="run", resume=True, **QUICKLY).cases.itae, expected, rtol=1e-13)
    cli("mc", "run/scenario.toml", "--controller=net", "--cases=12", "--out=again", "--no-report")
    pd.testing.assert_frame_equal(jaxacs.open_results("again").cases, jaxacs.open_results("run").cases)


def test_the_worst_case_and_a_rare_failure_are_stored_as_scenarios_that_fly(own):
    worst = jaxacs.worst_case(own, "final_error", controller="net", out="worst")
    assert worst.value >= jaxacs.evaluate(own, "net", cases=range(12))["final_error"].max()
    assert_allclose(jaxacs.evaluate(jaxacs.load("worst/worst.toml"), "net")["final_error"], worst.value, rtol=1e-9)
    errors = jaxacs.evaluate(own, "net", cases=range(20_000))["final_error"]
    limit = float(jnp.quantile(errors, 0.99))
    found = jaxacs.rare(own.set("requirements.pointing.limit", limit), controller="net", out="rare")
    assert 0.005 < found.probability < 0.02
    assert jaxacs.evaluate(jaxacs.load("rare/failure-1.toml"), "net")["final_error"] > limit


def test_its_c_replays_the_vectors_and_flies_as_the_network_does(own):
    jaxacs.generate_code(own, "net", out="code")
    subprocess.run(["make", "-s", "-C", "code", "check", "libflight.so"], check=True)
    flown = jaxacs.sim(own, "net", case=3, flight_code="code/libflight.so").trajectories
    assert_allclose(flown["net.flight_code"]["wx"], flown["net"]["wx"], atol=1e-12)
