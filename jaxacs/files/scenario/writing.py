"""A scenario's values as a file would give them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.modelling.fields import Field, Number, Parts, Stored, declared, defaults
from jaxacs.core.modelling.forms import Choice, as_array
from jaxacs.core.modelling.model import Model
from jaxacs.files.readers.weights import save_weights
from jaxacs.flight.networks import Weights

# A direction or a quaternion is normalised again when it is read.
_ROUNDING = 1e-14


def _names(choice: Choice, field: Field) -> str | list[str]:
    """All that a dispersion may draw; or else the one that is picked, though a drawn pick still lists the others."""
    return list(choice.options) if isinstance(field, Number) else choice.name


def are_alike(read: Any, now: Any, field: Field) -> bool:
    if isinstance(read, Choice) and isinstance(now, Choice):
        return _names(read, field) == _names(now, field)
    if isinstance(read, Quaternion | Vec3) and type(read) is type(now):
        return bool(abs(as_array(read) - as_array(now)).max() <= _ROUNDING * abs(as_array(now)).max())
    if jax.tree.structure(read) != jax.tree.structure(now):
        return False
    pairs = zip(map(np.asarray, jax.tree.leaves(read)), map(np.asarray, jax.tree.leaves(now)), strict=True)
    return all(
        a.shape == b.shape and (np.allclose(a, b, _ROUNDING, 0, True) if a.dtype.kind == "f" else np.array_equal(a, b))
        for a, b in pairs
    )


def fits_in_a_file(value: Any, field: Field) -> bool:
    """Whether a scenario file can hold it."""
    return not isinstance(field, Stored) or isinstance(value, Weights | None)


class Writer:
    """Gives values as a file would, in SI units. Weights go to files of their own, in `folder`."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._files = folder, 0

    def written(self, value: Any, field: Field) -> Any:
        if isinstance(value, Weights):
            self._files += 1
            save_weights(value, path := self._folder / f"{self._files}.safetensors")
            return path
        if isinstance(value, Model):
            return self._table_of(value)
        if isinstance(value, Mapping):
            entries = {name: self.written(entry, Field(doc="")) for name, entry in value.items()}
            return list(entries.values()) if isinstance(field, Parts) else entries
        if isinstance(value, Choice):
            return _names(value, field)
        return np.asarray(as_array(value)) if isinstance(field, Number) and value is not None else value

    def _table_of(self, model: Model) -> dict[str, Any]:
        table = {"type": model.type} if model.type else {}
        for name, field in declared(model).items():
            if fits_in_a_file(value := getattr(model, name), field) and not is_default(model, name):
                table[name] = self.written(value, field)
        return table


def is_default(model: Model, name: str) -> bool:
    """Whether a file would leave that key out."""
    value, usual, field = getattr(model, name), defaults(model).get(name), declared(model)[name]
    return value is None or (usual is not None and are_alike(value, field.convert(usual), field))
