"""A linear controller's continuous A, B, C and D, as a safetensors file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.files.tensors import read_tensors, write_tensors

_KIND = "state-space"
_REMEDY = "restore the file, or make another with `jaxacs synth`"


def read(path: Path) -> dict[str, np.ndarray]:
    arrays, _ = read_tensors(path, _KIND, _REMEDY)
    if set(arrays) != set("abcd") or not all(array.ndim == 2 and np.isfinite(array).all() for array in arrays.values()):
        raise InputError(f"it does not hold four finite matrices a, b, c and d; {_REMEDY}", file=str(path))
    return arrays


def write(path: Path, matrices: Sequence[np.ndarray]) -> None:
    write_tensors(path, _KIND, dict(zip("abcd", matrices, strict=True)), {})
