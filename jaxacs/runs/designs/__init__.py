"""What `jaxacs synth` shows of each kind of design.

A module here names the class of controller that it serves as `SPECIFICATION`, and has a function
`outcome(study, name) -> Outcome`, which designs and verifies that controller and writes nothing.
"""

import importlib
import pkgutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from jaxacs.core.errors import RunError
from jaxacs.report.terminal.margins import margin_rows
from jaxacs.studies.study import Study
from jaxacs.synthesis.linear.margins import margin_warnings, quiet_margins

Writer = Callable[[Path], object]


@dataclass(frozen=True)
class DesignOutcome:
    """One finished design.

    `summary` goes into summary.json, and `rows`, each a label and a text, to the terminal. `plots` are by the end
    of their file names. `table`, if given, replaces the controller's table in designed.toml. `stored` writes a
    safetensors file for each key of that table that names one.
    """

    summary: Mapping[str, Any]
    rows: Sequence[tuple[str, str]] = ()
    warnings: Sequence[str] = ()
    plots: Mapping[str, Writer] = field(default_factory=dict)
    table: Mapping[str, Any] | None = None
    stored: Mapping[str, Writer] = field(default_factory=dict)


def examine(study: Study, name: str) -> DesignOutcome:
    """A controller's design, if it needs one, with its margins."""
    modules = (importlib.import_module(f"{__name__}.{module.name}") for module in pkgutil.iter_modules(__path__))
    designer = next((module for module in modules if isinstance(study.controllers[name], module.SPECIFICATION)), None)
    design, loop = designer.outcome(study, name) if designer else DesignOutcome({}), _margins(study, name)
    return replace(
        design,
        summary={**design.summary, **loop.summary},
        rows=[*design.rows, *loop.rows],
        warnings=[*design.warnings, *loop.warnings],
    )


def _margins(study: Study, name: str) -> DesignOutcome:
    try:
        found = quiet_margins(study, name)
    except RunError as error:
        return DesignOutcome({"margins": None, "no_margins": str(error)}, [("margins", f"none: {error}")])
    unstable = [] if found.stable else ["its linearised loop is not stable"]
    return DesignOutcome({"margins": found._asdict()}, margin_rows(found), [*unstable, *margin_warnings(found)])
