"""A training run's progress on disk, so that it can go on exactly where it stopped."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.files.scenario.source import Source
from jaxacs.files.tensors import read_tensors, write_tensors
from jaxacs.runs.storage.identity import Identity, file_digest, identity_of, require_same
from jaxacs.studies.optimisation.descent import Move
from jaxacs.studies.optimisation.risk import CandidateScore
from jaxacs.studies.optimisation.search import Progress

_KIND = "checkpoint"
# The prefix of the arrays that hold the search's memory.
_MEMORY = "memory."
_REMEDY = "start again with --force, or in another folder"


class Checkpoint:
    """The file at `path`, for the training of `source` on any files of `telemetry`."""

    def __init__(self, path: Path, source: Source, telemetry: Sequence[Path]) -> None:
        self.path, self._source, self._telemetry = path, source, telemetry
        self._identity: Identity = identity_of(source) | {"--telemetry": list(map(file_digest, telemetry))}
        self._identity.pop("train.steps", None)

    def save(self, progress: Progress) -> None:
        arrays = {"point": progress.last.point, "best": progress.best, "standing": np.array(progress.standing)}
        arrays |= {"history": progress.history} | {_MEMORY + name: kept for name, kept in progress.last.memory.items()}
        write_tensors(self.path, _KIND, arrays, {"identity": json.dumps(self._identity)})

    def load(self, warn: Callable[[str], None]) -> Progress:
        """It is refused unless it is this run's, but for the number of steps."""
        arrays, header = read_tensors(self.path, _KIND, _REMEDY)
        if "identity" in header:
            require_same(self._identity_in(header["identity"]), self._identity, self.path.parent)
        elif header.get("run") == self._first_fingerprint():
            warn(
                f"{self.path} is from a release that did not record its code, its plugins or the order of its tables, "
                "so a change in those would be mixed in; to be sure, start again with --force"
            )
        else:
            found = "it was made with another scenario, other options or other data"
            remedy = f"give the same again (only --steps may differ), or {_REMEDY}"
            raise InputError(f"{found}; {remedy}", file=str(self.path))
        return _progress(arrays, self.path)

    def _identity_in(self, text: str) -> Identity:
        try:
            return dict(json.loads(text))
        except (ValueError, TypeError):
            raise InputError(f"its header is damaged; {_REMEDY}", file=str(self.path)) from None

    def _first_fingerprint(self) -> str:
        """All that the first releases kept of a run's identity."""
        tables = self._source.tables
        tables = {**tables, "train": {**tables.get("train", {}), "steps": None}}
        digest = hashlib.sha256(json.dumps(tables, sort_keys=True, default=str).encode())
        for path in (*self._source.files.values(), *self._telemetry):
            digest.update(bytes.fromhex(file_digest(path)))
        return digest.hexdigest()


def _progress(arrays: Mapping[str, np.ndarray], path: Path) -> Progress:
    if not {"point", "best", "standing", "history"} <= set(arrays):
        raise InputError(f"it lacks some of its arrays, so it is damaged; {_REMEDY}", file=str(path))
    memory = {name.removeprefix(_MEMORY): kept for name, kept in arrays.items() if name.startswith(_MEMORY)}
    failed, excess, cost = arrays["standing"].tolist()
    return Progress(
        Move(arrays["point"], memory, {}), arrays["best"], CandidateScore(int(failed), excess, cost), arrays["history"]
    )
