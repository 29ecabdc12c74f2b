"""A field that keeps its value as it was typed."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxacs.core.modelling.fields import Field


class _FrozenTable(Mapping[str, Any]):
    """A table that can be hashed, as JAX needs of all that is static."""

    def __init__(self, entries: Mapping[str, Any]) -> None:
        self._entries = dict(entries)

    def __getitem__(self, key: str) -> Any:
        return self._entries[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __hash__(self) -> int:
        return hash(frozenset(self._entries.items()))

    def __repr__(self) -> str:
        return repr(self._entries)


@dataclass(frozen=True, kw_only=True)
class AsWritten(Field):
    """Anything that a file can hold, kept as it was typed, since its meaning depends on where it will be put."""

    def convert(self, value: Any) -> Any:
        value = thawed(value)
        if isinstance(value, Mapping):
            return _FrozenTable({key: self.convert(entry) for key, entry in value.items()})
        return tuple(map(self.convert, value)) if isinstance(value, list) else value


def thawed(value: Any) -> Any:
    """With plain tables, lists and numbers, as TOML gives them."""
    if isinstance(value, Mapping):
        return {key: thawed(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return list(map(thawed, value))
    return np.asarray(value).tolist() if hasattr(value, "dtype") else value


def as_written(doc: str) -> Any:
    return AsWritten(doc=doc).declare(None, static=True)
