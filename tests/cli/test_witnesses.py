"""`--resume` flies stored cases again, and so notices a change that no file of the campaign shows."""

import importlib
from pathlib import Path

import pandas as pd
import pytest

MC = ("mc", "study.toml", "--no-report", "--out=out", "--controller=pd")
PLUGIN = """
import jax.numpy as jnp, test_physics
from jaxacs.models import Disturbance, Vec3, number
class Push(Disturbance):
    type = "test_push"
    size: float = number("Its size.")
    def torque_on(self, *_):
        return Vec3(jnp.minimum(self.size, test_physics.LIMIT) * test_physics.GAIN, 0.0, 0.0)
"""
PUSHED = (
    "--plugin=push.py",
    "--set=disturbances.push={type='test_push', size=0}",
    "--set=dispersions.disturbances.push.size={type='log_uniform', low=1e-6, high=2}",
)


def stored():
    return {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}


@pytest.mark.parametrize("change", ["of every case", "of the extreme case alone"])
def test_resume_refuses_changed_physics_and_leaves_the_folder_alone(cli, monkeypatch, tmp_path, change):
    """The physics lies in a module that the plugin imports, so the plugin's own text stays the same."""
    Path("push.py").write_text(PLUGIN)
    Path("test_physics.py").write_text("GAIN, LIMIT = 1.0, 2.0")
    monkeypatch.syspath_prepend(tmp_path)
    physics = importlib.import_module("test_physics")
    cli(*MC, *PUSHED, "--chunk=50")
    before, sizes = stored(), pd.read_parquet("out/cases")["disturbances.push.size"].sort_values()
    assert 16 <= sizes.index[-1] < 200 - 16
    with monkeypatch.context() as patch:
        patch.setattr(physics, *(("GAIN", 1.0001) if change == "of every case" else ("LIMIT", sizes.iloc[-2])))
        status, output = cli(*MC, *PUSHED, "--resume", "--cases=300")
    assert (status, "physics has changed" in output, "when flown again" in output) == (2, True, True), output
    assert stored() == before
    assert cli(*MC, *PUSHED, "--resume", "--cases=300")[0] == 0
    assert len(pd.read_parquet("out/cases")) == 300


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_another_engines_rounding_is_no_change(cli, precision):
    setting = f"--set=simulation.precision={precision}"
    cli(*MC, setting, "--engine=kernel")
    status, output = cli(*MC, setting, "--engine=xla", "--resume", "--cases=300")
    assert status == 0, output
