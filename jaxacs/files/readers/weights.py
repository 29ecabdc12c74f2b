"""A network's weights, as a safetensors file that records their architecture."""

from os import PathLike
from pathlib import Path

import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.files.tensors import read_tensors, write_tensors
from jaxacs.flight.networks import Weights

_REMEDY = "restore the file, or make another with `jaxacs train`"


def read(path: Path) -> Weights:
    arrays, header = read_tensors(path, "weights", _REMEDY)
    if "architecture" not in header:
        raise InputError(f"it does not record its architecture; {_REMEDY}", file=str(path))
    for name, array in arrays.items():
        if not np.isfinite(array).all():
            raise InputError(f"array {name!r} holds numbers that are not finite; {_REMEDY}", file=str(path))
    return Weights(header["architecture"], arrays)


def save_weights(weights: Weights, path: str | PathLike[str]) -> None:
    """Write trained weights as a file that a controller's `weights` key can name.

    Args:
        weights: A controller's, or those among the `values` that `train` gives.
        path: The safetensors file.
    """
    write_tensors(Path(path), "weights", weights.arrays, {"architecture": weights.architecture})
