"""From the tables of a scenario file to models, as their fields declare."""

import importlib
import inspect
import math
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from jaxacs.core.errors import InputError, located, shown, unknown
from jaxacs.core.modelling import fields
from jaxacs.core.modelling.annotations import annotation_of, as_annotated, as_choice
from jaxacs.core.modelling.fields import GAIN, INHERITED, NAMES, Field, Role, Scope, attribute_of, declared, defaults
from jaxacs.core.modelling.forms import DIRECTION, INERTIA, PER_AXIS, QUATERNION, VECTOR, Choice, as_array
from jaxacs.core.modelling.model import Model, as_table, assign, find, owner_of, unit_at
from jaxacs.core.timing.signals import Signal
from jaxacs.files.input_warnings import collected
from jaxacs.files.plugins.catalogue import needs_type, types_of
from jaxacs.files.scenario.epochs import CALENDAR_UNITS, calendar_numbers
from jaxacs.files.scenario.examples import BUNDLED, bundled
from jaxacs.files.scenario.inertia import is_by_name, read_inertia
from jaxacs.files.units import numbers, to_si
from jaxacs.files.units.bare import unit_warning
from jaxacs.files.units.roles import role_at, role_of
from jaxacs.flight.guidance.directions import Direction
from jaxacs.simulation.checks.across_tables import MAX_ENTRIES
from jaxacs.simulation.scenario import Scenario
from jaxacs.studies.study import Study
from jaxacs.studies.sweep.table import Swept

FORMAT_VERSION = 1
_LARGEST = 1e150
# A spread is a difference, of which neither decibels nor the calendar say anything.
_SPREADS = {GAIN: "", **dict.fromkeys(CALENDAR_UNITS, "s")}
_WHOLE = re.compile(r" *[+-]?[0-9]{1,18} *")


class Parser:
    """Reads one scenario. `files` then holds the file that each stored field named, by dotted path."""

    def __init__(self, folder: Path, scenario: Study | None = None) -> None:
        self.folder = folder
        self.files: dict[tuple[str, ...], Path] = {}
        self.warnings: list[tuple[str, str]] = []
        self._reads_files = True
        self.scenario: Any = scenario
        self.unphysical = scenario is not None and scenario.spacecraft.allow_unphysical_inertia

    def study(self, document: Mapping[str, Any]) -> Study:
        tables = dict(document)
        version = tables.pop("format_version", FORMAT_VERSION)
        if version != FORMAT_VERSION:
            found = f"found {version!r}, but this release reads version {FORMAT_VERSION}"
            raise InputError(f"{found}; upgrade jaxacs", "format_version")
        _require_keys(Study, tables)
        spacecraft = tables["spacecraft"]
        self.unphysical = isinstance(spacecraft, Mapping) and spacecraft.get("allow_unphysical_inertia") is True
        required = {
            name: self._entry(Study, name, tables, (), "") for name in declared(Study) if name not in defaults(Study)
        }
        self.scenario = Study(**required)
        # In the order declared, since a table's units and paths depend on those before it.
        for name, field in declared(Study).items():
            if name == "truth":
                self.scenario = self.scenario.dated()
                self.scenario.validate()
            if name in tables and name not in required:
                self.scenario = self.scenario.replaced(name, field.convert(self._entry(Study, name, tables, (), "")))
        if self.scenario.telemetry and "mode" not in tables.get("train", ()):
            self.scenario = assign(self.scenario, "train.mode", "supervised")
        self.scenario = self.scenario.dated()
        self.scenario.validate()
        return self.scenario.replaced("input_warnings", tuple(self.warnings))

    def value_at(self, path: str, raw: Any) -> Any:
        """What the scenario that it was given would hold at `path`, had its file said `raw` there. It reads no file."""
        (owner, keys), field = owner_of(self.scenario, path), find(self.scenario, path).field
        self._reads_files = False
        try:
            if isinstance(owner, Model):
                inherited = unit_at(self.scenario, ".".join(keys[:-1])) if keys[:-1] else ""
                value = self._entry(type(owner), keys[-1], as_table(owner) | {keys[-1]: raw}, keys[:-1], inherited)
            elif isinstance(field, fields.Part):
                value = self._model(field.family, raw, keys, unit_at(self.scenario, path))
            else:
                value = self._value(field, raw, keys, unit_at(self.scenario, path))
        except InputError as error:
            error.path = error.path if len(keys) == 1 else error.path.removeprefix(keys[-1]).lstrip(".")
            raise
        return field.convert(value)

    def _model(self, family: Any, raw: Any, keys: tuple[str, ...], unit: str, default: Any = None) -> Model:
        if isinstance(raw, str) and family == Direction:
            raw = {"type": raw}
        if family is Swept and not isinstance(raw, Mapping):
            raw = {"values": raw}
        if not isinstance(raw, Mapping):
            hint = "a table of named entries, not a list" if isinstance(raw, list) else "a table"
            raise InputError(f"found {shown(raw)}; give {hint}, as in [{'.'.join(keys)}]")
        cls, given = family, dict(raw)
        if needs_type(family):
            kinds = types_of(family)
            kind = as_choice(given.pop("type", default.type if default else None), kinds)
            if kind is None:
                raise InputError(f"is missing; choose from: {', '.join(kinds)}", "type")
            if not isinstance(kind, str) or kind not in kinds:
                raise InputError(f"{unknown('type', kind, kinds).message}. A type of your own needs --plugin", "type")
            cls = kinds[kind]
        if inspect.isabstract(cls):
            missing = ", ".join(sorted(cls.__abstractmethods__))
            raise InputError(f"the class {cls.__name__} is incomplete; give it the method {missing}", "type")
        _require_keys(cls, given)
        names = (name for name in declared(cls) if name in given)
        return cls(**{attribute_of(name): self._entry(cls, name, given, keys, unit) for name in names})

    def _entry(self, cls: Any, name: str, table: Mapping[str, Any], keys: tuple[str, ...], inherited: str) -> Any:
        field, raw, keys = declared(cls)[name], table[name], (*keys, name)

        def unit(key: str) -> str:
            if callable(field.unit):
                return field.unit(Scope(self.scenario, table, key))
            if field.unit != INHERITED:
                return field.unit
            return _SPREADS.get(inherited, inherited) if name == "std" else inherited

        if isinstance(field, fields.Table):
            with located(name):
                return self._table(field, raw, keys, unit)
        own_unit = unit(name)
        with located(name):
            if isinstance(field, fields.Part):
                return self._model(field.family, raw, keys, own_unit, defaults(cls).get(name))
            if isinstance(field, fields.Stored):
                with collected() as warnings:
                    data = self._stored(field, raw, keys, {key: table.get(key) for key in field.options})
                self._note(keys, *warnings)
                return data
            raw = _unquoted(raw, cls, name)
            if isinstance(field, fields.Setting):
                has_unit = isinstance(raw, str) and annotation_of(cls, name) in (float, float | None)
                self._note(keys, unit_warning(raw, own_unit, ".".join(keys)))
                raw = as_annotated(cls, name, to_si(raw, own_unit) if has_unit else raw)
                # The quotient of two settings, such as a window and a period, must not overflow.
                if isinstance(raw, float) and 0 < abs(raw) < math.inf and not 1 / _LARGEST <= abs(raw) <= _LARGEST:
                    raise InputError(f"found {raw:g}; give a size from {1 / _LARGEST:g} to {_LARGEST:g}")
            return self._value(field, raw, keys, own_unit, self._role(cls, table, keys))

    def _role(self, cls: Any, table: Mapping[str, Any], keys: tuple[str, ...]) -> Role:
        """A dispersion's mean and bounds are written as the value that it draws is."""
        name = keys[-1]
        field = declared(cls)[name]
        own = role_of(cls, name, field, table.get("distribution", defaults(cls).get("distribution")))
        if not own and field.unit == INHERITED and keys[:-2] == ("dispersions",):
            return role_at(self.scenario, keys[-2])
        return own

    def _table(self, field: fields.Table, raw: Any, keys: tuple[str, ...], unit: Any) -> dict[str, Any]:
        if isinstance(field, fields.Parts):
            raw = _by_position(raw, field, keys)
        if not isinstance(raw, Mapping):
            raise InputError(f"found {shown(raw)}; give named tables, as in [{'.'.join(keys)}.NAME]")
        if len(keys) == 1 and not field.by_path and len(raw) > MAX_ENTRIES:  # before the time goes into reading them
            raise InputError(f"found {len(raw)} entries; the limit is {MAX_ENTRIES}")
        entries = {}
        for name, entry in _by_path(raw, field) if field.by_path else raw.items():
            with located(f'"{name}"' if "." in name else name):
                if not field.by_path:
                    fields.require_name(name)
                if field.family is None:
                    entries[name] = self._truth(name, entry, (*keys, name))
                elif field.family is float:
                    entries[name] = self._value(fields.PLAIN_NUMBER, entry, (*keys, name), unit(name))
                else:
                    entries[name] = self._model(field.family, entry, (*keys, name), unit(name))
        return entries

    def _truth(self, path: str, raw: Any, keys: tuple[str, ...]) -> Any:
        scenario: Scenario = self.scenario
        field = scenario.variable(path).field
        return field.convert(self._value(field, raw, keys, unit_at(scenario, path), role_at(scenario, path)))

    def _value(self, field: Field, raw: Any, keys: tuple[str, ...], unit: str, role: Role = "") -> Any:
        with collected() as warnings:
            if isinstance(field, fields.Number):
                raw = self._number(field, raw, keys, unit, role)
            else:
                field.check(raw)
        self._note(keys, *warnings)
        return raw

    def _number(self, field: fields.Number, raw: Any, keys: tuple[str, ...], unit: str, role: Role) -> Any:
        if field.family is Signal and field.form is PER_AXIS and _lists_signals(raw):
            raw = {"type": "axes", **dict(zip("xyz", raw, strict=True))}
        if field.family is Signal and isinstance(raw, Mapping):
            return self._model(Signal, raw, keys, unit)
        if unit == NAMES:
            return _names(raw) if field.family is Choice else 0.0
        if unit in CALENDAR_UNITS:
            raw = calendar_numbers(raw, unit)
        value = read_inertia(raw, self.unphysical) if field.form is INERTIA else numbers(raw, unit, role)
        if (
            field.form in (VECTOR, DIRECTION, QUATERNION, INERTIA)
            and _LARGEST < abs(as_array(value)).max(initial=0) < math.inf
        ):
            raise InputError(f"found {shown(raw)}, whose square would overflow; give numbers below {_LARGEST:g}")
        advice = unit_warning(raw, unit, ".".join(keys))
        try:
            field.check(value)
        except InputError as error:
            raise InputError(f"{error.message} ({advice})" if advice else error.message) from None
        self._note(keys, advice)
        return value

    def _note(self, keys: tuple[str, ...], *warnings: str) -> None:
        self.warnings += [(".".join(keys), text) for text in warnings if text]

    def _stored(self, field: fields.Stored, raw: Any, keys: tuple[str, ...], options: Mapping[str, Any]) -> Any:
        reader = importlib.import_module(f"jaxacs.files.readers.{field.reader}")
        if field.inline and (text := _own_lines(raw)):
            try:
                return reader.parse(text, **options)
            except InputError as error:
                raise InputError(str(error)) from None
        if not isinstance(raw, str):
            raise InputError(f"found {shown(raw)}; give a file's path, in quotes")
        if not self._reads_files:
            raise InputError(
                f"found the file {shown(raw)}, and a sweep reads none; give each file a scenario of its own"
            )
        # Unlike Path's own methods, these take any text, such as a name that is too long or an unknown ~user.
        folder, name = (bundled(), raw.removeprefix(BUNDLED)) if raw.startswith(BUNDLED) else (self.folder, raw)
        path = self.files[keys] = folder / os.path.expanduser(name.replace("\\", "/"))  # noqa: PTH111
        if not os.path.isfile(path):  # noqa: PTH113
            raise InputError(
                f"found {shown(raw)}, but there is no file {path}; give its path from the scenario's folder"
            )
        try:
            if field.needs_scenario:
                return reader.read(path, self.scenario, **options)
            return reader.read(path, **options)
        except InputError as error:
            error.file = error.file or str(path)
            raise InputError(str(error)) from None


def _unquoted(raw: Any, cls: Any, name: str) -> Any:
    """A count or a seed may stand in quotes, like any other number."""
    if not (isinstance(raw, str) and _WHOLE.fullmatch(raw)):
        return raw
    field = declared(cls)[name]
    counts = isinstance(field, fields.Setting) and annotation_of(cls, name) in (int, int | None)
    return int(raw) if counts or isinstance(field, fields.Counter) else raw


def _require_keys(cls: Any, given: Mapping[str, Any]) -> None:
    for key in given:
        if key not in declared(cls):
            raise unknown("key", key, declared(cls), key)
    for name, field in declared(cls).items():
        if name not in given and name not in defaults(cls):
            raise InputError(f"is missing; add it. {field.doc}", name)


def _by_position(raw: Any, field: fields.Parts, keys: tuple[str, ...]) -> dict[str, Any]:
    if not isinstance(raw, list) or not all(isinstance(entry, Mapping) for entry in raw):
        example = ", ".join(f"{key} = …" for key in declared(field.family))
        remedy = f"give a list of tables, as in [{{ {example} }}], or a [[{'.'.join(keys)}]] for each"
        raise InputError(f"found {shown(raw)}; {remedy}")
    return field.convert(raw)


def _by_path(raw: Mapping[str, Any], field: fields.Table, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Entries by dotted path, whether or not the user put that path in quotes."""
    for key, entry in raw.items():
        nested = isinstance(entry, Mapping) and entry and "type" not in entry
        nested = nested and not (key.endswith("inertia") and is_by_name(entry))
        if field.family is Swept:
            nested = isinstance(entry, Mapping) and entry and "." not in key and not _is_swept(entry)
        elif field.family is not None:
            nested = nested and all(isinstance(value, Mapping) for value in entry.values())
        if nested:
            yield from _by_path(entry, field, f"{prefix}{key}.")
        else:
            yield prefix + key, entry


def _is_swept(table: Mapping[str, Any]) -> bool:
    """Whether it gives values, rather than leading to paths that do."""
    return "count" in table or "values" in table or {"low", "high"} <= table.keys()


def _own_lines(raw: Any) -> str:
    """The text that stands in place of a file's name, as a list of lines or as one string; empty if it is a name."""
    text = "\n".join(raw) if isinstance(raw, list) and all(isinstance(line, str) for line in raw) else raw
    return text if isinstance(text, str) and (isinstance(raw, list) or "\n" in text or text.count(" ") > 8) else ""


def _lists_signals(raw: Any) -> bool:
    return isinstance(raw, list) and len(raw) == 3 and any(isinstance(item, Mapping) for item in raw)


def _names(raw: Any) -> Choice:
    if not isinstance(raw, list) or not all(isinstance(name, str) for name in raw):
        raise InputError(f"found {shown(raw)}; give a list of names, in quotes")
    return Choice(tuple(raw), 0)
