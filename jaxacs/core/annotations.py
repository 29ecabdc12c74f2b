"""Holding a setting to the type that its field is annotated with."""

import functools
import inspect
import sys
import typing
from typing import Any

import numpy as np

from jaxacs.core.errors import InputError, shown


def as_annotated(cls: Any, name: str, value: Any) -> Any:
    """`value` as the type of the field `name`, or an error that says what that type is."""
    import pydantic

    annotation, value = annotation_of(cls, name), _plain(value)
    if isinstance(value, float) and value.is_integer() and annotation in (int, int | None):
        value = int(value)  # as in cases = 1e6
    try:
        return _adapter(annotation).validate_python(value, strict=True)
    except pydantic.ValidationError as error:
        problem = error.errors()[0]["msg"].replace("Input should", "it should").replace("tuple", "list")
        raise InputError(f"found {shown(value)}; {problem}") from None


@functools.cache
def annotation_of(cls: Any, name: str) -> Any:
    """The annotated type of one field, without resolving those of the others."""
    owner = next(base for base in cls.__mro__ if name in inspect.get_annotations(base))
    holder = type("Holder", (), {"__annotations__": {name: inspect.get_annotations(owner)[name]}})
    return typing.get_type_hints(holder, vars(sys.modules[owner.__module__]))[name]


@functools.cache
def _adapter(annotation: Any) -> Any:
    import pydantic

    return pydantic.TypeAdapter(annotation)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return tuple(map(_plain, value)) if isinstance(value, list) else value
