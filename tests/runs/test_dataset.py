"""A data set holds what `simulate` gives, and a campaign's table becomes an xarray."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

import jaxacs
from jaxacs.cli import main
from tests.support import CAMPAIGN, contents


@pytest.fixture
def study():
    Path("study.toml").write_text(CAMPAIGN)
    return jaxacs.load("study.toml")


def test_it_is_written_in_pieces_that_together_are_the_flights(study, monkeypatch):
    monkeypatch.setattr("jaxacs.runs.dataset._NUMBERS_AT_ONCE", 26 * 5 * 8)
    kept = {"columns": ["unknown_torque_x", "wx"], "every": 4}
    written = jaxacs.dataset(study, "stiff", out="data", cases=20, seed=3, **kept)
    flights = jaxacs.simulate(study.set("monte_carlo.seed", 3), "stiff", cases=range(20), **kept)
    table, file = pd.read_parquet(written.path), pq.ParquetFile(written.path)
    pd.testing.assert_frame_equal(table.drop(columns="status"), flights.to_frame().drop(columns="controller"))
    assert file.num_row_groups == 3 and set(table.status) == {"ok"}
    assert file.schema_arrow.field("unknown_torque_x").metadata[b"unit"] == b"N*m"
    assert file.schema_arrow.metadata[b"format_version"] == b"1"
    assert json.loads(Path("data/summary.json").read_text()) == written.summary
    assert jaxacs.load("data/scenario.toml").monte_carlo.seed == 3


def test_the_command_writes_the_columns_for_an_approximator_and_a_refusal_changes_nothing(study, capsys):
    assert main(["dataset", "study.toml", "--cases=4", "--out=data"]) == 0
    assert {"observed_wx", "torque_y", "unknown_torque_z"} < set(pd.read_parquet("data/flights.parquet"))
    before = contents("data")
    for options, message in [([], "--force"), (["--force", "--column=wxx"], "did you mean 'wx'")]:
        assert main(["dataset", "study.toml", "--out=data", *options]) == 2
        assert message in capsys.readouterr().err
    assert contents("data") == before


def test_flights_that_diverge_are_marked_and_warned_of(study):
    with pytest.warns(jaxacs.ScenarioWarning, match="4 cases have the status 'diverged'"):
        written = jaxacs.dataset(study.set("simulation.max_rate", 0.05), out="data", cases=4)
    assert set(pd.read_parquet(written.path).status) == {"diverged"}


def test_a_campaign_as_an_xarray_has_its_table_with_units(study):
    results = jaxacs.campaign(study.set("simulation.step_check", False), cases=8, out="run", report=False)
    data, stiff = jaxacs.open_results("run").to_xarray(), results.cases.query("controller == 'stiff'")
    assert_array_equal(data["itae"].sel(controller="stiff"), stiff.itae)
    assert_array_equal(data["spacecraft.inertia"], np.stack(stiff["spacecraft.inertia"]))
    assert_array_equal(data["faults.loss.actuator"], stiff["faults.loss.actuator"])
    assert (data["final_error"].units, data["spacecraft.inertia"].units) == ("rad", "kg*m**2")
    data.to_netcdf("run.nc")
