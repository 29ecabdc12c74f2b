"""Timing functions, and the real commands."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from jaxacs.studies.campaign import Campaign, split
from jaxacs.studies.study import Study

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
Figure = tuple[str, float, str]
Trial = Callable[[], float]
"""One measurement of runs a second."""


class Run(NamedTuple):
    """One command, which took `seconds` in all."""

    summary: dict[str, Any]
    seconds: float
    peak_megabytes: float
    report_megabytes: float

    @property
    def rate(self) -> float:
        """A campaign's runs a second, drawing and writing included."""
        return self.summary["cases"] * len(self.summary["controllers"]) / self.summary["timing"]["run_seconds"]

    @property
    def compile_seconds(self) -> float:
        return self.summary["timing"]["compile_seconds"]


def best_time(function: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return min(times)


def processor_seconds(function: Callable[[], object]) -> float:
    began = time.process_time()
    function()
    return time.process_time() - began


def campaign_trial(study: Study, cases: int) -> Trial:
    """The first controller's campaign in memory, with its draws and every metric, in processor time."""
    campaign = Campaign(study, [study.controller_name()], "kernel", cases)
    campaign.compile()
    chunks = list(split([range(cases)], campaign.chunk_size(cases)))
    return lambda: cases / processor_seconds(lambda: campaign.run(chunks, lambda _: None))


def in_turns(trials: Mapping[str, Trial], rounds: int) -> dict[str, float]:
    """The median of each. They take turns, so that a busy spell of the machine falls on all alike."""
    rates = [[trial() for trial in trials.values()] for _ in range(rounds)]
    return dict(zip(trials, map(statistics.median, zip(*rates, strict=True)), strict=True))


def on_cores(cores: Iterable[int]) -> list[str]:
    """The start of a command that keeps it to these cores."""
    return ["taskset", "--cpu-list", ",".join(map(str, cores))]


def command(
    *arguments: object, cores: Iterable[int] = (0,), cache: str | None = None, code: Path = ROOT, module: str = "jaxacs"
) -> Run:
    """Run the jaxacs that is in `code` in a process of its own, with a cold cache unless `cache` is a folder."""
    variables = {key: value for key, value in os.environ.items() if key != "JAX_COMPILATION_CACHE_DIR"}
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as errors:
        out, began = Path(folder) / "out", time.perf_counter()
        process = subprocess.Popen(
            [*on_cores(cores), sys.executable, "-m", module, *map(str, arguments), f"--out={out}"],
            cwd=code,
            env=variables | {"XDG_CACHE_HOME": cache or folder, "JAXACS_CACHE": "1"},
            stdout=subprocess.DEVNULL,
            stderr=errors,
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds, summary, page = time.perf_counter() - began, out / "summary.json", out / "report.html"
        if os.waitstatus_to_exitcode(status) not in (0, 1) or not (summary.exists() or arguments[0] == "check"):
            errors.seek(0)
            raise RuntimeError(f"jaxacs {' '.join(map(str, arguments))} failed: {errors.read()}")
        found = json.loads(summary.read_text()) if summary.exists() else {}
        return Run(found, seconds, usage.ru_maxrss * 1024 / 1e6, page.stat().st_size / 1e6 if page.exists() else 0)


def mc(scenario: object, cases: int, *options: str, report: bool = False, **how: Any) -> Run:
    return command("mc", scenario, f"--cases={cases}", *options, *["--no-report"] * (not report), **how)
