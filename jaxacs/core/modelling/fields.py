"""Declaring a model's fields. Validation, unit conversion, dispersion and the reference all read these."""

from __future__ import annotations

import dataclasses
import keyword
import math
import re
import weakref
from collections import OrderedDict
from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass
from types import MappingProxyType
from typing import Any, Literal, NamedTuple, TypeAlias

import equinox as eqx
import numpy as np

from jaxacs.core.errors import InputError, shown
from jaxacs.core.modelling.forms import SCALAR, Choice, Form, as_array
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.numerics import is_concrete

INHERITED = "inherited"
"""The unit of a field that takes it from the field its model stands in, as a signal's amplitude does."""


GAIN = "ratio"
"""The unit of a plain factor on an amplitude, which alone may be given in decibels."""


NAMES = "names"
"""The unit of a value that is a name rather than a number."""


Role = Literal[
    "deviation", "half_width", "spread", "limit", "requirement", "latitude", "longitude", "right_ascension", ""
]
"""What a number is, beyond its unit. That decides what may be written with it, such as a σ, a ± or a hemisphere.

A `spread` is a standard deviation if its model's `distribution` is normal, and otherwise a half width.
"""


class Scope(NamedTuple):
    """What decides a unit that depends on other input: the scenario, the table as typed, an entry's name."""

    scenario: AnyScenario
    table: Mapping[str, Any]
    key: str


Unit: TypeAlias = str | Callable[[Scope], str]


@dataclass(frozen=True)
class Bounds:
    """Limits on every element of a value: `min` and `max` are allowed, `above` and `below` are not."""

    min: float | None = None
    max: float | None = None
    above: float | None = None
    below: float | None = None

    @property
    def interval(self) -> tuple[float, float]:
        low = next((limit for limit in (self.min, self.above) if limit is not None), -math.inf)
        return low, next((limit for limit in (self.max, self.below) if limit is not None), math.inf)

    def __str__(self) -> str:
        limits = {"at least": self.min, "above": self.above, "at most": self.max, "below": self.below}
        return " and ".join(f"{words} {limit:,.10g}" for words, limit in limits.items() if limit is not None)

    def admit(self, array: np.ndarray) -> np.ndarray:
        low, high = self.interval
        return (array >= low) & (array <= high) & (array != self.above) & (array != self.below)

    def check(self, value: Any) -> None:
        array = np.asarray(as_array(value))  # JAX would trace a comparison, within the caller's own jit
        if not np.isfinite(array).all():
            raise InputError(f"found {array.tolist()}; give finite numbers")
        if not self.admit(array).all():
            raise InputError(f"found {np.asarray(value).tolist()}; it must be {self}")


@dataclass(frozen=True, kw_only=True)
class Field:
    doc: str
    unit: Unit = ""
    role: Role = ""

    def convert(self, value: Any) -> Any:
        """`value` as the model holds it."""
        return value

    def check(self, value: Any) -> None:
        """Refuse a value that this field cannot take."""

    def declare(self, default: Any = MISSING, *, static: bool = False) -> Any:
        # A factory, because dataclasses refuse lists and arrays as plain defaults.
        factory = {} if default is MISSING else {"default_factory": lambda: default}
        return eqx.field(
            converter=lambda value: None if value is None else self.convert(value),
            static=static,
            kw_only=True,
            metadata={"jaxacs": self},
            **factory,
        )


@dataclass(frozen=True, kw_only=True)
class Number(Field):
    """Array leaves, which can be dispersed, tuned and differentiated. With `family`, a model may stand in."""

    form: Form
    bounds: Bounds
    family: type | None = None

    def convert(self, value: Any) -> Any:
        if self.family and isinstance(value, self.family):
            return value
        array = as_array(value)
        self.form.require_shape(array.shape)
        return self.form.hold(array)

    def check(self, value: Any) -> None:
        if self.family and isinstance(value, self.family):
            return
        array = as_array(value)
        self.form.require_shape(array.shape)
        if is_concrete(array):
            self.bounds.check(array)
            self.form.check(np.asarray(array))


@dataclass(frozen=True, kw_only=True)
class Setting(Field):
    """Structure, of the annotated type: changing it compiles a new loop."""

    bounds: Bounds

    def convert(self, value: Any) -> Any:
        return tuple(value) if isinstance(value, list) else value

    def check(self, value: Any) -> None:
        if self.bounds != Bounds():
            self.bounds.check(value)


@dataclass(frozen=True, kw_only=True)
class Counter(Field):
    """A 32-bit whole number that can change without recompiling, such as a seed; or a `table` of them."""

    table: tuple[int, ...] = ()

    def convert(self, value: Any) -> Any:
        return np.asarray(value, np.uint32)[()] if isinstance(value, int | np.integer | list | np.ndarray) else value

    def check(self, value: Any) -> None:
        if is_concrete(value):
            numbers = np.asarray(value, object)
            whole = all(isinstance(one, int | np.integer) and not isinstance(one, bool) for one in numbers.flat)
            if not whole or numbers.shape not in ((), self.table):
                table = f", or a table of them with the shape {self.table}" if self.table else ""
                raise InputError(f"found {shown(value)}; give a whole number from 0 to {2**32 - 1:,}{table}")
            if wrong := [one for one in numbers.flat if not 0 <= one < 2**32]:
                raise InputError(f"found {shown(int(wrong[0]))}; it must be {Bounds(min=0, max=2**32 - 1)}")


@dataclass(frozen=True, kw_only=True)
class Pick(Field):
    """The name of an entry in one of the scenario's tables, which a `choice` dispersion can draw."""

    table: str
    unit: Unit = NAMES

    def convert(self, value: Any) -> Choice:
        return Choice.of(value)

    def check(self, value: Any) -> None:
        if not isinstance(value, str | Choice):
            raise InputError(f"found {value!r}; give the name of one of the {self.table}, in quotes")


@dataclass(frozen=True, kw_only=True)
class Part(Field):
    """One model of a family."""

    family: type

    def check(self, value: Any) -> None:
        if not isinstance(value, self.family):
            raise InputError(f"found {value!r}; give a {self.family.__name__}, or name one of its values")


@dataclass(frozen=True, kw_only=True)
class Table(Field):
    """Named models of a family, or numbers if it is `float`, in the user's order. Names may be `by_path`."""

    family: type | None
    by_path: bool = False

    def convert(self, value: Any) -> OrderedDict[str, Any]:
        return OrderedDict(value)  # JAX would sort a plain dict

    def check(self, value: Any) -> None:
        if not isinstance(value, Mapping):
            raise InputError(f"found {value!r}; give a table of named entries")
        if self.family not in (None, float) and any(isinstance(entry, Mapping) for entry in value.values()):
            raise InputError("found tables as a file has them; give those in the overrides of `load`")


@dataclass(frozen=True, kw_only=True)
class Parts(Table):
    """A list of models. It is held as a table whose names are the positions, from 0, so each model has a path."""

    family: type  # pyright: ignore[reportIncompatibleVariableOverride]

    def convert(self, value: Any) -> OrderedDict[str, Any]:
        return OrderedDict((str(position), model) for position, model in enumerate(self._models(value)))

    def check(self, value: Any) -> None:
        models = self._models(value)
        if not isinstance(models, list | tuple) or not all(isinstance(model, self.family) for model in models):
            remedy = "name one of their values, or give the list of tables in the overrides of `load`"
            raise InputError(f"found {shown(value)}, which is no list of {self.family.__name__} models; {remedy}")

    @staticmethod
    def _models(value: Any) -> Any:
        return list(value.values()) if isinstance(value, Mapping) else value


@dataclass(frozen=True, kw_only=True)
class Stored(Field):
    """Data that the scenario names by file, read by `read(path)` of the module `files.readers.<reader>`."""

    reader: str
    needs_scenario: bool = False
    inline: bool = False  # whether the file's lines may stand in place of its name, for the module's `parse(text)`
    options: tuple[str, ...] = ()  # keys declared before it, whose values the reader takes by name


@dataclass(frozen=True, kw_only=True)
class Glossary(Field):
    """A text for each of some names, held as pairs. TOML reads a name with a dot as a table, which is undone."""

    def convert(self, value: Any) -> tuple[tuple[str, str], ...]:
        if not isinstance(value, Mapping):
            return tuple(value)
        pairs = []
        for name, text in value.items():
            nested = isinstance(text, Mapping)
            pairs += [(f"{name}.{inner}", own) for inner, own in self.convert(text)] if nested else [(name, text)]
        return tuple(pairs)

    def check(self, value: Any) -> None:
        if not isinstance(value, Mapping) or not all(isinstance(text, str) for _, text in self.convert(value)):
            raise InputError(f'found {shown(value)}; give a table of texts in quotes, as in {{ wx = "X" }}')


PLAIN_NUMBER = Number(doc="A number.", form=SCALAR, bounds=Bounds())
_declared: weakref.WeakKeyDictionary[type, Mapping[str, Field]] = weakref.WeakKeyDictionary()


def number(
    doc: str, unit: Unit = "", form: Form = SCALAR, *, default: Any = MISSING, role: Role = "", **bounds: float
) -> Any:
    """Declare a numeric field in SI `unit`, bounded by any of `min`, `max`, `above` and `below`."""
    return Number(doc=doc, unit=unit, role=role, form=form, bounds=Bounds(**bounds)).declare(default)


def setting(doc: str, unit: str = "", *, default: Any = MISSING, **bounds: float) -> Any:
    """Declare a switch, a count, a word or another value that shapes the loop."""
    return Setting(doc=doc, unit=unit, bounds=Bounds(**bounds)).declare(default, static=True)


def counter(doc: str, *, default: int = 0, table: tuple[int, ...] = ()) -> Any:
    return Counter(doc=doc, table=table).declare(default)


def pick(doc: str, table: str) -> Any:
    return Pick(doc=doc, table=table).declare()


def part(doc: str, family: type, unit: Unit = "", *, default: Any = MISSING) -> Any:
    return Part(doc=doc, unit=unit, family=family).declare(default)


def parts(doc: str, family: type) -> Any:
    return Parts(doc=doc, family=family).declare({})


def table(doc: str, family: type | None, unit: Unit = "", *, by_path: bool = False) -> Any:
    return Table(doc=doc, unit=unit, family=family, by_path=by_path).declare({})


def stored(
    doc: str,
    reader: str,
    *,
    default: Any = MISSING,
    needs_scenario: bool = False,
    inline: bool = False,
    options: tuple[str, ...] = (),
) -> Any:
    field = Stored(doc=doc, reader=reader, needs_scenario=needs_scenario, inline=inline, options=options)
    return field.declare(default)


def require_name(name: Any) -> None:
    """Refuse what cannot name an entry of a table."""
    if not (isinstance(name, str) and re.fullmatch(r"[^.\x00-\x1f]{1,100}", name)):
        raise InputError("a name has 1 to 100 characters and no dot; rename it")


def declared(model: Any) -> Mapping[str, Field]:
    """The fields of a model, or a model class, that a scenario can name."""
    cls = model if isinstance(model, type) else type(model)
    if (known := _declared.get(cls)) is None:  # every walk of a scenario asks, for each of its models
        own = {_key(f.name): f.metadata["jaxacs"] for f in dataclasses.fields(cls) if "jaxacs" in f.metadata}
        known = _declared[cls] = MappingProxyType(own)
    return known


def defaults(model: Any) -> dict[str, Any]:
    """The default of each declared field that has one."""
    optional = (f for f in dataclasses.fields(model) if "jaxacs" in f.metadata)
    return {_key(f.name): f.default_factory() for f in optional if f.default_factory is not MISSING}


def attribute_of(key: str) -> str:
    """The field that holds a scenario's key. One that Python reserves, such as `for`, ends in an underscore."""
    return f"{key}_" if keyword.iskeyword(key) else key


def _key(attribute: str) -> str:
    return attribute[:-1] if attribute.endswith("_") and keyword.iskeyword(attribute[:-1]) else attribute
