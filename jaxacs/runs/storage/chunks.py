"""A campaign on disk. Each chunk is one Parquet file, whole or absent, named by its cases and its checksum."""

from __future__ import annotations

import re
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq

from jaxacs.core.errors import InputError
from jaxacs.core.modelling.metric import Units
from jaxacs.files.json_files import FORMAT_VERSION, read_json, require_readable
from jaxacs.files.scenario.source import MAX_MEGABYTES
from jaxacs.files.scenario.toml import tables_of
from jaxacs.files.text import atomically, read_text
from jaxacs.files.units.written import written_units
from jaxacs.runs.storage.folder import Folder
from jaxacs.studies.campaign import HISTORY_CASES, Chunk
from jaxacs.studies.results import Results

_PART = re.compile(r"(\d{9})-(\d{9})-([0-9a-f]{8})\.parquet")
_PART_PATTERN = "[0-9]" * 9 + "-*-????????.parquet"
_VERSION_KEY = b"format_version"


class Encoded(NamedTuple):
    """A chunk as the bytes of its files, which is also how it crosses a network."""

    cases: range
    files: Mapping[str, bytes]


class StoredChunk(NamedTuple):
    cases: range
    path: Path
    checksum: int

    def is_intact(self) -> bool:
        return zlib.crc32(self.path.read_bytes()) == self.checksum

    def check_version(self) -> None:
        """A file that does not give its version has the first."""
        version = (pq.read_schema(self.path).metadata or {}).get(_VERSION_KEY, b"1").decode(errors="replace")
        require_readable(version, self.path)


def encode(chunk: Chunk) -> Encoded:
    # The history goes first, so that a chunk whose cases are stored is complete.
    tables = {"history": chunk.history, "cases": chunk.table}
    return Encoded(chunk.cases, {kind: _parquet(table) for kind, table in tables.items() if table is not None})


class Store:
    """The chunks of one campaign, in a folder that this process holds.

    `parts` are the sound ones that it held at first, and `lost` the cases of the others, which a commit removes.
    """

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        for kind in ("cases", "history"):
            folder.reserve(f"{kind}/{_PART_PATTERN}", f"{kind}/.{_PART_PATTERN}.partial")
            folder.discard(folder.path.glob(f"{kind}/.{_PART_PATTERN}.partial"))
        cases, histories = (_parts(folder.path / kind) if folder.resumed else [] for kind in ("cases", "history"))
        with_history = {part.cases for part in histories if part.is_intact()}
        self.parts = [
            part
            for part in cases
            if part.is_intact() and (part.cases in with_history or part.cases.start >= HISTORY_CASES)
        ]
        sound = {part.cases for part in self.parts}
        self.lost = [part.cases for part in cases if part.cases not in sound]
        folder.discard(part.path for part in (*cases, *histories) if part.cases not in sound)

    def write(self, chunk: Encoded) -> None:
        """Once the folder is committed."""
        for kind, data in chunk.files.items():
            name = f"{chunk.cases.start:09d}-{chunk.cases.stop:09d}-{zlib.crc32(data):08x}.parquet"
            (self._folder.path / kind).mkdir(exist_ok=True)
            with atomically(self._folder.path / kind / name) as temporary:
                temporary.write_bytes(data)

    def missing(self, count: int) -> list[range]:
        """The cases, of the first `count`, that were not stored."""
        return list(_gaps(self.parts, count))

    def extent(self) -> int:
        """One more than the highest case that was stored."""
        return max((part.cases.stop for part in self.parts), default=0)


def checked_summary(path: Path) -> dict[str, Any]:
    """Of the campaign in that folder, once its files are found complete and intact."""
    remedy = "run the same `jaxacs mc` again with --resume"
    if not (path / "campaign.json").exists():
        raise InputError("holds no campaign; give the folder that `jaxacs mc` wrote", file=str(path))
    if not (path / "summary.json").exists():
        raise InputError(f"the campaign is not finished; {remedy}", file=str(path))
    summary = read_json(path / "summary.json", cases=int, controllers=dict, metrics=dict, history_times=list)
    for kind, count in {"cases": summary["cases"], "history": min(summary["cases"], HISTORY_CASES)}.items():
        if gap := next(_gaps([part for part in _parts(path / kind) if part.is_intact()], count), None):
            raise InputError(f"cases {gap.start} to {gap[-1]} are missing or damaged; {remedy}", file=str(path / kind))
    return summary


def stored_results(path: Path, summary: Mapping[str, Any]) -> Results:
    def dataset(kind: str) -> ds.Dataset:
        # An extension that was interrupted has stored cases that the summary does not yet cover.
        parts = [part for part in _parts(path / kind) if part.cases.stop <= summary["cases"]]
        for part in parts:
            part.check_version()
        return ds.dataset([str(part.path) for part in parts])

    return Results(summary, read_text(path / "scenario.toml", MAX_MEGABYTES), dataset("cases"), dataset("history"))


def stored_traces(path: Path, results: Results) -> dict[str, Any] | None:
    """The content of traces.json, unless there is none, or the campaign has grown since."""
    if not (path / "traces.json").exists():
        return None
    traces = read_json(path / "traces.json", cases=int, edges=list, controllers=dict)
    return traces if traces["cases"] == results.summary["cases"] else None


def units_of(results: Results) -> Units:
    """From the stored scenario's text, which takes none of its plugins."""
    metrics = {name: about["unit"] for name, about in results.summary["metrics"].items()}
    limited = {name: terms["metric"] for name, terms in results.summary["requirements"].items()}
    return written_units(tables_of(results.scenario), metrics, limited)


def _parts(folder: Path) -> list[StoredChunk]:
    matches = ((path, _PART.fullmatch(path.name)) for path in sorted(folder.glob("*.parquet")))
    return [
        StoredChunk(range(int(match[1]), int(match[2])), path, int(match[3], 16)) for path, match in matches if match
    ]


def _gaps(parts: list[StoredChunk], count: int) -> Iterator[range]:
    starts, stops = [*(part.cases.start for part in parts), count], [0, *(part.cases.stop for part in parts)]
    return (
        range(stop, min(start, count)) for stop, start in zip(stops, starts, strict=True) if stop < min(start, count)
    )


def _parquet(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    # Dictionaries pay only for words; for random numbers they cost more time than the flight.
    words: Any = [field.name for field in table.schema if field.type == pa.string()]
    pq.write_table(table.replace_schema_metadata({_VERSION_KEY: str(FORMAT_VERSION)}), sink, use_dictionary=words)
    return sink.getvalue().to_pybytes()
