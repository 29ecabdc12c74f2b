"""A study's jobs on disk: each finished one is a file, whole or absent, so that an interruption loses little."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.files.tensors import read_tensors, write_tensors
from jaxacs.runs.executor import Executor
from jaxacs.runs.storage.folder import Folder
from jaxacs.studies.jobs import Job


class Journal:
    """Has the `executor` do only the jobs that the folder, if any, lacks. Its files are of one `kind`.

    Each of its workers can `do` a job. `advance` is told the runs of each, done or found.
    """

    def __init__(
        self,
        folder: Folder | None,
        kind: str,
        executor: Executor,
        advance: Callable[[int], None],
        warn: Callable[[str], None],
    ) -> None:
        self._folder, self._kind, self._executor, self._advance, self._warn = folder, kind, executor, advance, warn
        self._damaged: set[str] = set()
        if folder:
            folder.reserve("progress/*.safetensors", "progress/.*.safetensors.partial")
            folder.discard(folder.path.glob("progress/.*.safetensors.partial"))

    def __call__(self, jobs: Sequence[Job]) -> list[Any]:
        results = {job.name: found for job in jobs if (found := self.stored(job.name, job.kind))}
        self._advance(int(sum(found.runs for found in results.values())))

        def keep(done: tuple[str, Any]) -> None:
            name, result = done
            if self._folder:
                self._folder.commit()
                (path := _path(self._folder, name)).parent.mkdir(exist_ok=True)
                write_tensors(path, self._kind, *_as_stored(result._asdict()))
            results[name] = result
            self._advance(result.runs)

        self._executor.run(named_result, [job for job in jobs if job.name not in results], keep)
        return [results[job.name] for job in jobs]

    def names(self, pattern: str) -> list[str]:
        """Of the jobs that the folder has files for."""
        return (
            sorted(path.stem for path in self._folder.path.glob(f"progress/{pattern}.safetensors"))
            if self._folder
            else []
        )

    def stored(self, name: str, kind: Any) -> Any:
        """The job's result, or None if it has yet to be done."""
        if not (self._folder and self._folder.resumed) or name in self._damaged:
            return None
        if not (path := _path(self._folder, name)).exists():
            return None
        try:
            arrays, header = read_tensors(path, self._kind, remedy := "it will be flown again")
        except InputError as damage:
            if remedy not in damage.message:  # it is sound, but of a later release
                raise
            self._warn(str(damage))
            self._damaged.add(name)
            return None
        numbers = {field: arrays[_stored_as(field)][()] for field in kind._fields if field not in header}
        return kind(**numbers, **{field: json.loads(header[field]) for field in kind._fields if field in header})

    def refusal_of_other_physics(self) -> InputError:
        assert self._folder is not None
        return InputError(
            f"the physics has changed since {self._folder.path} was begun: its cases fly differently now. Go "
            "on with the code, the libraries and the engine that began it, or start afresh with --force",
            "--resume",
        )


def named_result(worker: Any, job: Job) -> tuple[str, Any]:
    return job.name, worker.do(job)


def _as_stored(fields: Mapping[str, Any]) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """The numbers, and the texts, which go in the file's header."""
    texts = {name: json.dumps(value) for name, value in fields.items() if _is_text(value)}
    return {_stored_as(name): value for name, value in fields.items() if name not in texts}, texts


def _is_text(value: Any) -> bool:
    return isinstance(value, str | list | tuple) and all(isinstance(part, str) for part in value)


def _stored_as(field: str) -> str:
    """Its name in the files, whose format is released."""
    return "heights" if field == "responses" else field


def _path(folder: Folder, name: str) -> Path:
    return folder.path / "progress" / f"{name}.safetensors"
