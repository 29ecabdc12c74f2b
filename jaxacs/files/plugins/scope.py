"""Which plugins belong to the run in hand, so that one run's never fly in another in the same process."""

import sys
import weakref
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple


class Plugin(NamedTuple):
    """A file and the `code` that was run, the model `classes` that this made, and the user's `modules` that it took."""

    path: Path
    code: bytes
    classes: Collection[type]
    modules: Mapping[str, tuple[Path, bytes]]


_loaded: ContextVar[tuple[Plugin, ...]] = ContextVar("plugins", default=())
# Python lists a class among its parent's subclasses for as long as any cache holds it, so it must be hidden instead.
_from_any_plugin: weakref.WeakSet[type] = weakref.WeakSet()


@contextmanager
def plugin_scope() -> Iterator[None]:
    """A block that begins with no plugins, and whose plugins end with it."""
    token = _loaded.set(())
    try:
        yield
    finally:
        for plugin in loaded_plugins():
            for name in plugin.modules:
                sys.modules.pop(name, None)  # so that the next run reads it as it then is
        _loaded.reset(token)


def add_plugin(plugin: Plugin) -> None:
    _from_any_plugin.update(plugin.classes)
    _loaded.set((*loaded_plugins(), plugin))


def loaded_plugins() -> tuple[Plugin, ...]:
    return _loaded.get()


def is_in_scope(cls: type) -> bool:
    """Whether a scenario may name this class: any but those of another run's plugins."""
    return cls not in _from_any_plugin or any(cls in plugin.classes for plugin in loaded_plugins())
