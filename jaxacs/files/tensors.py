"""Versioned safetensors files: named arrays and text, and never code."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from jaxacs.core.errors import InputError
from jaxacs.files.text import atomically

FORMAT_VERSION = 1
MAX_MEGABYTES = 200


def write_tensors(path: Path, kind: str, arrays: Mapping[str, Any], notes: Mapping[str, str]) -> None:
    """Write `arrays` in float64, as a file of this `kind`, with `notes` in its header."""
    held = {name: np.array(array, np.float64, order="C") for name, array in arrays.items()}
    header = {"format": f"jaxacs-{kind}", "format_version": str(FORMAT_VERSION), "sha256": _digest(held), **notes}
    with atomically(path) as temporary:
        temporary.write_bytes(_with_sorted_header(safetensors.numpy.save(held, header)))


def read_tensors(path: Path, kind: str, remedy: str) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """The arrays and the header of a file of this `kind`. Any other file is refused, with `remedy`."""

    def refusal(problem: str) -> InputError:
        return InputError(f"{problem}; {remedy}", file=str(path))

    try:
        if path.stat().st_size > MAX_MEGABYTES * 1e6:
            raise refusal(f"it holds {path.stat().st_size / 1e6:,.0f} MB, and the limit is {MAX_MEGABYTES} MB")
        with safetensors.safe_open(path, "numpy") as file:
            header = file.metadata() or {}
            if header.get("format") != f"jaxacs-{kind}":
                raise refusal(f"this is a safetensors file, but not a {kind} file of jaxacs's")
            if header.get("format_version") != str(FORMAT_VERSION):
                found = f"it has format version {header.get('format_version')}"
                raise InputError(f"{found}, and this release reads {FORMAT_VERSION}; upgrade jaxacs", file=str(path))
            arrays = {name: np.array(file.get_tensor(name), np.float64) for name in file.keys()}  # noqa: SIM118
    except OSError as error:
        raise refusal(f"cannot be read: {error.strerror or error}") from None
    except (safetensors.SafetensorError, TypeError):
        raise refusal("it is cut short, or is not a safetensors file") from None
    if header.get("sha256", _digest(arrays)) != _digest(arrays):
        raise refusal("its numbers do not match their checksum, so it is damaged")
    return arrays, header


def _with_sorted_header(content: bytes) -> bytes:
    """The library orders it at random, and a resumed run must find the same bytes in the same weights."""
    end = 8 + int.from_bytes(content[:8], "little")
    header = json.dumps(json.loads(content[8:end]), sort_keys=True, separators=(",", ":"), ensure_ascii=False).encode()
    header += b" " * (-len(header) % 8)
    return len(header).to_bytes(8, "little") + header + content[end:]


def _digest(arrays: Mapping[str, np.ndarray]) -> str:
    return hashlib.sha256(b"".join(arrays[name].astype("<f8").tobytes() for name in sorted(arrays))).hexdigest()
