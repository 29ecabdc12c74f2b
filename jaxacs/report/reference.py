"""The scenario reference, from the models' own declarations."""

import inspect
import typing
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from jaxacs.core.modelling import fields
from jaxacs.core.modelling.annotations import annotation_of
from jaxacs.core.modelling.as_written import AsWritten
from jaxacs.core.modelling.fields import INHERITED, NAMES, Field, declared, defaults
from jaxacs.core.modelling.model import Model
from jaxacs.core.timing.dates import Date
from jaxacs.core.timing.signals import Signal
from jaxacs.report.quantities import typeset
from jaxacs.studies.study import Study

_INTRODUCTION = """# Scenario reference

Every key of a scenario file. [Conventions](conventions.md) has the rules for units, frames and paths.
A key with no default is required. Keys marked † shape the loop, so they cannot be dispersed or tuned, and changing one
compiles it anew. `make reference` writes this page from the models' declarations.
"""
_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}

Catalogue = Callable[[type], Mapping[str, type]]


def reference(types_of: Catalogue) -> str:
    """The page, as Markdown. `types_of` gives a family's classes by `type`."""
    lines, families = [_INTRODUCTION, *_keys(Study)], _families(Study)
    for family in families:  # which grows as the models name further families
        lines += [f"## {family.__name__}", ""]
        for kind, cls in sorted(types_of(family).items()) or [("", family)]:
            lines += [f'### {family.__name__} `type = "{kind}"`', ""] if kind else []
            lines += [_prose(cls), "", *_keys(cls)]
            families += [inner for inner in _families(cls) if inner not in families]
    return "\n".join(lines)


def _families(cls: type) -> list[type]:
    named = (getattr(field, "family", None) for field in declared(cls).values())
    return list(dict.fromkeys(family for family in named if family and issubclass(family, Model)))


def _prose(cls: type) -> str:
    return inspect.cleandoc(cls.__doc__ or "").replace("*", r"\*")


def _keys(cls: type) -> Iterator[str]:
    if declared(cls):
        yield from ("| Key | Takes | Unit | Default | Meaning |", "|---|---|---|---|---|")
        for name, field in declared(cls).items():
            key = f"`{name}`{' †' if isinstance(field, fields.Setting) else ''}"
            default = _default(defaults(cls)[name]) if name in defaults(cls) else ""
            cells = (key, _takes(cls, name, field), _unit(field), default, field.doc)
            yield "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"
        yield ""


def _takes(cls: type, name: str, field: Field) -> str:
    match field:
        case fields.Number():
            words = (
                "a date"
                if isinstance(field, Date)
                else field.form.description + (f"; or a {_link(Signal)}" if field.family is Signal else "")
            )
        case fields.Setting():
            words = _annotated(annotation_of(cls, name))
        case fields.Parts():
            return f"a list of tables, each a {_link(field.family)}"
        case fields.Table(family=family):
            entries = _link(family) if family and issubclass(family, Model) else "value"
            return f"{entries}, by {'path' if field.by_path else 'name'}"
        case fields.Part():
            return _link(field.family)
        case fields.Pick():
            return f"the name of one of the {field.table}"
        case AsWritten():
            return "what its path takes"
        case fields.Glossary():
            return "text, by name"
        case _:
            return "a file's path" if isinstance(field, fields.Stored) else _WORDS[int]
    return f"{words}; {field.bounds}" if str(field.bounds) else words


def _annotated(annotation: Any) -> str:
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Literal:
        return ", ".join(map(_default, arguments))
    if origin is tuple:
        return "a list of names" if arguments[0] is str else "a list of numbers"
    return " or ".join(_annotated(one) for one in arguments if one is not type(None)) if origin else _WORDS[annotation]


def _unit(field: Field) -> str:
    if callable(field.unit) or field.unit == INHERITED:
        return "its subject's"
    return "" if field.unit == NAMES else typeset(field.unit)


def _default(value: Any) -> str:
    if isinstance(value, Model):
        return f'`"{value.type}"`' if value.type else "optional"
    if value is None or isinstance(value, Mapping):
        return "optional"
    if isinstance(value, bool | str):
        return f'`"{value}"`' if isinstance(value, str) else f"`{str(value).lower()}`"
    return f"`{value:.6g}`" if isinstance(value, float) else f"`{np.asarray(value).tolist()}`"


def _link(family: type) -> str:
    return f"[{family.__name__}](#{family.__name__.lower()})"
