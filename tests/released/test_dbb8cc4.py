"""What commit dbb8cc4 stored still opens whole. Its folder was written by `write_dbb8cc4.py`, and never is again."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import safetensors.numpy
import tomlkit

import jaxacs
from jaxacs.cli import main
from jaxacs.studies.results import flat_columns

RELEASE = Path(__file__).with_name("dbb8cc4")


def recorded(name):
    return json.loads((RELEASE / name).read_text(encoding="utf-8"))


@pytest.fixture
def exported(tmp_path, monkeypatch):
    """Work in a copy of the release's files. Gives the table as that release exported it."""
    monkeypatch.chdir(shutil.copytree(RELEASE, tmp_path / "dbb8cc4"))
    return pd.read_csv("cases.csv", float_precision="round_trip")


def test_results_open_whole(exported):
    results = jaxacs.open_results("campaign")
    pd.testing.assert_frame_equal(pd.DataFrame(flat_columns(next(results.batches()))), exported, check_exact=True)
    assert results.summary.items() >= recorded("campaign/summary.json").items()
    times, angles = results.history("pd")
    assert (times[-1], angles[:, -1]) == (2, pytest.approx(exported.final_error.to_numpy(), rel=1e-6))
    assert main(["report", "campaign"]) == main(["export", "campaign"]) == 0
    assert Path("campaign/cases.csv").read_text() == Path("cases.csv").read_text()
    assert "pointing" in Path("campaign/report.html").read_text(encoding="utf-8")


def test_its_seed_gives_the_same_cases(exported):
    stored, flown = (
        pd.read_parquet("campaign/cases"),
        jaxacs.monte_carlo(jaxacs.load("campaign/scenario.toml"), controllers=["pd"]),
    )
    pd.testing.assert_frame_equal(flown[stored.columns], stored, rtol=1e-9, atol=0)


@pytest.mark.parametrize(("name", "file"), [("neural", "trained/trained.toml"), ("hinf", "designed/designed.toml")])
def test_weights_and_a_designed_controller_fly_as_they_did(name, file):
    scores, expected = jaxacs.evaluate(jaxacs.load(RELEASE / file), name), recorded("scores.json")[name]
    assert {key: float(scores[key]) for key in expected} == pytest.approx(expected, rel=1e-9)


def test_training_goes_on_from_a_checkpoint(exported, capsys):
    before = safetensors.numpy.load_file("trained/checkpoint.safetensors")
    assert main(["train", str(RELEASE.with_name("study.toml")), "--out=trained", "--resume", "--steps=10"]) == 0
    assert "did not record its code" in capsys.readouterr().err
    after = safetensors.numpy.load_file("trained/checkpoint.safetensors")
    assert len(after["history"]) > len(before["history"])
    np.testing.assert_array_equal(after["history"][: len(before["history"])], before["history"])


def test_a_campaign_can_be_extended_but_says_that_its_code_is_unknown(exported, capsys):
    resume = ["mc", str(RELEASE.with_name("study.toml")), "--controller=pd", "--out=campaign", "--resume"]
    for count in (6, 8):
        assert main([*resume, f"--cases={count}", "--no-report"]) == 0
        assert "did not record its code" in capsys.readouterr().err
    results = jaxacs.open_results("campaign")
    assert (len(results.cases), results.cases.itae[:4].tolist()) == (8, exported.itae.tolist())
    assert results.summary["cases_by_unknown_code"] == 4


def test_a_campaign_is_not_extended_with_its_tables_in_another_order(exported, capsys):
    tables = tomllib.loads(RELEASE.with_name("study.toml").read_text(encoding="utf-8"))
    Path("other.toml").write_text(tomlkit.dumps(tables | {"sensors": dict(reversed(tables["sensors"].items()))}))
    assert main(["mc", "other.toml", "--controller=pd", "--out=campaign", "--resume", "--cases=8"]) == 2
    assert "Changed: the order of sensors" in capsys.readouterr().err
