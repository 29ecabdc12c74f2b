import os
import subprocess
import sys
from pathlib import Path

import jax
import pytest

from jaxacs.cli import main
from tests.support import CAMPAIGN

ROOT = Path(__file__).parents[2]


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in this process, in an empty folder that holds study.toml. Returns its status and its output."""
    monkeypatch.chdir(tmp_path)
    Path("study.toml").write_text(CAMPAIGN)

    def run(*arguments):
        status = main(list(map(str, arguments)))
        captured = capsys.readouterr()
        return status, captured.out + captured.err

    platforms = jax.config.jax_platforms
    yield run
    jax.config.update("jax_platforms", platforms)  # a command with --scheduler keeps its process off the cards


@pytest.fixture
def cluster(monkeypatch):
    """A Dask scheduler and one worker, in this process."""
    from distributed import LocalCluster

    monkeypatch.setattr("jaxacs.runtime.leave_accelerators_alone", lambda: None)
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=2, **options) as local:
        yield local


@pytest.fixture
def start(tmp_path):
    """Start Python in a process of its own, which ends with the test."""
    started = []

    def run(*arguments, **variables):
        shared = {"PYTHONPATH": str(ROOT), "XLA_FLAGS": ""}  # not the options that this process has configured
        command, environment = [sys.executable, *map(str, arguments)], os.environ | shared | variables
        started.append(
            subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=-1, stderr=subprocess.STDOUT, text=True)
        )
        return started[-1]

    yield run
    for process in started:
        process.kill()
        process.communicate()
