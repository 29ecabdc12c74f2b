"""Timing functions, and the real `jaxacs mc` command."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).parent
Figure = tuple[str, float, str]
Trial = Callable[[], float]
"""One measurement of runs a second."""


class Run(NamedTuple):
    """One `jaxacs mc`. `rate` is runs a second, drawing and writing included; `seconds` is the whole command."""

    rate: float
    compile_seconds: float
    seconds: float
    peak_megabytes: float
    report_megabytes: float


def best_time(function: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return min(times)


def in_turns(trials: Mapping[str, Trial], rounds: int) -> dict[str, float]:
    """The median of each. They take turns, so that a busy spell of the machine falls on all alike."""
    rates = [[trial() for trial in trials.values()] for _ in range(rounds)]
    return dict(zip(trials, map(statistics.median, zip(*rates, strict=True)), strict=True))


def on_cores(cores: Iterable[int]) -> list[str]:
    """The start of a command that keeps it to these cores."""
    return ["taskset", "--cpu-list", ",".join(map(str, cores))]


def mc(
    scenario: object,
    cases: int,
    *options: str,
    cores: Iterable[int] = (0,),
    report: bool = False,
    cache: str | None = None,
) -> Run:
    """Run the command in a process of its own, with a cold compilation cache unless `cache` is a folder."""
    variables = {key: value for key, value in os.environ.items() if key != "JAX_COMPILATION_CACHE_DIR"}
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "out"
        arguments = ["mc", str(scenario), f"--cases={cases}", f"--out={out}", *options, *["--no-report"] * (not report)]
        began = time.perf_counter()
        process = subprocess.Popen(
            [*on_cores(cores), sys.executable, "-m", "jaxacs", *arguments],
            env=variables | {"XDG_CACHE_HOME": cache or folder, "JAXACS_CACHE": "1"},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        if os.waitstatus_to_exitcode(status) > 1:
            raise RuntimeError(f"jaxacs {' '.join(arguments)} failed")
        summary = json.loads((out / "summary.json").read_text())
        page = (out / "report.html").stat().st_size if report else 0
    rate = cases * len(summary["controllers"]) / summary["timing"]["run_seconds"]
    return Run(rate, summary["timing"]["compile_seconds"], seconds, usage.ru_maxrss * 1024 / 1e6, page / 1e6)
