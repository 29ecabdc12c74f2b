"""The JSON files among the results, each with its format version."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.files.text import read_text, write_text

FORMAT_VERSION = 1
_MAX_MEGABYTES = 200


def as_stored(content: Mapping[str, Any]) -> dict[str, Any]:
    """As strict JSON holds it, with a format version, and None for a number that is not finite."""
    return _strict({"format_version": FORMAT_VERSION, **content})


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(as_stored(content), indent=2, ensure_ascii=False) + "\n")


def read_json(path: Path, **needed: type) -> dict[str, Any]:
    """What `write_json` wrote, which must hold a value of the type given under each key that is `needed`."""
    try:
        content = json.loads(read_text(path, _MAX_MEGABYTES))
        version = content["format_version"]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise damaged(path) from None
    require_readable(version, path)
    if not all(isinstance(content.get(key), kind) for key, kind in needed.items()):
        raise damaged(path)
    return content


def require_readable(version: object, path: Path) -> None:
    if str(version) != str(FORMAT_VERSION):
        raise InputError(f"has format version {version}, newer than this release reads; upgrade jaxacs", file=str(path))


def damaged(path: Path) -> InputError:
    return InputError("is missing or damaged; restore it, or run again into a new folder", file=str(path))


def _strict(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _strict(entry) for key, entry in value.items()}
    if hasattr(value, "dtype"):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
