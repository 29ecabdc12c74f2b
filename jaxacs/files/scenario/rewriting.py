"""The text of a scenario that was changed in Python: its file's, with each value that now differs."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from jaxacs.core.errors import InputError
from jaxacs.core.modelling.fields import Field, Parts, Stored, Table, declared
from jaxacs.core.modelling.model import Model
from jaxacs.files.scenario.networks import with_networks_stored
from jaxacs.files.scenario.source import Source
from jaxacs.files.scenario.writing import Writer, are_alike, fits_in_a_file
from jaxacs.studies.study import Study
from jaxacs.studies.sweep.table import Swept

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
        source, writer = Source(*scenario.origin), Writer(Path(folder))
        differences = _differences(source.study, scenario, Field(doc=""), "")
        # Other data may differ only since it was worked out from a value that does, as a TLE's table from the duration.
        written = {
            path: writer.written(value, field) for path, value, field in differences if fits_in_a_file(value, field)
        }
        source = source.changed(written)
        if left := next(_differences(source.study, scenario, Field(doc=""), ""), None):
            raise InputError(f"this was changed in a way that a scenario file cannot hold; {_REMEDY}", left[0])
        yield source


def _differences(read: Any, now: Any, field: Field, path: str) -> Iterator[tuple[str, Any, Field]]:
    """Each path at which they differ, with what is there `now`."""
    is_whole = isinstance(field, Stored) or isinstance(now, Swept)  # which may have been typed as a bare list
    if isinstance(now, Model) and type(read) is type(now) and not is_whole:
        for name, inner in declared(now).items():
            yield from _differences(getattr(read, name), getattr(now, name), inner, f"{path}.{name}".lstrip("."))
    elif isinstance(read, Mapping) and isinstance(now, Mapping) and _goes_by_entry(read, now, field):
        for name, entry in now.items():
            yield from _differences(read.get(name), entry, Field(doc=""), f"{path}.{name}")
    elif not are_alike(read, now, field):
        yield path, now, field


def _goes_by_entry(read: Mapping[str, Any], now: Mapping[str, Any], field: Field) -> bool:
    """Whether its entries can be written one by one. A list whose length has changed is written whole."""
    return len(now) == len(read) if isinstance(field, Parts) else isinstance(field, Table) and _extends(now, read)


def _extends(table: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """Whether it begins with the names of the `other`, in their order, which deals out the noise and the draws."""
    return list(table)[: len(other)] == list(other)
