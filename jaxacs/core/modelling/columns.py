"""Naming and declaring the columns of a trajectory."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxacs.core.errors import InputError
from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.numerics import Scalar


class Column(NamedTuple):
    """What a model's column means, and its SI unit.

    The declaration of `bias` serves for `bias_x` and a vector's other parts, and for numbered ones such as `bias_1`.
    """

    doc: str
    unit: str = ""


def under(owner: str, declared: Mapping[str, Column]) -> dict[str, Column]:
    return {f"{owner}.{name}": column for name, column in declared.items()}


def components(pattern: str, value: Vec3 | Quaternion) -> dict[str, Scalar]:
    """A column for each part of a vector or a quaternion, whose letter goes where `pattern` has braces."""
    parts = list(value)
    return {pattern.format(axis): part for axis, part in zip("wxyz"[-len(parts) :], parts, strict=True)}


def flattened(owner: str, *groups: Mapping[str, Any]) -> dict[str, Scalar]:
    """A model's own columns, under its name."""
    each = []
    for group in groups:
        for name, value in group.items():
            parts = components("_{}", value) if isinstance(value, Vec3 | Quaternion) else {"": value}
            each.append({f"{owner}.{name}{suffix}": part for suffix, part in parts.items()})
    return side_by_side(*each)


def side_by_side(*groups: Mapping[str, Scalar]) -> dict[str, Scalar]:
    """All their columns. One that took another's place would change what the metrics and the plots mean."""
    columns = {}
    for group in groups:
        for name, value in group.items():
            if name in columns:
                raise taken(name)
            columns[name] = value
    return columns


def taken(column: str) -> InputError:
    owner, _, name = column.partition(".")
    return InputError(f"the column {column!r} already has a meaning; give {name!r} another name in the model {owner!r}")
