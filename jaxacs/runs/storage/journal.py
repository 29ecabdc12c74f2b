"""A rare-event search on disk: each finished job is a file, whole or absent, so that an interruption loses little."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.files.tensors import read_tensors, write_tensors
from jaxacs.runs.storage.folder import Folder
from jaxacs.runs.storage.replay_check import TOLERANCES
from jaxacs.studies.rare.flights import Flights
from jaxacs.studies.rare.jobs import Job
from jaxacs.studies.rare.problem import Points
from jaxacs.studies.rare.subset import Repeat

_KIND = "search"

Dispatch = Callable[[Sequence[Job], Callable[[str, Any], None]], None]
"""Has jobs done, and passes on each one's name and result as it finishes."""


class Journal:
    """Does only the jobs that the folder, if any, lacks. `advance` is told the runs of each job, done or found."""

    def __init__(
        self, folder: Folder | None, dispatch: Dispatch, advance: Callable[[int], None], warn: Callable[[str], None]
    ) -> None:
        self._folder, self._dispatch, self._advance, self._warn = folder, dispatch, advance, warn
        self._damaged: set[str] = set()
        if folder:
            folder.reserve("progress/*.safetensors", "progress/.*.safetensors.partial")
            folder.discard(folder.path.glob("progress/.*.safetensors.partial"))

    def __call__(self, jobs: Sequence[Job]) -> list[Any]:
        results = {job.name: found for job in jobs if (found := self._stored(job.name, job.kind))}
        self._advance(int(sum(found.runs for found in results.values())))

        def keep(name: str, result: Any) -> None:
            if self._folder:
                self._folder.commit()
                (path := _path(self._folder, name)).parent.mkdir(exist_ok=True)
                write_tensors(path, _KIND, {_stored_as(key): one for key, one in result._asdict().items()}, {})
            results[name] = result
            self._advance(result.runs)

        self._dispatch([job for job in jobs if job.name not in results], keep)
        return [results[job.name] for job in jobs]

    def require_same_physics(self, flights: Flights) -> None:
        """Refuse to go on unless the cases that a stored repeat has kept fly as they did."""
        if self._folder is None:
            return
        repeats = sorted(self._folder.path.glob("progress/repeat-*.safetensors"))
        stored = (self._stored(path.stem, Repeat) for path in repeats)
        if repeat := next((one for one in stored if one and len(one.responses)), None):
            again = flights.score(Points(repeat.normals, repeat.noise.astype(np.uint32))).responses
            if not np.allclose(again, repeat.responses, *TOLERANCES[flights.target.study.simulation.precision]):
                raise InputError(
                    f"the physics has changed since {self._folder.path} was begun: its cases fly differently now. Go "
                    "on with the code, the libraries and the engine that began it, or start afresh with --force",
                    "--resume",
                )

    def _stored(self, name: str, kind: Any) -> Any:
        if not (self._folder and self._folder.resumed) or name in self._damaged:
            return None
        if not (path := _path(self._folder, name)).exists():
            return None
        try:
            arrays: Mapping[str, np.ndarray] = read_tensors(path, _KIND, remedy := "it will be flown again")[0]
        except InputError as damage:
            if remedy not in damage.message:  # it is sound, but of a later release
                raise
            self._warn(str(damage))
            self._damaged.add(name)
            return None
        return kind(**{field: arrays[_stored_as(field)][()] for field in kind._fields})


def _stored_as(field: str) -> str:
    """Its name in the files, whose format is released."""
    return "heights" if field == "responses" else field


def _path(folder: Folder, name: str) -> Path:
    return folder.path / "progress" / f"{name}.safetensors"
