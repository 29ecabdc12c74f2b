"""Reading `[sweep]`: the paths that each entry matches, and its values as those paths hold them."""

import functools
import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxacs.core.errors import InputError, located, shown, unknown
from jaxacs.core.modelling.annotations import annotation_of
from jaxacs.core.modelling.as_written import thawed
from jaxacs.core.modelling.fields import (
    Field,
    Number,
    Part,
    Pick,
    Setting,
    Stored,
    attribute_of,
    declared,
    defaults,
)
from jaxacs.core.modelling.forms import Choice, as_array
from jaxacs.core.modelling.metric import Display
from jaxacs.core.modelling.model import Model, find, owner_of, unit_at, walk
from jaxacs.files.plugins.catalogue import types_of
from jaxacs.files.scenario.parser import Parser
from jaxacs.files.scenario.writing import Writer, is_default
from jaxacs.files.units import split_quantity
from jaxacs.files.units.written import unit_of
from jaxacs.simulation.description import NOMINAL, TRUTH, Description
from jaxacs.studies.study import Study
from jaxacs.studies.sweep.grid import Grid, Parameter, ParameterLevel
from jaxacs.studies.sweep.table import Swept

_TYPE = ".type"
_TABLES = (
    *(name for name in declared(Description) if name != "truth"),
    "dispersions",
    "requirements",
    "margins",
    "tune",
)
_OF_THE_NOISE = ("simulation.seed", "simulation.case")
_REDEFINING = re.compile(
    r"(requirements|indices)\.[^.]+(\.(metric|side|interpretation|controllers|type|column|statistic))?"
)
_EXAMPLE = """[sweep]
"actuators.w*.max_torque" = { low = "5 mN*m", high = "40 mN*m", count = 8 }"""


def with_sweep(study: Study, table: Mapping[str, Any]) -> Study:
    """With this `[sweep]`, as a file would give it, in place of its own."""
    return study.set("sweep", Parser(Path(), study).value_at("sweep", thawed(table)))


def grid_of(study: Study) -> Grid:
    if not study.sweep:
        raise InputError(f"is missing; add a table such as\n{_EXAMPLE}", "sweep")
    return read_sweep(study)[0]


def read_sweep(study: Study) -> tuple[Grid, list[tuple[str, str]]]:
    """Its grid, once each value that was typed is known to suit its paths, and the warnings of how they are written."""
    parameters, warnings, owners = [], [], dict[str, str]()
    for name, swept in study.sweep.items():
        with located(f'sweep."{name}"'):
            reader = _ParameterReader(study, name, swept)
            parameters.append(parameter := reader.parameter())
            _check_values(parameter)
            for path in parameter.paths:
                if (first := owners.setdefault(path.removeprefix(NOMINAL), name)) != name:
                    raise InputError(f'{path} is swept by "{first}" too; keep one of the two')
        warnings += [(f'sweep."{name}"', text) for _, text in reader.parser.warnings[:1]]
    return Grid(study, parameters), warnings


def _check_values(parameter: Parameter) -> None:
    if parameter.ends is None:
        values = [repr(level.value) for level in parameter.levels]
        if len(set(values)) < len(values):
            repeated = next(level for place, level in enumerate(parameter.levels) if values[place] in values[:place])
            raise InputError(f"found {shown(repeated.written)} twice; list each value once")
        return
    low, high = (end.value for end in parameter.ends)
    if isinstance(low, str | bool) or isinstance(high, str | bool):
        raise InputError("this is no number, so it has no range; list its values")
    if np.ndim(low) and np.ndim(high) and np.shape(low) != np.shape(high):
        raise InputError(f"found {high}; give it the shape of low, {low}", "high")
    if np.any(np.less(high, low)) or np.all(np.equal(high, low)):
        found = f"found {shown(parameter.ends[1].written)}, which is not above low = {shown(parameter.ends[0].written)}"
        raise InputError(f"{found}; swap or correct them", "high")
    if parameter.swept.scale == "log" and np.any(np.less_equal(low, 0)):
        raise InputError(f'found {low}; give a bound above 0, or scale = "linear"', "low")


class _ParameterReader:
    """Reads the values of one entry."""

    def __init__(self, study: Study, name: str, swept: Swept) -> None:
        self._study, self._name, self._swept, self.parser = study, name, swept, Parser(Path(), study)
        self._prefix = next((prefix for prefix in (TRUTH, NOMINAL) if name.startswith(prefix)), "")
        self._paths = _matches(study, name.removeprefix(self._prefix))
        for path in self._paths:
            _require_sweepable(study, path, self._prefix)

    def parameter(self) -> Parameter:
        first = self._paths[0]
        is_number = not first.endswith(_TYPE) and isinstance(find(self._study, first).field, Number)
        paths = tuple(self._prefix + path for path in self._paths)
        return Parameter(self._name, self._swept, paths, self._unit, not is_number, self._read, self._at)

    @functools.cached_property
    def _unit(self) -> Display | str:
        """The first that any of its values was typed in, or else SI."""
        first, swept = self._paths[0], self._swept
        unit = "" if first.endswith(_TYPE) else unit_at(self._study, first)
        texts = (one for one in jax.tree.leaves((swept.values, swept.low, swept.high)) if isinstance(one, str))
        typed = next((text for text in texts if (parts := split_quantity(text)) and parts[1]), None)
        return unit_of(typed, unit) if unit and typed else unit

    def _read(self, written: Any) -> ParameterLevel:
        written, held, changes = thawed(written), {}, {}
        for path in self._paths:
            if path.endswith(_TYPE):
                owner = path.removesuffix(_TYPE)
                held[owner] = _retyped(self._study, owner, written)
                changes[owner] = _as_written(held[owner], find(self._study, owner).field)
            else:
                place = TRUTH + path if self._prefix == TRUTH else path
                held[place], changes[place] = self.parser.value_at(path, written), written
        value = _plain(next(iter(held.values())), written)
        if self._prefix == NOMINAL:  # the vehicle would follow, wherever it has no truth of its own
            for path in (path for path in self._paths if path not in self._study.truth):
                true, field = find(self._study.actual(), path)
                held[TRUTH + path], changes[TRUTH + path] = true, _as_written(true, field)
        return ParameterLevel(value, written, held, changes)

    def _at(self, value: Any, digits: int) -> ParameterLevel:
        def written(number: Any) -> Any:
            if np.ndim(number):
                return list(map(written, number))
            if isinstance(self._unit, Display):
                return f"{number * self._unit.scale:.{digits}g} {self._unit.name}"
            return round(number) if self._is_whole else float(f"{number:.{digits}g}")

        return self._read(written(value))

    @property
    def _is_whole(self) -> bool:
        owner, keys = owner_of(self._study, self._paths[0])
        is_setting = isinstance(find(self._study, self._paths[0]).field, Setting)
        return is_setting and annotation_of(type(owner), attribute_of(keys[-1])) in (int, int | None)


def _as_written(held: Any, field: Field) -> Any:
    return thawed(Writer(Path()).written(held, field))


def _plain(held: Any, written: Any) -> Any:
    """For a table of results: numbers in SI, and anything else as text."""
    if isinstance(held, Choice):
        return held.name if isinstance(written, str) else json.dumps(written, ensure_ascii=False)
    if isinstance(held, Model | tuple):
        return written if isinstance(written, str) else json.dumps(written, ensure_ascii=False, default=str)
    if isinstance(held, str | int):
        return held
    array = as_array(held)
    is_by_moments = array.ndim == 2 and isinstance(written, list) and not isinstance(written[0], list)
    return (np.diagonal(array) if is_by_moments else array).tolist()


def _matches(study: Study, pattern: str) -> list[str]:
    """A `*` stands for any part of one name."""
    if "*" not in pattern:
        return [pattern]
    wanted = re.compile("[^.]*".join(map(re.escape, re.split(r"\*++", pattern))))
    if pattern.count("*") > 4 or not (found := [path for path in _paths_in(study) if wanted.fullmatch(path)]):
        raise InputError(
            "it matches no value of this scenario; `jaxacs check` lists the names, and * stands for part of one"
        )
    return found


def _paths_in(owner: Any, above: str = "") -> Iterator[str]:
    if isinstance(owner, Model):
        yield from [above + "type"] if owner.type else []
        inner = {name: getattr(owner, name) for name, field in declared(owner).items() if not isinstance(field, Stored)}
    else:
        inner = owner if isinstance(owner, Mapping) else {}
    for name, value in inner.items():
        yield above + name
        yield from _paths_in(value, f"{above}{name}.")


def _require_sweepable(study: Study, path: str, prefix: str) -> None:
    table = path.partition(".")[0]
    if table == "monte_carlo" or path in _OF_THE_NOISE:
        raise InputError("every design meets the same cases and the same noise, so this cannot be swept; remove it")
    if table not in _TABLES:
        raise unknown("table", table, _TABLES)
    if _REDEFINING.fullmatch(path):
        raise InputError("this changes what a column of the results means; give each value an entry of its own there")
    if prefix:
        study.variable(path)
    if prefix == NOMINAL and isinstance(find(study, path).value, Model | None):
        raise InputError(f"{path} holds no number for the vehicle to keep; give it one")
    field = find(study, path.removesuffix(_TYPE)).field
    if not isinstance(field, Number | Pick | Setting | Part) or path == "simulation":
        raise InputError(f"{path} cannot be swept; name a number, a name, a setting or the table of one model")


def _retyped(study: Study, path: str, kind: Any) -> Model:
    """The model at `path` as one of another type, with those of its keys that the new type has."""
    model, field = find(study, path)
    kinds = types_of(field.family) if isinstance(field, Part) else {}
    if not isinstance(kind, str) or kind not in kinds:
        raise unknown("type", kind, kinds)
    cls, kept = kinds[kind], {}
    for name, own in declared(cls).items():
        old = declared(model).get(name) if model else None
        if old and old.unit == own.unit and (value := getattr(model, name)) is not None:
            kept |= {} if is_default(model, name) and name in defaults(cls) else {attribute_of(name): value}
        elif name not in defaults(cls):
            remedy = f'sweep "{path}" instead, with a whole table for each value'
            raise InputError(f"the type {kind!r} needs {name}, which {path} does not give; {remedy}")
    retyped = cls(**kept)
    for above, part in walk(retyped, path):
        for name, own in declared(part).items():
            if isinstance(own, Stored) and getattr(part, name) is not None:
                raise InputError(f"{above}.{name} is a file, and a sweep reads none; give each type a scenario")
    return retyped
