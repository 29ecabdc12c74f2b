"""Rewrite docs/reference.md from the models' declarations."""

from pathlib import Path

from jaxacs.files.plugins.catalogue import is_built_in, types_of
from jaxacs.report.reference import reference

PAGE = Path(__file__).parents[2] / "docs" / "reference.md"


def current() -> str:
    return reference(lambda family: {kind: cls for kind, cls in types_of(family).items() if is_built_in(cls)})


if __name__ == "__main__":
    PAGE.write_text(current(), encoding="utf-8")
