"""Keeping a second run out of a results folder."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

import filelock

from jaxacs.core.errors import InputError

_LOCK = ".jaxacs.lock"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder. One that had to be made is removed again if nothing is written to it."""
    # Unlike Path's own method, this takes a name that is too long, or a folder that may not be searched.
    made = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    try:
        with _acquired(folder):
            try:
                yield
            finally:
                if made and [file.name for file in folder.glob("*")] == [_LOCK]:
                    with suppress(OSError):
                        (folder / _LOCK).unlink()
    finally:
        with suppress(OSError):
            for path in made:
                path.rmdir()  # succeeds only if it is empty


def _acquired(folder: Path) -> AbstractContextManager[object]:
    """The operating system lets go for a process that is killed, if it has `flock`."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        kind = filelock.FileLock if _has_locks(folder) else filelock.SoftFileLock
        return kind(folder / _LOCK, timeout=0).acquire()
    except filelock.Timeout:
        raise InputError(
            f"another run is writing to {folder}; wait for it, or choose another folder. "
            f"If there is none, on this host or any other, remove {folder / _LOCK}",
            "--out",
        ) from None
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}; choose another folder", "--out") from None


def _has_locks(folder: Path) -> bool:
    """Lustre, NFS and FUSE may lack `flock`. Each says so by another error, and filelock knows at most one."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True
