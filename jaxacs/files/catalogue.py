"""Finding model classes by family and `type`: our own, and any that the user's code has defined."""

import functools
import importlib
import importlib.util
import inspect
import pkgutil
import sys
from pathlib import Path
from typing import Any

from jaxacs.core.errors import InputError
from jaxacs.simulation.plugins.slips import PLUGIN_PREFIX, slip_behind

_PACKAGES = ("jaxacs.truth", "jaxacs.flight", "jaxacs.simulation", "jaxacs.synthesis", "jaxacs.studies.distributions")


def types_of(family: type) -> dict[str, Any]:
    """The family's classes by `type`. A user's class wins over ours, so a new built-in never breaks a plugin."""
    _import_built_ins()
    named = [cls for cls in _descendants(family) if vars(cls).get("type")]
    return {cls.type: cls for cls in sorted(named, key=lambda cls: not is_built_in(cls))}


def is_built_in(cls: type) -> bool:
    return cls.__module__.startswith("jaxacs.")


def needs_type(family: Any) -> bool:
    """Whether a table of this family says which kind it is."""
    return bool(types_of(family)) or inspect.isabstract(family)


def load_plugin(path: Path) -> None:
    """Run a Python file. Each model class in it that sets `type` can then be named in a scenario."""
    spec = importlib.util.spec_from_file_location(PLUGIN_PREFIX + path.stem, path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise InputError("no such Python file; check the path given to --plugin", file=str(path))
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        raise slip_behind(error) or InputError(f"{type(error).__name__}: {error}", file=str(path)) from error


def _descendants(family: Any) -> list[Any]:
    return [family, *(cls for child in family.__subclasses__() for cls in _descendants(child))]


@functools.cache
def _import_built_ins() -> None:
    for package in _PACKAGES:
        for module in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}."):
            importlib.import_module(module.name)
