"""Benchmark A's campaign as it grows: in cases, in cores, and in cluster workers."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from experiments.benchmarks._timing import HERE, Figure, in_turns, mc, on_cores

SCENARIO, BOTH = HERE / "a.toml", (0, 1)
_LOOPBACK = ("--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0")


def measure() -> Iterator[Figure]:
    small, large = (mc(SCENARIO, cases, cores=BOTH, report=True) for cases in (100_000, 1_000_000))
    yield "a million cases on two cores, the whole command with its report", large.seconds, "s"
    yield "its peak memory", large.peak_megabytes, "MB"
    yield "its report", large.report_megabytes, "MB"
    yield "a million cases over 100,000: the whole command", large.seconds / small.seconds, "×"
    yield "a million cases over 100,000: the flying", 10 * small.rate / large.rate, "×"
    with tempfile.TemporaryDirectory() as cache, _cluster(1) as one, _cluster(2) as two:
        trials = {
            "one core": lambda: mc(SCENARIO, 150_000, cache=cache).rate,
            "two cores": lambda: mc(SCENARIO, 300_000, cores=BOTH, cache=cache).rate,
            "one worker": lambda: mc(SCENARIO, 150_000, f"--scheduler={one}", cores=BOTH, cache=cache).rate,
            "two workers": lambda: mc(SCENARIO, 300_000, f"--scheduler={two}", cores=BOTH, cache=cache).rate,
        }
        rates = in_turns(trials, rounds=5)
    yield "two cores over one", rates["two cores"] / rates["one core"], "×"
    yield "two Dask workers over one, each on a core of its own", rates["two workers"] / rates["one worker"], "×"


@contextmanager
def _cluster(workers: int) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as running:

        def start(cores: tuple[int, ...], role: str, *options: str) -> None:
            command = [*on_cores(cores), sys.executable, "-m", f"distributed.cli.dask_{role}", *_LOOPBACK, *options]
            running.callback(running.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL)).kill)

        record = Path(folder) / "scheduler.json"
        start(BOTH, "scheduler", "--port=0", f"--scheduler-file={record}")
        for core in range(workers):
            start((core,), "worker", f"--scheduler-file={record}", "--nthreads=1", "--no-nanny")
        time.sleep(8)  # for all of them to come up
        yield json.loads(record.read_text())["address"]
