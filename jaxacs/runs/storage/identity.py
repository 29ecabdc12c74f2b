"""A run's identity: all that decides its results, by name. Two runs may share a folder only if theirs are equal."""

import ast
import hashlib
import json
import tomllib
from collections import OrderedDict
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import equinox as eqx

from jaxacs.core.errors import InputError
from jaxacs.core.modelling.fields import Table, declared
from jaxacs.core.modelling.model import walk
from jaxacs.engine.cache import CODE_DIGEST
from jaxacs.files.plugins.catalogue import is_built_in
from jaxacs.files.plugins.scope import loaded_plugins
from jaxacs.files.scenario.source import Source
from jaxacs.studies.study import Study

Identity = dict[str, Any]

_CODE = "the code of jaxacs"
_MODEL = "the model at "
_MODULE = "the module "
_ORDER = "the order of "
_NAMED_CHANGES = 5
_LONGEST_VALUES = 80


def identity_of(source: Source, controllers: Sequence[str] = (), files: Mapping[str, Path] | None = None) -> Identity:
    """Of `source` under the plugins in scope, with any further `files` by the option that gave each.

    Comments, layout, the order of plain keys and the number of cases are not part of it.
    """
    text, data = source.portable()
    identity = dict(_settings(tomllib.loads(text)))
    identity.pop("monte_carlo.cases", None)
    identity.pop("simulation.step_check", None)
    identity.setdefault("monte_carlo.seed", 0)
    identity |= {f"the file {name}": file_digest(path) for name, path in data.items()}
    identity |= {option: file_digest(path) for option, path in (files or {}).items()}
    identity["--plugin"] = [_code_digest(plugin.code) for plugin in loaded_plugins()]
    for plugin in loaded_plugins():
        identity |= {_MODULE + name: _code_digest(code) for name, (_, code) in plugin.modules.items()}
    identity["--controller"] = list(controllers)
    identity |= _structure(source.study)
    return identity | {"the release of jaxacs": version("jaxacs"), _CODE: CODE_DIGEST}


def require_same(begun: Identity, now: Identity, folder: Path) -> None:
    """Refuse to add to the run in `folder`, unless it was `begun` as this one is."""
    if not records_code(begun):
        begun = _upgraded(begun, now)
    if changed := [key for key in begun | now if begun.get(key) != now.get(key)]:
        values = f" (it was {begun.get(changed[0])!r}, and is {now.get(changed[0])!r})"
        if len(changed) > 1 or len(values) >= _LONGEST_VALUES:
            values = ""
        raise InputError(
            f"this is another scenario, or other code, than {folder} was begun with. Changed: "
            f"{', '.join(changed[:_NAMED_CHANGES])}{values}. Undo that, or start afresh with --force",
            "--resume",
        )


def records_code(identity: Identity) -> bool:
    """The first releases recorded their version number alone."""
    return _CODE in identity


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _code_digest(code: bytes) -> str:
    """Of Python without its comments and layout."""
    return hashlib.sha256(ast.unparse(ast.parse(code)).encode()).hexdigest()


def _settings(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _settings(value, f"{prefix}{key}.")
        else:  # as it is stored: strict JSON has neither dates nor infinity, so they are text
            yield prefix + key, json.loads(json.dumps(value, default=str), parse_constant=str)


def _structure(study: Study) -> Identity:
    """What the settings do not show: whose class each `type` names, and the order of named models.

    That order picks among sensors, and deals out the noise and the draws.
    """
    structure: Identity = {}
    for path, model in walk(study):
        structure[_MODEL + (path or "the top")] = "built in" if is_built_in(type(model)) else type(model).__name__
        for name, field in declared(model).items():
            if isinstance(field, Table) and field.family not in (None, float) and len(getattr(model, name)) > 1:
                structure[_ORDER + f"{path}.{name}".lstrip(".")] = list(getattr(model, name))
    # These are plain keys, but a later one overrides an earlier where both set the same thing, such as an attitude.
    in_any_order = study.replaced("truth", OrderedDict(sorted(study.truth.items())))
    if not eqx.tree_equal(study.actual(), in_any_order.actual()):
        structure[_ORDER + "truth"] = list(study.truth)
    return structure


def _upgraded(begun: Identity, now: Identity) -> Identity:
    """An identity from the first releases in today's form. What it cannot tell is taken to be as it is `now`."""

    def order_begun(table: str, names: Sequence[str]) -> list[str]:
        """Its settings are in the order of its scenario's file."""
        named = (name for key in begun for name in names if f"{key}.".startswith(f"{table}.{name}."))
        return list(dict.fromkeys([*named, *names]))

    upgraded = dict(begun)
    for key, value in now.items():
        if key.startswith(_ORDER):
            upgraded[key] = order_begun(key.removeprefix(_ORDER), value)
        elif key.startswith((_CODE, _MODEL, _MODULE)):
            upgraded[key] = value
    if begun.get("--plugin") == [hashlib.sha256(plugin.code).hexdigest() for plugin in loaded_plugins()]:
        upgraded["--plugin"] = now["--plugin"]
    return upgraded
