"""The bundled scenarios."""

from os import PathLike
from pathlib import Path

from jaxacs.core.errors import InputError, unknown

_PACKAGE = Path(__file__).parents[1]


def examples() -> dict[str, Path]:
    """Each bundled scenario's file, by name."""
    # A wheel carries them inside the package; a checkout keeps them beside it.
    folder = next(path for path in (_PACKAGE / "configs", _PACKAGE.parent / "configs") if path.is_dir())
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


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
