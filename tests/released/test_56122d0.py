"""What commit 56122d0 stored still opens whole. Its folder was written by `write_56122d0.py`, and never is again."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxacs
from jaxacs.cli import main
from jaxacs.runs.storage.chunks import stored_traces

HERE = Path(__file__).parent
STUDY, PD, UNCHECKED = str(HERE / "study.toml"), "--controller=pd", "--set=simulation.step_check=false"


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(HERE / "56122d0", tmp_path / "release"))


def recorded(name):
    return json.loads(Path(name).read_text(encoding="utf-8"))


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file() and path.stat().st_size}


def assert_flown_alike(flown, stored):
    stored = pd.read_parquet(stored)
    pd.testing.assert_frame_equal(flown[stored.columns], stored, rtol=1e-9, atol=0)


def keys_in(content, place=""):
    """The place of every value in some JSON. The items of a list share one."""
    if isinstance(content, dict):
        return {key for name, value in content.items() for key in keys_in(value, f"{place}.{name}")}
    return {key for item in content for key in keys_in(item, place)} if isinstance(content, list) else {place}


def test_a_campaign_opens_with_its_traces_and_is_reported():
    results = jaxacs.open_results("campaign")
    assert results.summary.items() >= recorded("campaign/summary.json").items()
    assert stored_traces(Path("campaign"), results) == recorded("campaign/traces.json")
    assert main(["report", "campaign"]) == 0
    with_traces = Path("campaign/report.html").read_text(encoding="utf-8")
    Path("campaign/traces.json").unlink()
    assert main(["report", "campaign"]) == 0
    assert with_traces.count("<img") > Path("campaign/report.html").read_text(encoding="utf-8").count("<img")


def test_a_campaign_stores_every_key_that_it_did():
    assert main(["mc", STUDY, PD, "--out=now"]) == 0
    assert_flown_alike(jaxacs.open_results("now").cases, "campaign/cases")
    for name in ("summary.json", "traces.json"):
        assert keys_in(recorded(f"campaign/{name}")) - keys_in(recorded(f"now/{name}")) == set()


def test_a_half_flown_campaign_is_finished_and_keeps_what_it_had(capsys):
    before = contents("half-flown/cases")
    with pytest.raises(jaxacs.InputError, match="not finished"):
        jaxacs.open_results("half-flown")
    assert main(["mc", STUDY, PD, UNCHECKED, "--no-report", "--out=half-flown", "--resume"]) == 0
    assert "did not record its code" in capsys.readouterr().err
    assert contents("half-flown/cases").items() > before.items()
    results = jaxacs.open_results("half-flown")
    assert results.summary["cases_by_unknown_code"] == 2
    assert_flown_alike(results.cases, "campaign/cases")


@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_its_seed_draws_the_same_from_every_distribution(sampling):
    scenario = jaxacs.load(HERE / "dispersed.toml", {"monte_carlo.sampling": sampling})
    assert_flown_alike(jaxacs.monte_carlo(scenario), f"{sampling}.parquet")


def test_its_plugins_fly_as_they_did():
    plugins = (str(HERE / "plugins.toml"), f"--plugin={HERE / 'plugins.py'}")
    assert main(["mc", *plugins, UNCHECKED, "--no-report", "--out=now"]) == 0
    assert_flown_alike(jaxacs.open_results("now").cases, "plugins/cases")


@pytest.mark.slow
def test_its_flight_code_still_links_and_flies_as_it_did():
    build = ["cc", "-O2", "-ffp-contract=off", "-shared", "-fPIC", "code/flight.c", "-o", "libflight.so", "-lm"]
    subprocess.run(build, check=True)
    assert main(["mc", STUDY, PD, UNCHECKED, "--no-report", "--flight-code=libflight.so", "--out=now"]) == 0
    assert_flown_alike(jaxacs.open_results("now").cases, "flown-code/cases")


def test_a_rare_failure_flies_to_its_stored_value():
    first = recorded("rare/summary.json")["failures"][0]
    found = jaxacs.evaluate(jaxacs.load(Path("rare", first["file"])), "pd")["final_error"]
    assert float(found) == pytest.approx(first["value"], rel=1e-9)


@pytest.mark.slow
def test_a_search_goes_on_from_some_of_its_jobs_and_finds_the_same(capsys):
    before, stored = contents("rare/progress"), recorded("rare/summary.json")
    assert main(["rare", "rare/scenario.toml", PD, "--runs=50000", "--tolerance=0.9", "--out=rare", "--resume"]) == 0
    assert "will be flown again" not in capsys.readouterr().err
    assert contents("rare/progress").items() > before.items()
    now, figures = recorded("rare/summary.json"), ("probability", "low", "high", "runs")
    assert keys_in(stored) - keys_in(now) == set()
    assert [now[key] for key in figures] == pytest.approx([stored[key] for key in figures], rel=1e-6)


@pytest.mark.slow
def test_an_identified_scenario_opens_and_its_telemetry_gives_the_same():
    stored, identified = recorded("identified/summary.json"), jaxacs.load("identified/identified.toml")
    inertia = stored["parameters"]["spacecraft.inertia"]
    np.testing.assert_allclose(identified.get("spacecraft.inertia"), inertia["value"], rtol=1e-12)
    telemetry = ('--set=telemetry.log.file="log.csv"', "--set=simulation.duration=6")
    assert main(["identify", shutil.copy(STUDY, "."), *telemetry, "--out=now"]) == 0
    now = recorded("now/summary.json")
    assert keys_in(stored) - keys_in(now) == set()
    for figure in ("value", "std"):
        np.testing.assert_allclose(now["parameters"]["spacecraft.inertia"][figure], inertia[figure], rtol=1e-4)
