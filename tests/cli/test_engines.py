"""Each command on each engine, and the settings that users' machines have."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.cli.test_processes import ROOT, output_of
from tests.studies.optimisation.support import source

COMMANDS = {
    "sim": ([], lambda found: found["controllers"]["pd"]["metrics"]["itae"]),
    "mc": (["--cases=9", "--no-report"], lambda found: found["controllers"]["pd"]["metrics"]["itae"]["mean"]),
    "tune": (["--steps=2"], lambda found: found["held_out"]["after"]["cost"]),
    "worst-case": (
        ["--metric=itae", "--steps=2", "--starts=2", "--no-gradient"],
        lambda found: found["value"],
    ),
}


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_names_its_engine_and_finds_the_same_on_either(cli, command):
    Path("study.toml").write_text(source().text)
    options, finding = COMMANDS[command]
    for engine, choice in {"kernel": [], "xla": ["--engine=xla"]}.items():
        status, output = cli(command, "study.toml", "--controller=pd", "--out", engine, *options, *choice)
        assert status < 2, output
        assert f"Engine: {engine}, on cpu." in output
        assert (summary(engine)["engine"], summary(engine)["device"]) == (engine, "cpu")
    assert_allclose(finding(summary("kernel")), finding(summary("xla")), rtol=1e-8)


def test_an_adaptive_solver_falls_back_with_one_line_unless_the_kernel_is_forced(cli):
    adaptive = ("mc", "study.toml", "--cases=4", "--no-report", "--set=simulation.solver=tsit5")
    status, output = cli(*adaptive, "--out=auto")
    assert (status < 2, summary("auto")["engine"]) == (True, "xla")
    assert len(re.findall("Using XLA.*adaptive solver", output)) == 1
    assert (pd.read_parquet("auto/cases").status == "ok").all()
    status, output = cli(*adaptive, "--out=forced", "--engine=kernel")
    assert (status, "choose auto or xla" in output) == (2, True)


def test_the_commands_set_no_option_of_xlas_and_a_clusters_client_takes_no_accelerator(start):
    script = """
import os, jax
from jaxacs.cli import main
main(["mc", "saturated-vsc", "--scheduler", "nowhere://0"])
print(repr(os.environ["XLA_FLAGS"]), jax.config.jax_platforms)
"""
    assert output_of(start("-c", script, JAX_PLATFORMS="")).endswith("'' cpu\n")
    assert not [path for path in (ROOT / "jaxacs").rglob("*.py") if "jax._src" in path.read_text(encoding="utf-8")]


def test_a_file_of_flags_is_read_and_a_cache_entry_that_was_cut_short_heals(start, tmp_path):
    script = """
import jax, jaxacs
jaxacs.configure()
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
print(jax.device_count(), jax.jit(lambda x: x + 1)(1.0))
"""
    (flags := tmp_path / "flags").write_text("--xla_force_host_platform_device_count=2\n")
    settings = {"XLA_FLAGS": str(flags), "XDG_CACHE_HOME": str(tmp_path)}
    assert output_of(start("-c", script, **settings)) == "2 2.0\n"
    (entry,) = tmp_path.rglob("*-cache")
    entry.write_bytes(entry.read_bytes()[:40])
    assert output_of(start("-c", script, **settings)) == "2 2.0\n"
    assert entry.stat().st_size > 40
