"""A results folder: one writer at a time, nothing replaced by a run that is refused, and no input overwritten."""

from __future__ import annotations

import re
import shutil
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from jaxacs.core.errors import InputError
from jaxacs.files.json_files import damaged, read_json, write_json
from jaxacs.files.scenario.source import Source
from jaxacs.runs.storage.identity import file_digest, identity_of
from jaxacs.runs.storage.lock import locked

_MANIFEST = ".jaxacs.json"
_STAGING = ".jaxacs.new"
_REPLACED = ".jaxacs.old"
_DRAWS = "draws.csv"
_EDITABLE = (".csv", ".mat", ".toml")  # a change to any other file of ours is damage, which a run may repair
_PATTERN = re.compile(r"(?!.*\*\*)(?![./]*\Z)[^\0]{1,255}")  # what a glob takes


class Folder:
    """New files wait in a subfolder until `commit`, so a run that fails before then leaves the folder as it was.

    The results that they replace are set aside until `close`, since a draw may prove impossible only late.
    A manifest lists the files that are jaxacs's own, which alone `--force` removes, and the checksums of those that
    people edit. `resumed` says that the folder holds results that this run adds to.
    """

    def __init__(self, path: Path, force: bool, resume: bool, inputs: Iterable[Path]) -> None:
        self.path, self._force = path, force
        self._inputs = {_inode(file) for file in inputs if file.exists()}
        self.patterns, self._checksums = _read_manifest(path / _MANIFEST)
        self._reserved, self._obsolete = list[str](), set[Path]()
        self._first_manifest = {"files": self.patterns, "checksums": self._checksums}
        self._committed, self._committing = False, threading.Lock()
        # A dry run's draws are no results, so that the campaign itself can follow it.
        holds_results = any(file.name != _DRAWS for file in self._own_files())
        self.resumed = resume and holds_results
        if holds_results and not resume:
            if not force:
                raise InputError(
                    f"{path} already holds results; give --force to replace them, or choose another", "--out"
                )
            self.discard(file for file in self._own_files() if file.name != _DRAWS or not self._is_edited(file))

    def reserve(self, *names: str) -> None:
        """Refuse now whatever may not be written later. A name may be a pattern, as in `cases/*.parquet`."""
        for name in names:
            if name not in self._reserved:
                for found in self.path.glob(name):
                    self._require_replaceable(found, is_ours=name in self.patterns)
                self._reserved.append(name)
                if self._committed:
                    self._write_manifest()

    def file(self, name: str) -> Path:
        """Where to write `name` now."""
        self.reserve(name)
        folder = self.path if self._committed else self.path / _STAGING
        folder.mkdir(exist_ok=True)
        return folder / name

    def write_json(self, name: str, content: Mapping[str, Any]) -> None:
        write_json(self.file(name), content)

    def save_scenario(self, name: str, source: Source) -> Path:
        """Write a scenario with copies of its data files, so that it runs from anywhere. Returns where it will lie."""
        path = self.path / name
        if name in self.patterns and self._is_input(path) and identity_of(Source.open(path)) == identity_of(source):
            return path  # the run was started from this very copy, which still describes it
        self.reserve(*source.portable(self.path)[1])
        source.save(self.file(name), moving_to=self.path)
        return path

    def discard(self, files: Iterable[Path]) -> None:
        """Have `commit` remove these, but for the run's inputs."""
        self._obsolete |= {file for file in files if not self._is_input(file)}

    def commit(self) -> None:
        """Put the new files in the place of the old. A long run calls this once it has a first result to keep."""
        with self._committing:
            if self._committed:
                return
            self._obsolete = set(filter(Path.exists, self._obsolete))
            for file in self._obsolete:
                (file.parent / _REPLACED).mkdir(exist_ok=True)
                file.replace(file.parent / _REPLACED / file.name)
            if not self.resumed:
                self.patterns = [file.relative_to(self.path).as_posix() for file in self._own_files()]
            self._write_manifest()
            for file in (self.path / _STAGING).glob("[!.]*"):
                file.replace(self.path / file.name)
            self._committed = True

    def roll_back(self) -> bool:
        """Bring back the results that `commit` replaced. Returns whether there were any."""
        if not (self._committed and self._obsolete) or self.resumed:
            return False
        for file in [file for name in self._reserved for file in self.path.glob(name)]:
            file.unlink()
        write_json(self.path / _MANIFEST, self._first_manifest)
        for file in self._obsolete:
            (file.parent / _REPLACED / file.name).replace(file)
        self._committed = False
        return True

    def clear_scratch(self) -> None:
        """Remove what is staged or set aside."""
        subfolders = {(self.path / pattern).parent for pattern in self.patterns if _is_inside(pattern)}
        shutil.rmtree(self.path / _STAGING, ignore_errors=True)
        for folder in {self.path, *subfolders, *(file.parent for file in self._obsolete)}:
            shutil.rmtree(folder / _REPLACED, ignore_errors=True)
            with suppress(OSError):
                folder.rmdir()  # succeeds only for a subfolder now empty

    def close(self) -> None:
        self.clear_scratch()
        if self._committed:
            written = (self.path / name for name in self._reserved if name.endswith(_EDITABLE))
            self._write_manifest({file.name: file_digest(file) for file in written if file.is_file()})

    def _write_manifest(self, written: Mapping[str, str] | None = None) -> None:
        """What this run may yet write has no checksum, so that a kill does not make it look edited."""
        self.patterns = list(dict.fromkeys([*self.patterns, *self._reserved]))
        others = set(self.patterns) - set(self._reserved)
        checksums = {name: digest for name, digest in self._checksums.items() if name in others}
        write_json(self.path / _MANIFEST, {"files": self.patterns, "checksums": checksums | dict(written or {})})

    def _require_replaceable(self, file: Path, is_ours: bool) -> None:
        if self._is_input(file):
            raise InputError(
                f"{file} is an input of this run, and would be overwritten; choose another folder", "--out"
            )
        if not is_ours:
            raise InputError(f"{file} is not a file of jaxacs's; move it, or choose another folder", "--out")
        if not self._force and self._is_edited(file):
            remedy = "move it away first" if self.resumed else "move it away, or give --force to replace it"
            raise InputError(f"{file} may have been edited since jaxacs wrote it; {remedy}", "--out")

    def _is_input(self, file: Path) -> bool:
        return file.exists() and _inode(file) in self._inputs

    def _is_edited(self, file: Path) -> bool:
        """The first releases kept no checksums. Draws are made to be edited, so they get the benefit of the doubt."""
        if file.name not in self._checksums:
            return file.name == _DRAWS
        return file.is_file() and file_digest(file) != self._checksums[file.name]

    def _own_files(self) -> list[Path]:
        inside = filter(_is_inside, self.patterns)
        return [path for pattern in inside for path in self.path.glob(pattern) if path.is_file()]


@contextmanager
def claim(path: Path, *, force: bool = False, resume: bool = False, inputs: Iterable[Path] = ()) -> Iterator[Folder]:
    """Hold a folder for writing, and commit it if the block ends well. No file among `inputs` is touched."""
    with locked(path):
        folder = Folder(path, force, resume, inputs)
        folder.clear_scratch()  # of a run that was killed
        try:
            yield folder
            folder.commit()
        except InputError as error:
            if folder.roll_back():
                error.message += f". {path} is back as it was before this run"
            raise
        finally:
            folder.close()


def _read_manifest(path: Path) -> tuple[list[str], dict[str, str]]:
    manifest = read_json(path, files=list) if path.exists() else {"files": []}
    patterns, checksums = manifest["files"], manifest.get("checksums", {})
    if not isinstance(checksums, dict) or not all(isinstance(one, str) and _PATTERN.fullmatch(one) for one in patterns):
        raise damaged(path)
    return patterns, checksums


def _is_inside(pattern: str) -> bool:
    return ".." not in Path(pattern).parts and not Path(pattern).is_absolute()


def _inode(file: Path) -> tuple[int, int]:
    """The same by whatever path, link or letter case the file is reached."""
    status = file.stat()
    return status.st_dev, status.st_ino
