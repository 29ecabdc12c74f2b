"""`dataset`: chosen columns of many flights, written to Parquet as they land."""

from __future__ import annotations

import collections
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from jaxacs.core.errors import InputError, warn_of
from jaxacs.engine import Engine
from jaxacs.files.json_files import as_stored
from jaxacs.files.text import atomically
from jaxacs.report.terminal import say_engine, show_table
from jaxacs.runs.feedback import Feedback
from jaxacs.runs.output import FilePath, chosen_controllers, output_in
from jaxacs.simulation.columns import Columns
from jaxacs.simulation.flight import Flight, draws_for
from jaxacs.simulation.on_request import ON_REQUEST
from jaxacs.simulation.plugins.errors import plugin_errors
from jaxacs.simulation.results import Trajectory, as_trajectory, require_few_samples
from jaxacs.simulation.run import fly_case
from jaxacs.simulation.saving import Selection
from jaxacs.studies.campaign import sized, split
from jaxacs.studies.sampling import Sampler
from jaxacs.studies.study import Study
from jaxacs.studies.warning_checks import status_warnings, study_warnings

FILE, FORMAT_VERSION = "flights.parquet", 1
# In the flights that are held at once, unless one alone has more: 64 MB.
_NUMBERS_AT_ONCE = 8_000_000
_WORDS = pa.dictionary(pa.int8(), pa.string())


@dataclass(frozen=True, repr=False)
class Dataset:
    """What `dataset` returns. `path` is its Parquet file, and `summary` the content of its summary.json."""

    path: Path
    summary: Mapping[str, Any]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<Data set of {self.summary['cases']:,} flights, in {self.path}>"

    def show(self) -> None:
        """Print what `jaxacs dataset` prints."""
        summary = self.summary
        rows = [[name, column["unit"]] for name, column in summary["columns"].items()]
        title = f"{summary['cases']:,} flights of {summary['controller']}, of {summary['samples']:,} samples"
        show_table(title, ["column", "unit"], rows)
        say_engine(summary)


def dataset(
    scenario: Study,
    controller: str | None = None,
    *,
    out: FilePath,
    cases: int | None = None,
    seed: int | None = None,
    columns: str | Sequence[str] | None = None,
    every: int = 1,
    force: bool = False,
    engine: Engine | str = "auto",
    progress: bool | Feedback = True,
) -> Dataset:
    """Fly a campaign's cases and write their columns over time, in bounded memory, as `jaxacs dataset` does.

    Args:
        scenario: From `load`, with any changes.
        controller: By default the first.
        out: A folder for flights.parquet, summary.json and scenario.toml.
        cases: How many, in place of `monte_carlo.cases`.
        seed: Picks the draws and the noise, in place of `monte_carlo.seed`.
        columns: Any that `simulate` can keep. By default they are what the controller is told, the torque that it
            sends, and the true unknown torque.
        every: Keep the first sample, and each one so many control periods later.
        force: Replace any results that `out` already holds.
        engine: "auto", "kernel", "cuda" or "xla".
        progress: Show it, if this runs in a terminal or a notebook.
    """
    selection = Selection.of(list(ON_REQUEST) if columns is None else columns, every)
    feedback, engine = Feedback.of(progress), Engine.of(engine)
    if out is None:
        raise InputError("is needed; for columns in memory, give `cases` to `simulate`", "out")
    with plugin_errors(scenario):
        warn_of(study_warnings(scenario))  # as it is given, since a data set has no requirement to prove
        scenario = sized(scenario, cases, seed)
        name, count = chosen_controllers(scenario, controller)[0], scenario.monte_carlo.cases
        flight, declared = Flight.of(scenario, name), Columns(scenario)
        require_few_samples(flight, selection)
        described = {column: declared.explained(column) for column in selection.columns or ()}
        schema, statuses = _schema(described, scenario.simulation.dtype), collections.Counter[str]()
        with output_in(out, scenario, force) as output:
            assert output
            output.folder.reserve(FILE, "summary.json")
            output.folder.save_scenario("scenario.toml", output.source)
            with (
                feedback.bar("cases", count) as advance,
                atomically(output.folder.file(FILE)) as temporary,
                pq.ParquetWriter(temporary, schema, use_dictionary=["case", "t", "status"]) as writer,  # pyright: ignore
            ):
                for flights in _flown(scenario, flight, name, selection, engine):
                    writer.write_table(_table(flights, schema))
                    statuses.update(map(str, flights.status))
                    advance(len(flights.status))
            summary = {"command": "dataset", "controller": name, "cases": count, "seed": scenario.monte_carlo.seed}
            summary |= {"samples": selection.samples(flight), "every": selection.every, **engine.summary}
            summary |= {"statuses": dict(statuses), "columns": described}
            output.folder.write_json("summary.json", summary)
    found = tuple(f"{name}: {text}" for text in status_warnings(statuses, are_ranked=False))
    warn_of(found)
    return Dataset(Path(out) / FILE, as_stored(summary), found)


def _flown(study: Study, flight: Flight, name: str, selection: Selection, engine: Engine) -> Iterator[Trajectory]:
    draw, shared = Sampler(study, engine), (flight, np.uint32(study.monte_carlo.seed))
    size = max(_NUMBERS_AT_ONCE // (selection.samples(flight) * (len(selection.columns or ()) + 3)), 1)
    for cases in split([range(study.monte_carlo.cases)], size):
        numbers = np.asarray(cases, np.uint32)
        rows = (draws_for(draw(cases), name), numbers)
        outcome = engine.map(fly_case, shared, rows, min(size, study.monte_carlo.cases), save=selection)
        yield as_trajectory(outcome, flight, name, selection, numbers)


def _schema(columns: Mapping[str, Mapping[str, str]], dtype: Any) -> pa.Schema:
    keys = [
        pa.field("case", pa.int64()),
        pa.field("t", pa.float64(), metadata={"unit": "s"}),
        pa.field("status", _WORDS),
    ]
    own = [pa.field(name, pa.from_numpy_dtype(dtype), metadata=notes) for name, notes in columns.items()]
    return pa.schema([*keys, *own], {"format": "jaxacs-dataset", "format_version": str(FORMAT_VERSION)})


def _table(flights: Trajectory, schema: pa.Schema) -> pa.Table:
    """A row for each sample, by case and then by time."""
    times, cases = flights.time, np.asarray(flights.cases, np.int64)
    codes = np.repeat(flights.status_code, len(times)).astype(np.int8)
    status = pa.DictionaryArray.from_arrays(codes, list(flights.status_names))
    keys = [np.repeat(cases, len(times)), np.tile(times, len(cases)), status]
    return pa.table([*keys, *(np.ravel(column) for column in flights.columns.values())], schema=schema)
