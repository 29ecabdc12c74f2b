"""Everything that a program may have been written against, as plain data."""

import inspect

import typer.main

import jaxacs
import jaxacs.models
from jaxacs.cli import build_app
from jaxacs.core.modelling.fields import declared
from jaxacs.core.modelling.model import Model
from jaxacs.files.plugins.catalogue import types_of
from jaxacs.files.scenario.examples import examples
from jaxacs.models import Signal
from jaxacs.studies.results import Results
from jaxacs.studies.study import Study


def names():
    """The names within each module, class, command and kind of table."""
    commands = typer.main.get_command(build_app()).commands
    found = {module.__name__: module.__all__ for module in (jaxacs, jaxacs.models)} | {"examples": examples()}
    found |= {name: _members(value) for name, value in _public().items() if inspect.isclass(value)}
    found |= {f"jaxacs {name}": [flag for p in command.params for flag in p.opts] for name, command in commands.items()}
    found |= _tables(Study, "") | _tables(Signal, "signal")
    return {owner: sorted(within) for owner, within in found.items()}


def signatures():
    """For each function, class and method: its parameters by position, by keyword only, and those that it requires."""
    callables = {name: value for name, value in _public().items() if inspect.isfunction(value)}
    callables |= {f"scenario.{name}": getattr(Study, name) for name in ("get", "set", "designed")}
    for owner, cls in _public().items():
        if inspect.isclass(cls):
            members = {f"{owner}.{name}": getattr(cls, name, None) for name in _members(cls)}
            callables |= {name: member for name, member in members.items() if inspect.isfunction(member)}
            callables |= {owner: cls} if hasattr(cls, "_fields") or hasattr(cls, "__dataclass_fields__") else {}
    return {name: _parameters(function) for name, function in callables.items()}


def _public():
    modules = (jaxacs, jaxacs.models)
    return {name: getattr(module, name) for module in modules for name in module.__all__} | {"Results": Results}


def _members(cls):
    own = (vars(base) for base in cls.__mro__ if base.__module__.startswith("jaxacs"))
    members = {name for within in own for name in within} | set(getattr(cls, "__dataclass_fields__", ()))
    return [name for name in members if not name.startswith("_")]


def _tables(family, place, above=()):
    """The keys of each table that a scenario can hold, by its place and its `type`."""
    found = {}
    for kind, cls in (types_of(family) or {"": family}).items():
        found[f"[{place}] {kind}".strip()] = list(declared(cls))
        for key, field in declared(cls).items():
            inner = getattr(field, "family", None)
            if inspect.isclass(inner) and issubclass(inner, Model) and inner not in (*above, family, Signal):
                found |= _tables(inner, ".".join(filter(None, (place, kind, key))), (*above, family))
    return found


def _parameters(function):
    every = inspect.signature(function).parameters.values()
    named = [p for p in every if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return [
        [p.name for p in named if p.kind != p.KEYWORD_ONLY],
        [p.name for p in named if p.kind == p.KEYWORD_ONLY],
        [p.name for p in named if p.default is p.empty],
    ]
