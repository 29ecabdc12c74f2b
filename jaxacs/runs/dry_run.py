"""`dry_run`: a campaign's draws, and its time and size as estimated from a few cases."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pyarrow as pa

from jaxacs.codegen.library import open_library
from jaxacs.core.errors import warn_of
from jaxacs.engine import Engine
from jaxacs.files.csv.writing import stream_csv
from jaxacs.report.terminal import say, say_engine
from jaxacs.runs.feedback import Feedback
from jaxacs.runs.output import FilePath, chosen_controllers, output_in
from jaxacs.runs.storage.chunks import Encoded, encode
from jaxacs.simulation.plugins.errors import plugin_errors
from jaxacs.studies.campaign import HISTORY_CASES, Campaign, check_chunk, draw_columns, sized, split
from jaxacs.studies.results import flat_columns
from jaxacs.studies.study import Study
from jaxacs.studies.warning_checks import study_warnings

DRAWS = "draws.csv"
_LONG_ENOUGH_SECONDS = 0.5
_ROWS_AT_ONCE = 2**16


@dataclass(frozen=True)
class Forecast:
    """What a campaign of so many `cases` should take, on so many `workers` of this machine."""

    cases: int
    compile_seconds: float
    run_seconds: float
    megabytes: float
    workers: int
    flown_by: Mapping[str, str]

    def show(self) -> None:
        """Print it, as `jaxacs mc --dry-run` does."""
        flying = f"{self.run_seconds:,.1f} s on {self.workers} workers"
        say(f"Estimated time: {flying}, after {self.compile_seconds:.1f} s to compile")
        say(f"Estimated disk: {self.megabytes:,.1f} MB")
        say_engine(self.flown_by)


def dry_run(
    scenario: Study,
    *,
    cases: int | None = None,
    seed: int | None = None,
    controllers: str | Sequence[str] | None = None,
    out: FilePath | None = None,
    force: bool = False,
    flight_code: FilePath | None = None,
    chunk: int | None = None,
    engine: Engine | str = "auto",
    progress: bool | Feedback = True,
) -> Forecast:
    """Estimate a campaign's time and disk, as `jaxacs mc --dry-run` does.

    Args:
        scenario: From `load`, with any changes.
        cases: How many, in place of `monte_carlo.cases`.
        seed: Picks the draws and the noise, in place of `monte_carlo.seed`.
        controllers: The names of those that would fly. By default all would.
        out: A folder in which to write every case's draws, as draws.csv.
        force: Replace any results that `out` already holds.
        flight_code: A compiled library that would fly too.
        chunk: The most cases in each piece.
        engine: "auto", "kernel", "cuda" or "xla".
        progress: Show it, if this runs in a terminal or a notebook.
    """
    check_chunk(chunk)
    with plugin_errors(scenario):
        scenario, code = sized(scenario, cases, seed), None if flight_code is None else Path(flight_code)
        warn_of(study_warnings(scenario))
        names, library = chosen_controllers(scenario, controllers), code and open_library(code, scenario)
        names += [library.name] if library else []
        with output_in(out, scenario, force, also_read=[code] if code else []) as output:
            campaign = Campaign(scenario.with_library(library), names, engine, chunk=chunk)
            if output:
                _write_draws(campaign, output.folder.file(DRAWS))
            with Feedback.of(progress).working("timing a few cases"):
                return _forecast(campaign)


def _write_draws(campaign: Campaign, path: Path) -> None:
    pieces = split([range(campaign.study.monte_carlo.cases)], _ROWS_AT_ONCE)
    tables = (pa.table({"case": list(cases)} | draw_columns(campaign.draw(cases))) for cases in pieces)
    stream_csv(path, (pd.DataFrame(flat_columns(table)) for table in tables))


def _forecast(campaign: Campaign) -> Forecast:
    count, began = campaign.study.monte_carlo.cases, time.perf_counter()
    campaign.compile()
    compiling = time.perf_counter() - began
    sample, seconds = _timed_sample(campaign, count)
    flown = len(sample.cases)
    table = len(sample.files["cases"]) * count / flown
    history = len(sample.files["history"]) * min(count, HISTORY_CASES) / min(flown, HISTORY_CASES)
    flying = seconds * count / flown / campaign.seats
    return Forecast(count, compiling, flying, (table + history) / 1e6, campaign.seats, campaign.flown_by)


def _timed_sample(campaign: Campaign, count: int) -> tuple[Encoded, float]:
    """Ever more of the first cases, until they take long enough to time."""
    size = campaign.width
    while True:
        began = time.perf_counter()
        sample = encode(campaign.fly(range(min(size, count))))
        seconds = time.perf_counter() - began
        if seconds > _LONG_ENOUGH_SECONDS or len(sample.cases) == count:
            return sample, seconds
        size *= 4
