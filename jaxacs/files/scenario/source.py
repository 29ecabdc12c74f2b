"""A scenario as the user wrote it: found, changed by path with its comments kept, parsed, and saved."""

from __future__ import annotations

import datetime
import re
import shutil
import weakref
from collections.abc import Mapping, MutableMapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np
import tomlkit
from tomlkit.items import AoT, InlineTable

from jaxacs.core.errors import InputError, located, shown, warn_of
from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.modelling.attitude import ANGLES
from jaxacs.core.modelling.forms import QUATERNION, Choice, as_array
from jaxacs.core.modelling.metric import Units
from jaxacs.files.scenario.examples import find_scenario
from jaxacs.files.scenario.parser import FORMAT_VERSION, Parser
from jaxacs.files.scenario.sweeps import read_sweep
from jaxacs.files.scenario.toml import tables_of, tidied
from jaxacs.files.text import atomically, read_text, write_text
from jaxacs.files.units.written import written_units
from jaxacs.simulation.description import Provenance
from jaxacs.simulation.plugins.errors import plugin_errors
from jaxacs.simulation.scoring.metrics import metrics_of
from jaxacs.studies.study import Study
from jaxacs.studies.warning_checks import study_warnings

MAX_MEGABYTES = 2
# Tables whose keys are themselves dotted paths.
_BY_PATH = (("dispersions",), ("truth",), ("sweep",), ("tune", "parameters"), ("train", "parameters"))
# By the identity of its study, which it keeps alive.
_read: weakref.WeakValueDictionary[int, Source] = weakref.WeakValueDictionary()


@dataclass(frozen=True)
class Source:
    """TOML text, the `name` that errors call it by, and the `folder` that its files are relative to.

    `changes` has the paths at which it is no longer as its file has it.
    """

    text: str
    name: str
    folder: Path
    changes: tuple[str, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "text", tidied(self.text))

    @staticmethod
    def open(scenario: str | PathLike[str]) -> Source:
        """A scenario file, or a bundled example by name."""
        path = find_scenario(scenario)
        return Source(read_text(path, MAX_MEGABYTES), str(scenario), path.absolute().parent)

    @staticmethod
    def behind(study: Study) -> Source | None:
        """The one that this very study was read from, if it is still at hand."""
        return _read.get(id(study))

    @cached_property
    def tables(self) -> dict[str, Any]:
        with located(file=self.name):
            return tables_of(self.text)

    @property
    def study(self) -> Study:
        return self._parsed[0]

    @property
    def files(self) -> dict[tuple[str, ...], Path]:
        """The data files that it names, by the keys that lead to each name."""
        return self._parsed[1]

    @cached_property
    def units(self) -> Units:
        """What its metrics and limits are shown in."""
        return units_as_written(self.study)

    def changed(self, changes: Mapping[str, Any]) -> Source:
        """A copy with each value, as a file would give it, at its dotted path. None removes the key."""
        if not changes:
            return self
        _ = self.tables  # so that a syntax error is reported in the usual way
        self = replace(self, changes=(*self.changes, *(path.replace('"', "") for path in changes)))
        # tomlkit misplaces a table's heading under a dotted key, so what it writes is read back. At worst, comments go.
        for inline in (False, True):
            document = tomlkit.parse(self.text)
            for path, value in changes.items():
                with located(path, file=self.name):
                    _put(document, path, _plain(value), inline)
            if _says(text := tomlkit.dumps(document), meant := document.unwrap()):
                return replace(self, text=text)
        return replace(self, text=tomlkit.dumps(meant))

    def portable(self, folder: Path | None = None, prefix: str = "") -> tuple[str, dict[str, Path]]:
        """The text with its format version, and the data files to copy beside it, under the names that it uses.

        A file that already lies in `folder` keeps its name, and needs no copy. With a `prefix` for their names all
        are copied, so that two scenarios in one folder share none.
        """
        names, copies = {}, {}
        for keys, path in self.files.items():
            name = re.sub(r"[^\w.-]", "_", prefix + ".".join(keys) + path.suffix)
            in_place = not prefix and folder is not None and path.resolve().parent == folder.resolve()
            name = path.resolve().name if in_place else name
            while not in_place and name.lower() in map(str.lower, copies):  # as for the controllers "a b" and "A_b"
                name = f"_{name}"
            names[".".join(keys)] = name
            copies |= {} if in_place else {name: path}
        version = "" if "format_version" in self.tables else f"format_version = {FORMAT_VERSION}\n\n"
        return version + self.changed(names).text, copies

    def save(self, path: Path, moving_to: Path | None = None, prefix: str = "") -> None:
        """Write it with copies of its data files beside it, so that it runs from anywhere.

        They may all be `moving_to` another folder, where some of the data files already lie.
        """
        text, copies = self.portable(moving_to or path.parent, prefix)
        for name, original in copies.items():
            with atomically(path.parent / name) as temporary:
                shutil.copyfile(original, temporary)
        write_text(path, text)

    @cached_property
    def _parsed(self) -> tuple[Study, dict[tuple[str, ...], Path]]:
        parser = Parser(self.folder)
        with located(file=self.name):
            if not self.tables:
                raise InputError("it is empty, or all comments; for a scenario to start from, run `jaxacs examples`")
            try:
                study = parser.study(self.tables)
                study = study.replaced("input_warnings", (*study.input_warnings, *read_sweep(study)[1]))
            except RecursionError:
                raise InputError("its lists or tables are nested too deeply; flatten them") from None
        origin = Provenance((self.text, self.name, self.folder, self.changes))
        study = study.replaced("changed", Provenance(self.changes)).replaced("origin", origin)
        _read[id(study)] = self
        return study, parser.files


def units_as_written(study: Study) -> Units:
    """What its metrics and limits are shown in: the units of its file, where that has any."""
    metrics = {name: accumulator.unit for name, accumulator in metrics_of(study).items()}
    limited = {name: requirement.metric for name, requirement in study.requirements.items()}
    return written_units(tables_of(study.origin[0]) if study.origin else {}, metrics, limited)


def load(scenario: str | PathLike[str], overrides: Mapping[str, Any] | None = None) -> Study:
    """Read a scenario.

    Args:
        scenario: A TOML file, or the name of a bundled example.
        overrides: Values by dotted path, as the file would give them, units included. None removes a key.
    """
    with plugin_errors():
        study = Source.open(scenario).changed(overrides or {}).study
    warn_of(study_warnings(study))
    return study


def parse_assignment(assignment: str) -> tuple[str, Any]:
    """The path and value of `PATH=VALUE`. The value is TOML, or else text such as `10 deg`."""
    path, equals, text = (part.strip() for part in assignment.partition("="))
    if not (path and equals and text):
        raise InputError(f"found {assignment!r}; give PATH=VALUE, such as simulation.duration=100", "--set")
    try:
        return path, tables_of(tidied(f"value = {text}"))["value"]
    except InputError:
        return path, text


def _plain(value: Any) -> Any:
    """`value` in the types that TOML has."""
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Choice):
        return value.name
    if isinstance(value, PathLike):
        return str(value)
    if isinstance(value, str | bool | datetime.date | datetime.time | None):
        return value
    return np.asarray(value if np.isscalar(value) or hasattr(value, "dtype") else as_array(value)).tolist()


def _says(text: str, meant: Mapping[str, Any]) -> bool:
    try:
        return tables_of(text) == meant
    except InputError:
        return False


def _put(document: MutableMapping[str, Any], path: str, value: Any, inline: bool) -> None:
    table, rest, trail = document, path.replace('"', ""), ()
    while True:
        present = [key for key in table if rest == key or rest.startswith(f"{key}.")]
        key = max(present, key=len) if present else rest if trail in _BY_PATH else rest.partition(".")[0]
        if key == rest:
            break
        if key not in table:
            if value is None:
                return
            table[key] = tomlkit.inline_table() if inline or isinstance(table, InlineTable) else {}
        table, rest, trail = table[key], rest[len(key) + 1 :], (*trail, key)
        if _lists_tables(table):
            key, _, rest = rest.partition(".")
            position = _position(key, table, trail)
            if not rest:
                return _put_entry(table, position, value)
            table, trail = table[position], (*trail, key)
        if not isinstance(table, MutableMapping):
            raise InputError(f"{'.'.join(trail)} is a single value here; set the whole of it")
    if value is None or (value == {} and trail in _BY_PATH and key in table):  # TOML has no word for None
        table.pop(key, None)
        return
    _keep_one_attitude(table, key)
    # An inline table that became a heading would move behind its neighbours, and their order can matter.
    inline |= trail in _BY_PATH or any(isinstance(one, InlineTable) for one in (table, table.get(key)))
    table[key] = _inline(value) if trail and inline else value


def _lists_tables(value: Any) -> TypeGuard[list[Any]]:
    return isinstance(value, list) and all(isinstance(entry, Mapping) for entry in value)


def _position(key: str, tables: list[Any], trail: tuple[str, ...]) -> int:
    if key not in map(str, range(len(tables))):
        found = f"{'.'.join(trail)} has no entry {key!r}, in a list of {len(tables)} that counts from 0"
        raise InputError(f"{found}; name one that it has, or set the whole list")
    return int(key)


def _put_entry(tables: list[Any], position: int, value: Any) -> None:
    if value is None:
        del tables[position]
    elif isinstance(value, Mapping):
        del tables[position]  # tomlkit 0.13 cannot assign to an entry of [[tables]]
        tables.insert(position, value if isinstance(tables, AoT) else _inline(value))
    else:
        raise InputError(f"found {shown(value)}; give a table, or name one of its keys")


def _inline(value: Any) -> Any:
    if value and _lists_tables(value):
        array = tomlkit.array()
        array.extend(map(_inline, value))
        return array
    if not isinstance(value, Mapping):
        return value
    inline = tomlkit.inline_table()
    inline.update({key: _inline(entry) for key, entry in value.items()})
    return inline


def _keep_one_attitude(table: MutableMapping[str, Any], key: str) -> None:
    """Before one form of an attitude is set, take the other out of its way."""
    if key == "quaternion":
        for angle in ANGLES:
            table.pop(angle, None)
    elif key in ANGLES and "quaternion" in table:
        quaternion = as_array(list(table.pop("quaternion")))
        QUATERNION.require_shape(quaternion.shape)
        table.update(zip(ANGLES, map(float, Quaternion.from_wxyz(quaternion).to_roll_pitch_yaw()), strict=True))
