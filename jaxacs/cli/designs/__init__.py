"""What `jaxacs synth` shows of each kind of design.

A module here names the class of controller that it serves as `SPECIFICATION`, and has a function
`outcome(study, name) -> Outcome`, which designs and verifies that controller and writes nothing.
"""

import importlib
import pkgutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jaxacs.flight.controllers import Controller
from jaxacs.studies.study import Study

Writer = Callable[[Path], object]


@dataclass(frozen=True)
class Outcome:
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


def designer_of(controller: Controller) -> Callable[[Study, str], Outcome] | None:
    """The `outcome` of the module that serves this controller, if it needs designing."""
    modules = (importlib.import_module(f"{__name__}.{module.name}") for module in pkgutil.iter_modules(__path__))
    return next((module.outcome for module in modules if isinstance(controller, module.SPECIFICATION)), None)
