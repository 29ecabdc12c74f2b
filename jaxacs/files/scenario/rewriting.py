"""The text of a scenario that was changed in Python: its file's, with each value that now differs."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.modelling.fields import Field, Number, Parts, Stored, Table, declared, defaults
from jaxacs.core.modelling.forms import Choice, as_array
from jaxacs.core.modelling.model import Model
from jaxacs.files.readers.weights import save_weights
from jaxacs.files.scenario.networks import with_networks_stored
from jaxacs.files.scenario.source import Source
from jaxacs.flight.networks import Weights
from jaxacs.studies.study import Study

# A direction or a quaternion is normalised again when it is read.
_ROUNDING = 1e-14
_REMEDY = "give it in the file or in the overrides of `load`, and fly it again"


def save(scenario: Study, path: str | PathLike[str]) -> None:
    """Write a scenario as a file that `load` and the commands read, with its networks and other data beside it.

    Args:
        scenario: From `load`, with any changes.
        path: The TOML file. It replaces any that is there, and so do the files beside it, which begin with its name.
    """
    target = Path(path)
    if not isinstance(scenario, Study):
        raise InputError(f"found a {type(scenario).__name__}; give what `jaxacs.load` returns", "scenario")
    if target.suffix.lower() != ".toml" or target.is_dir():
        raise InputError(f"found {str(path)!r}; give the name of a file that ends in .toml", "path")
    with source_of(scenario) as source:
        target.parent.mkdir(parents=True, exist_ok=True)
        source.save(target, prefix=f"{target.stem}.")


@contextmanager
def source_of(scenario: Study) -> Iterator[Source]:
    """A source that reads back as `scenario`. Any weights that it names last only as long as the block."""
    if (source := Source.behind(scenario)) is not None:
        yield source
        return
    if not scenario.origin:
        raise InputError("this scenario has no file, so it cannot be stored; make it with `jaxacs.load`")
    scenario = with_networks_stored(scenario)
    with tempfile.TemporaryDirectory() as folder:
        source, writer = Source(*scenario.origin), _Writer(Path(folder))
        differences = _differences(source.study, scenario, Field(doc=""), "")
        # Other data may differ only since it was worked out from a value that does, as a TLE's table from the duration.
        written = {path: writer.written(value, field) for path, value, field in differences if _fits(value, field)}
        source = source.changed(written)
        if left := next(_differences(source.study, scenario, Field(doc=""), ""), None):
            raise InputError(f"this was changed in a way that a scenario file cannot hold; {_REMEDY}", left[0])
        yield source


def _differences(read: Any, now: Any, field: Field, path: str) -> Iterator[tuple[str, Any, Field]]:
    """Each path at which they differ, with what is there `now`."""
    if isinstance(now, Model) and type(read) is type(now) and not isinstance(field, Stored):
        for name, inner in declared(now).items():
            yield from _differences(getattr(read, name), getattr(now, name), inner, f"{path}.{name}".lstrip("."))
    elif isinstance(read, Mapping) and isinstance(now, Mapping) and _goes_by_entry(read, now, field):
        for name, entry in now.items():
            yield from _differences(read.get(name), entry, Field(doc=""), f"{path}.{name}")
    elif not _are_alike(read, now, field):
        yield path, now, field


def _goes_by_entry(read: Mapping[str, Any], now: Mapping[str, Any], field: Field) -> bool:
    """Whether its entries can be written one by one. A list whose length has changed is written whole."""
    return len(now) == len(read) if isinstance(field, Parts) else isinstance(field, Table) and _extends(now, read)


def _extends(table: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """Whether it begins with the names of the `other`, in their order, which deals out the noise and the draws."""
    return list(table)[: len(other)] == list(other)


def _names(choice: Choice, field: Field) -> str | list[str]:
    """All that a dispersion may draw; or else the one that is picked, though a drawn pick still lists the others."""
    return list(choice.options) if isinstance(field, Number) else choice.name


def _are_alike(read: Any, now: Any, field: Field) -> bool:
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


def _fits(value: Any, field: Field) -> bool:
    """Whether a scenario file can hold it."""
    return not isinstance(field, Stored) or isinstance(value, Weights | None)


class _Writer:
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
        table, usual = {"type": model.type} if model.type else {}, defaults(type(model))
        for name, field in declared(model).items():
            value = getattr(model, name)
            is_default = value is None or (name in usual and usual[name] is not None and _is(value, usual[name], field))
            if _fits(value, field) and not is_default:
                table[name] = self.written(value, field)
        return table


def _is(value: Any, default: Any, field: Field) -> bool:
    return _are_alike(value, field.convert(default), field)
