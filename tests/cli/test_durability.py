"""Whatever stops a campaign, and wherever it flies, the table comes out the same."""

import errno
import json
import os
import signal
from pathlib import Path

import jax
import pandas as pd
import pytest

import jaxacs
from jaxacs.runs.storage.folder import claim
from tests.support import CAMPAIGN, scenario, wait_until

MC = ("mc", "study.toml", "--no-report", "--out", "out")
MANY = 40_000


@pytest.fixture(scope="module")
def uninterrupted():
    return jaxacs.monte_carlo(scenario(base=CAMPAIGN), cases=MANY)


def assert_stored(uninterrupted, cases):
    pd.testing.assert_frame_equal(pd.read_parquet("out/cases"), uninterrupted[: 2 * cases], check_exact=True)


def chunks():
    return sorted(Path("out/cases").glob("[0-9]*.parquet"))


def cases_flown():
    return json.loads(Path("out/summary.json").read_text())["timing"]["cases_flown"]


@pytest.mark.slow
@pytest.mark.parametrize(("stop", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_resume_after_a_signal(cli, start, uninterrupted, stop, status):
    process = start("-m", "jaxacs", *MC, "--cases", MANY, "--chunk", 64)
    wait_until(lambda: len(chunks()) >= 3 or process.poll() is not None)
    process.send_signal(stop)
    assert process.wait(120) == status
    assert "Traceback" not in process.stdout.read()
    with pytest.raises(jaxacs.InputError, match="--resume"):
        jaxacs.open_results("out")
    assert cli(*MC, "--resume")[0] == 0
    assert 0 < cases_flown() < MANY
    assert_stored(uninterrupted, MANY)


def test_resume_after_a_full_disk(cli, uninterrupted, monkeypatch):
    write_bytes = Path.write_bytes

    def fills_up(path, data):
        if len(chunks()) < 2:
            return write_bytes(path, data)
        write_bytes(path, data[: len(data) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", fills_up)
        status, output = cli(*MC, "--chunk", 20)
    assert (status, "--resume" in output) == (3, True)
    assert cli(*MC, "--resume")[0] == 0
    assert_stored(uninterrupted, 200)


def test_resume_extends_a_campaign_and_flies_damaged_chunks_again(cli, uninterrupted):
    cli(*MC, "--chunk", 50)
    flipped, cut, *_ = chunks()
    content = bytearray(flipped.read_bytes())
    content[len(content) // 2] ^= 1
    flipped.write_bytes(content)
    cut.write_bytes(cut.read_bytes()[:100])
    assert "damaged" in cli("report", "out")[1]
    status, output = cli(*MC, "--resume", "--cases", 300)
    assert (status, output.count("damaged"), cases_flown()) == (0, 2, 200)
    assert_stored(uninterrupted, 300)
    assert len(jaxacs.open_results("out").history("pd")[1]) == 300


def test_resume_refuses_a_changed_scenario_but_not_a_changed_comment(cli):
    cli(*MC)
    stored = {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}
    for change, named in {
        "--set=controllers.pd.kp=5": "controllers.pd.kp",
        "--seed=1": "seed",
        "--controller=pd": "--controller",
        "--cases=100": "200",
    }.items():
        status, output = cli(*MC, "--resume", change)
        assert (status, named in output) == (2, True), output
    assert stored == {path: path.read_bytes() for path in stored}
    Path("study.toml").write_text(f"# A comment\n{CAMPAIGN}")
    assert (cli(*MC, "--resume")[0], cases_flown()) == (0, 0)


def test_two_campaigns_cannot_write_one_folder(cli):
    with claim(Path("out")):
        status, output = cli(*MC, "--force")
    assert (status, "another run" in output) == (2, True)


@pytest.mark.slow
def test_several_devices_give_the_same_table(cli, start):
    script = (
        "import sys, jax, jaxacs.cli\n"
        "used, fetch = set(), jax.device_get\n"
        "def noted(results):\n"
        "    used.update(device.id for device in results[1].devices())\n"
        "    return fetch(results)\n"
        "jax.device_get = noted\n"
        "jaxacs.cli.main(sys.argv[1:]); print('devices', sorted(used))"
    )
    on_xla = ("mc", "study.toml", "--no-report", "--engine=xla", "--cases=2000", "--chunk=100")
    on_xla += ("--set=simulation.step_check=false",)
    flags = f"{os.environ.get('XLA_FLAGS', '')} --xla_force_host_platform_device_count=3"
    several = start("-c", script, *on_xla, "--out=3", XLA_FLAGS=flags)
    assert (cli(*on_xla, "--out=1")[0], jax.device_count()) == (0, 1)
    assert several.communicate(timeout=300)[0].splitlines()[-1] == "devices [0, 1, 2]"
    pd.testing.assert_frame_equal(*(jaxacs.open_results(count).cases for count in "13"), check_exact=True)


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_table(cli, start, uninterrupted, tmp_path):
    """The plugin and the table of draws reach the workers by the network alone: they run in another folder."""
    Path("mine.py").write_text(
        "from jaxacs.flight.controllers.pid import PD\nclass Mine(PD):\n    type = 'cluster_pd'\n"
    )
    cli("mc", "study.toml", "--dry-run", "--cases", MANY, "--out", "rehearsal")
    Path("elsewhere").mkdir()
    quiet = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    start("-m", "distributed.cli.dask_scheduler", *quiet, "--port", 0, "--scheduler-file", "scheduler.json")
    wait_until(lambda: Path("scheduler.json").exists() and Path("scheduler.json").read_text().endswith("}"))
    address = json.loads(Path("scheduler.json").read_text())["address"]
    worker = (
        "import os, runpy; os.chdir('elsewhere'); runpy.run_module('distributed.cli.dask_worker', run_name='__main__')"
    )
    workers = [start("-c", worker, address, *quiet, "--nthreads", 1, "--no-nanny") for _ in range(2)]
    for process in workers:
        assert any("Registered to" in line for line in process.stdout)

    options = (
        "--plugin=mine.py",
        "--set=controllers.pd.type=cluster_pd",
        "--cases-from=rehearsal/draws.csv",
        "--chunk=256",
    )
    client = start("-m", "jaxacs", *MC, *options, "--scheduler", address)
    wait_until(lambda: len(chunks()) >= 3 or client.poll() is not None)
    workers[0].kill()
    assert len(chunks()) < MANY / 256
    output = client.communicate(timeout=300)[0]
    assert client.returncode == 0, output
    pd.testing.assert_frame_equal(pd.read_parquet("out/cases"), uninterrupted, rtol=1e-12, atol=0)
