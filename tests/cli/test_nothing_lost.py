"""A command that is refused leaves the folder as it was, and no command touches its own input."""

import errno
import json
import os
import signal
from pathlib import Path

import pandas as pd
import pytest

import jaxacs
from jaxacs.runs.storage.chunks import Store
from jaxacs.runs.storage.folder import claim
from jaxacs.studies.sampling import Sampler
from tests.support import CAMPAIGN, contents, wait_until

SMALL = ("--cases=40", "--controller=pd", "--set=simulation.step_check=false", "--no-report", "--out=out")
MC = ("mc", "study.toml", *SMALL)
TUNE = '[tune]\ncontroller = "pd"\ncost.ise = 1\nparameters.kp = { low = 1, high = 9 }\n'
NEURAL = '[controllers.net]\ntype = "neural"\nbase = { type = "pd", kp = 4, kd = 5 }\nmax_torque = 1\n'
NEURAL += "[train]\ncost.ise = 1\n"
# Each command that reads a scenario, with a file that it writes.
WRITERS = {
    "sim --controller=pd": "trajectory.csv",
    "mc": "summary.json",
    "mc --dry-run": "draws.csv",
    "rare": "curve.csv",
    "tune": "tuned.toml",
    "train": "weights.safetensors",
    "worst-case --metric=ise": "worst.toml",
    "synth --controller=pd": "summary.json",
    "identify": "identified.toml",
    "codegen": "flight.h",
}


def earlier_results(**files):
    with claim(Path("out")) as folder:
        for name, text in {"earlier.json": "{}", **files}.items():
            folder.file(name).write_text(text)
    return contents("out")


def assert_refused(cli, arguments, message, status=2):
    before = contents("out")
    found, output = cli(*arguments)
    assert (found, message in output, "Traceback" in output) == (status, True, False), output
    assert contents("out") == before


@pytest.mark.parametrize(("command", "written"), WRITERS.items())
def test_no_command_overwrites_its_scenario_even_by_force_and_through_a_link(cli, command, written):
    earlier_results(**{written: CAMPAIGN + TUNE + NEURAL})
    Path("link.toml").symlink_to(Path("out", written))
    assert_refused(cli, [*command.split(), "link.toml", "--out=out", "--force"], f"{written} is an input of this run")


def test_nor_a_data_file_a_plugin_or_telemetry(cli):
    rows = "".join(f"{t / 10},1,0,0,0,0,0,0,0,0,0\n" for t in range(200))
    log = f"t,qw,qx,qy,qz,wx,wy,wz,torque_x,torque_y,torque_z\n{rows}"
    earlier_results(**{"trajectory.csv": log, "history.csv": log, "summary.json": "# a plugin"})
    Path("study.toml").write_text(CAMPAIGN + NEURAL)
    os.link("out/summary.json", "plugin.py")
    for arguments in (
        ("sim", "--set=reference={type='table', file='out/trajectory.csv'}"),
        ("train", "--telemetry=out/history.csv"),
        ("worst-case", "--metric=ise", "--plugin=plugin.py"),
    ):
        assert_refused(cli, [*arguments, "study.toml", "--out=out", "--force"], "is an input of this run")


def test_force_spares_an_input_that_it_need_not_overwrite(cli):
    earlier_results(**{"mine.csv": "initial.yaw\n" + "1\n" * 40})
    assert cli(*MC, "--force", "--cases-from=out/mine.csv")[0] == 0
    assert (Path("out/mine.csv").exists(), Path("out/earlier.json").exists()) == (True, False)


def test_a_campaign_can_go_on_from_its_own_scenario_but_not_change_it(cli):
    cli(*MC)
    own, text = ("mc", "out/scenario.toml", *SMALL), f"# My remark\n{Path('out/scenario.toml').read_text()}"
    Path("out/scenario.toml").write_text(text)
    assert cli(*own, "--resume", "--cases=50")[0] == 0
    assert (Path("out/scenario.toml").read_text(), len(jaxacs.open_results("out").cases)) == (text, 50)
    assert_refused(cli, [*own, "--force", "--seed=1"], "scenario.toml is an input of this run")
    assert_refused(cli, [*MC, "--resume", "--cases=60"], "scenario.toml may have been edited")


def test_edited_draws_are_replaced_only_by_a_forced_dry_run(cli):
    dry_run, draws = (*MC, "--dry-run"), Path("out/draws.csv")
    assert cli(*dry_run)[0] == cli(*dry_run, "--seed=1")[0] == 0
    edited = draws.read_text().replace(",x", ",z")
    draws.write_text(edited)
    assert_refused(cli, dry_run, "draws.csv may have been edited")
    assert_refused(cli, [*dry_run, "--force", "--cases-from", draws], "draws.csv is an input")
    assert cli(*MC)[0] == cli(*MC, "--force")[0] == 0
    assert draws.read_text() == edited
    assert cli(*dry_run, "--force")[0] == 0
    assert draws.read_text() != edited


def test_draws_from_a_release_without_checksums_are_kept(cli):
    Path("out").mkdir()
    Path("out/.jaxacs.json").write_text('{"format_version": 1, "files": ["draws.csv"]}')
    Path("out/draws.csv").write_text("initial.yaw\n1\n")
    assert_refused(cli, [*MC, "--dry-run"], "draws.csv may have been edited")


def test_an_export_that_more_cases_will_outdate_is_warned_of(cli):
    cli(*MC)
    assert "jaxacs export" not in cli(*MC, "--resume", "--cases=45")[1]
    cli("export", "out")
    assert "run `jaxacs export` again" in cli(*MC, "--resume", "--cases=50")[1]


def test_an_export_replaces_neither_an_edited_table_nor_the_campaign_that_it_reads(cli):
    cli(*MC)
    assert cli("export", "out")[0] == cli("export", "out")[0] == 0
    Path("out/cases.csv").write_text("my own sums")
    assert_refused(cli, ["export", "out"], "cases.csv may have been edited")
    assert cli("export", "out", "--force")[0] == 0
    Path("view").mkdir()
    for name in ("cases", "history", "campaign.json", "summary.json", "scenario.toml"):
        Path("view", name).symlink_to(Path("out", name).absolute())
    assert cli("export", "view", "--out=out", "--force")[0] == 0
    assert len(jaxacs.open_results("out").cases) == len(pd.read_csv("out/cases.csv")) == 40


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("mc --scheduler=tcp://127.0.0.1:port", "give tcp://HOST:PORT"),
        ("mc --scheduler=pigeon://127.0.0.1:1", "give tcp://HOST:PORT"),
        ("rare --scheduler=tcp://127.0.0.1:port", "give tcp://HOST:PORT"),
        ("mc --set=dispersions.actuators.x.max_torque={type='normal',mean=-9,std=0.1}", "dispersions"),
        ("sim --case=1 --set=dispersions.actuators.x.max_torque={type='normal',mean=-9,std=0.1}", "dispersions"),
        ("rare --runs=50000 --set=dispersions.actuators.x.max_torque={type='normal',mean=-9,std=0.1}", "dispersions"),
        ("identify", "telemetry"),
    ],
)
def test_bad_input_that_is_found_late_leaves_earlier_results_alone(cli, arguments, message):
    earlier_results()
    assert_refused(cli, [*arguments.split(), "study.toml", "--out=out", "--force"], message)


def test_so_does_a_draw_that_proves_impossible_once_chunks_are_stored(cli, monkeypatch):
    cli(*MC, "--chunk=20")
    draw, stored = Sampler.__call__, []

    def draw_until_the_last(sampler, cases):
        if cases.start == 39:
            stored.extend(Path("out/cases").glob("000000000-000000001-*"))
            raise jaxacs.InputError("no draw is possible", "dispersions")
        return draw(sampler, cases)

    with monkeypatch.context() as patch:
        patch.setattr(Sampler, "__call__", draw_until_the_last)
        assert_refused(cli, [*MC, "--force", "--seed=1", "--chunk=1"], "no draw is possible")
    assert stored
    assert cli(*MC, "--force")[0] == 0
    assert not list(Path("out").rglob(".jaxacs.[on]*"))


def test_so_does_a_clash_with_the_last_file_to_be_written(cli):
    earlier_results()
    Path("out/attitude.png").write_text("mine")
    arguments = ["sim", "study.toml", "--controller=pd", "--set=simulation.step_check=false", "--out=out", "--force"]
    assert_refused(cli, arguments, "attitude.png is not a file of jaxacs's")


def test_a_refused_resume_does_not_even_repair(cli):
    cli(*MC, "--chunk=20")
    next(Path("out/history").iterdir()).unlink()
    assert_refused(cli, [*MC, "--resume", "--scheduler=tcp://127.0.0.1:port"], "--scheduler")


def test_a_scheduler_that_dies_gets_one_message_and_the_campaign_resumes(cli, cluster, monkeypatch):
    write = Store.write

    def write_and_stop(store, chunk):
        write(store, chunk)
        cluster.close()

    with monkeypatch.context() as patch:
        patch.setattr(Store, "write", write_and_stop)
        patch.setattr("jaxacs.runs.cluster._CONNECT_SECONDS", 2)
        status, output = cli(*MC, "--chunk=1", f"--scheduler={cluster.scheduler_address}")
    assert (status, "Traceback" in output, output.count("error:")) == (3, False, 1), output
    assert "was lost" in output and "--resume" in output
    assert cli(*MC, "--resume")[0] == 0
    assert 0 < json.loads(Path("out/summary.json").read_text())["timing"]["cases_flown"] < 40


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_flock_a_folder_is_still_held_and_a_lock_from_elsewhere_is_named(cli, monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", flock)
    with claim(Path("out")):
        assert_refused(cli, MC, "another run")
    Path("out/.jaxacs.lock").write_text("4242\nanother-host\n")
    assert_refused(cli, MC, "remove out/.jaxacs.lock")
    Path("out/.jaxacs.lock").unlink()
    assert cli(*MC)[0] == 0


@pytest.mark.parametrize(
    ("stop", "work"),
    [(signal.SIGTERM, "compile()"), (signal.SIGINT, "share_out(compile, [0])"), (signal.SIGTERM, "wind_up()")],
)
def test_a_signal_stops_a_command_that_is_held_in_native_code(start, tmp_path, stop, work):
    """Like XLA's compiler, the hash lets go of the interpreter and looks for no signal. It would take many minutes."""
    script = f"""
import contextlib, hashlib, pathlib, runpy, threading, time, jaxacs.cli, jaxacs.files.scenario.examples
share_out = runpy.run_path(jaxacs.__path__[0] + "/engine/threads.py")["share_out"]  # without importing JAX
def compile(*_):
    threading.Timer(0.1, pathlib.Path("begun").touch).start()
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)
def wind_up():
    with contextlib.suppress(KeyboardInterrupt):
        pathlib.Path("begun").touch()
        time.sleep(600)
    compile()
jaxacs.files.scenario.examples.examples = lambda: {work}
jaxacs.cli.interrupts._GRACE_SECONDS = 0.2
jaxacs.cli.interrupts._WIND_UP_SECONDS = {1 if work == "wind_up()" else 600}
raise SystemExit(jaxacs.cli.main(["examples"]))
"""
    process = start("-c", script)
    wait_until(lambda: (tmp_path / "begun").exists() or process.poll() is not None)
    process.send_signal(stop)
    output = process.communicate(timeout=120)[0]
    assert (process.returncode, "Traceback" in output) == (130, False), output
