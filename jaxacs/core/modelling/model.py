"""The base of every model, and access to any value in a tree of models by its dotted path."""

from __future__ import annotations

import copy
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from types import MethodType
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import equinox as eqx

from jaxacs.core.errors import InputError, unknown
from jaxacs.core.modelling.columns import Column
from jaxacs.core.modelling.fields import INHERITED, PLAIN_NUMBER, Field, Part, Scope, Table, attribute_of, declared
from jaxacs.core.modelling.forms import Choice, as_array
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.modelling.metric import Metric


class Model(eqx.Module):
    """A frozen pytree of declared fields. A subclass that sets `type` can be named in a scenario file."""

    type: ClassVar[str] = ""
    needs_orbit: ClassVar[bool] = False
    needs_epoch: ClassVar[bool] = False
    aims_at_the_sun: ClassVar[bool] = False
    # For a budget: by the name of each kind of error, the fields that are zero in a part without it.
    error_sources: ClassVar[Mapping[str, tuple[str, ...]]] = {}

    if not TYPE_CHECKING:  # which would take any name for an attribute

        def __getattribute__(self, name: str) -> Any:
            # Equinox makes a pytree of each method that is looked up, which would double the time that it takes to
            # check a scenario. None of ours is ever handed to a transformation as an argument, but a plugin's may be.
            found = object.__getattribute__(self, name)
            is_a_plugins = type(found) is MethodType and not (found.__module__ or "").startswith("jaxacs.")
            return super().__getattribute__(name) if is_a_plugins else found

        def __getattr__(self, key: str) -> Any:
            return object.__getattribute__(self, attribute_of(key))

    def describe_columns(self, scenario: AnyScenario) -> Mapping[str, Column]:
        """The meaning and the unit of each column that this model may add to a trajectory."""
        return {}

    def metrics(self) -> Mapping[str, Metric]:
        """The metrics that this model adds to a run, each a reduction of one of its own columns."""
        return {}

    def check(self, scenario: AnyScenario) -> None:
        """Raise `InputError` if the fields contradict each other or the scenario. Numbers are NumPy's here."""

    def cautions(self, scenario: AnyScenario) -> Iterator[str]:
        """Warnings about input that is legal but probably not what was meant."""
        return iter(())

    def cautions_of_draws(self, scenario: AnyScenario, draws: Callable[[], Mapping[str, Any]]) -> Iterator[str]:
        """Further warnings, about a campaign. `draws` gives its first cases' values by path, with a row for each."""
        return iter(())

    def is_admissible(self, scenario: AnyScenario) -> Any:
        """Whether drawn values are physically possible; other draws are redrawn. Numbers are traced here."""
        return True

    def replaced(self, name: str, value: Any) -> Self:
        """A copy with one field changed, which leaves every other number exactly as it is."""
        changed = copy.copy(self)
        object.__setattr__(changed, attribute_of(name), value)
        return changed


def require_order(model: Model, first: str, second: str) -> None:
    """Refuse a model whose field `second`, where both are given, is less than its field `first`."""
    if getattr(model, first) is not None and getattr(model, second) is not None:
        low, high = as_array(getattr(model, first)), as_array(getattr(model, second))
        if low.ndim and high.ndim and low.shape != high.shape:
            raise InputError(f"found {high.tolist()}; give it the shape of {first}, {low.tolist()}", second)
        if (high < low).any():
            found = f"found {high.tolist()}, which is less than {first} = {low.tolist()}"
            raise InputError(f"{found}; the bounds are reversed, so swap or correct them", second)


class Place(NamedTuple):
    """A value in a tree of models, with its declaration."""

    value: Any
    field: Field


def walk(model: Model, path: str = "") -> Iterator[tuple[str, Model]]:
    """`model` and every model inside it, each with its path."""
    yield path, model
    for name in declared(model):
        value, place = getattr(model, name), f"{path}.{name}" if path else name
        if isinstance(value, Model):
            yield from walk(value, place)
        elif isinstance(value, Mapping):
            for key, entry in value.items():
                if isinstance(entry, Model):
                    yield from walk(entry, f"{place}.{key}")


def find(model: Model, path: str) -> Place:
    """The value at `path`, and its field with any inherited unit filled in."""
    return _descend(model, path)[-1][2]


def owner_of(model: Model, path: str) -> tuple[Any, tuple[str, ...]]:
    """The model or the table that holds the value at `path`, and the keys that lead to that value."""
    steps = _descend(model, path)
    return steps[-1][0], tuple(name for _, name, _ in steps)


def as_table(model: Model) -> dict[str, Any]:
    """Its values by key, with a pick as its name."""
    values = {key: getattr(model, key) for key in declared(model)}
    return {key: value.name if isinstance(value, Choice) else value for key, value in values.items()}


def unit_at(model: Model, path: str, scenario: AnyScenario | None = None) -> str:
    """The unit of the value at `path`, where `model` is a scenario or a part of `scenario`."""
    whole: Any = scenario or model
    unit, holder = "", model
    for owner, name, (_, field) in _descend(model, path):
        holder = owner if isinstance(owner, Model) else holder
        if isinstance(field.unit, str):
            unit = field.unit
        elif isinstance(field, Table):  # each entry has a unit of its own
            unit = ""
        elif holder is not owner or declared(owner)[name].unit != INHERITED:
            unit = field.unit(Scope(whole, as_table(holder), name))
    return unit


def assign(model: Any, path: str, value: Any) -> Any:
    """A copy of `model` with `value`, already in the form its field holds, at `path`."""
    for owner, name, _ in reversed(_descend(model, path)):
        value = owner.replaced(name, value) if isinstance(owner, Model) else OrderedDict({**owner, name: value})
    return value


def _descend(owner: Any, path: str) -> list[tuple[Any, str, Place]]:
    """Each step down `path`: the model or table that owns a name, the name, and what is there."""
    steps: list[tuple[Any, str, Place]] = []
    above = Field(doc="")
    while path or not steps:
        trail = ".".join(name for _, name, _ in steps)
        if isinstance(above, Table):
            name, path = _split(path, owner, "name", trail)
            entry = PLAIN_NUMBER if above.family is float else Part(doc=above.doc, family=above.family or object)
            place = Place(owner[name], replace(entry, unit=above.unit))
        elif isinstance(owner, Model):
            name, path = _split(path, declared(owner), "key", trail)
            field = declared(owner)[name]
            place = Place(getattr(owner, name), replace(field, unit=above.unit) if field.unit == INHERITED else field)
        else:
            state = "is not in this scenario" if owner is None else "is a single value"
            raise InputError(f"{trail} {state}, so it has no {path!r}")
        steps.append((owner, name, place))
        owner, above = place
    return steps


def _split(path: str, names: Any, what: str, within: str) -> tuple[str, str]:
    """The longest of `names` that starts `path`, and the rest. Names may hold dots, as dispersions' do."""
    starts = [name for name in names if path == name or path.startswith(f"{name}.")]
    if not starts:
        raise unknown(what, path.partition(".")[0], names, within=within)
    head = max(starts, key=len)
    return head, path[len(head) + 1 :]
