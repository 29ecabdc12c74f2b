"""The bundled scenarios."""

from os import PathLike
from pathlib import Path

from jaxacs.core.errors import InputError, unknown

_PACKAGE = Path(__file__).parents[2]
BUNDLED = "examples:"
"""Begins the name of a data file that lies with the bundled scenarios, so that a copy of one finds it too."""


def bundled() -> Path:
    # A wheel carries them inside the package; a checkout keeps them beside it.
    return next(path for path in (_PACKAGE / "configs", _PACKAGE.parent / "configs") if path.is_dir())


def examples() -> dict[str, Path]:
    """Each bundled scenario's file, by name."""
    return {path.stem: path for path in sorted(bundled().glob("*.toml"))}


def example(name: str) -> Path:
    if name not in examples():
        raise unknown("example", name, examples())
    return examples()[name]


def find_scenario(scenario: str | PathLike[str]) -> Path:
    """A file of this name, or else the bundled example."""
    path = Path(scenario)
    if path.is_file():
        return path
    try:
        return example(str(scenario))
    except InputError as error:
        what = "is a folder, not a scenario file" if path.is_dir() else "no such file"
        raise InputError(f"{what}, and an {error.message}", file=str(scenario)) from None
