"""The options that the commands share, and the first steps that they all take."""

from __future__ import annotations

import functools
import logging
import sys
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxacs.core.errors import InputError, located

if TYPE_CHECKING:
    from jaxacs import engine
    from jaxacs.files.folder import Folder
    from jaxacs.files.source import Source
    from jaxacs.simulation.library import Library
    from jaxacs.studies.cluster import Scheduler


def _refuse_flight_code(library: Path | None) -> None:
    if library is not None:
        found = "this command needs gradients, or models that it can change, and compiled code has neither"
        raise InputError(f"{found}; run it without, then codegen, and fly the library in sim or mc", "--flight-code")


def _show_reasons(context: typer.Context, wanted: bool) -> None:
    if wanted:
        log, handler = logging.getLogger("jaxacs"), logging.StreamHandler(sys.stderr)
        context.call_on_close(functools.partial(log.setLevel, log.level))
        context.call_on_close(functools.partial(log.removeHandler, handler))
        log.addHandler(handler)
        log.setLevel(logging.INFO)


Scenario = Annotated[str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a bundled example's name.")]
Results = Annotated[Path, typer.Argument(metavar="DIR", help="The folder that `jaxacs mc` wrote.")]
Assignments = Annotated[
    list[str] | None, typer.Option("--set", metavar="PATH=VALUE", help="Change a value. Repeatable.")
]
Controllers = Annotated[
    list[str] | None, typer.Option("--controller", metavar="NAME", help="Only this controller. Repeatable.")
]
Plugins = Annotated[
    list[Path] | None, typer.Option("--plugin", metavar="FILE.py", help="Your own model types. Repeatable.")
]
Out = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Default: results/SCENARIO-COMMAND.")]
Force = Annotated[bool, typer.Option("--force", help="Replace the results that DIR already holds.")]
FlightCode = Annotated[
    Path | None, typer.Option("--flight-code", metavar="LIBRARY", help="Also fly this compiled flight code.")
]
NoFlightCode = Annotated[Path | None, typer.Option("--flight-code", hidden=True, callback=_refuse_flight_code)]
Engine = Annotated[
    str, typer.Option("--engine", metavar="auto|kernel|cuda|xla", help="auto: whichever should finish soonest.")
]
Verbose = Annotated[bool, typer.Option("--verbose", help="Say why auto chooses each engine.", callback=_show_reasons)]


def open_scenario(
    scenario: str,
    assignments: list[str] | None,
    plugins: list[Path] | None,
    flags: Mapping[str, Any] | None = None,
    removed: Sequence[str] = (),
    drawn: bool = True,
) -> Source:
    """Set up JAX, run the plugins, and read, change and validate the scenario. `flags` that are None are skipped.

    A command whose cases are not `drawn` is not warned of what the dispersions override.
    """
    from jaxacs.runtime import configure_own_process

    configure_own_process()
    from jaxacs.files.catalogue import load_plugin
    from jaxacs.files.source import Source, parse_assignment
    from jaxacs.studies.cautions import study_warnings

    for plugin in plugins or ():
        load_plugin(plugin)
    changes = dict(map(parse_assignment, assignments or ()))
    changes |= {path: value for path, value in (flags or {}).items() if value is not None}
    changes = dict.fromkeys(removed) | changes
    source = Source.open(scenario).changed(changes)
    for warning in study_warnings(source.study, drawn):
        warn(warning)
    return source


def chosen_controllers(source: Source, names: list[str] | None) -> list[str]:
    """The controllers named on the command line, or all, once any plugin is known to fly with them."""
    from jaxacs.simulation.plugins.slips import rehearse_plugins

    with located(file=source.name):
        chosen = [source.study.controller_name(name) for name in dict.fromkeys(names or source.study.controllers)]
        rehearse_plugins(source.study, chosen)
    return chosen


def chosen_library(source: Source, path: Path | None) -> Library | None:
    if path is None:
        return None
    from jaxacs.codegen.library import open_library

    return open_library(path, source.study)


def chosen_engine(choice: str, scheduler: str | None = None) -> engine.Engine:
    """For this process. With a `scheduler`, it is the workers that need the cards."""
    from jaxacs import engine

    own = "auto" if scheduler and choice.lower() == "cuda" else choice.lower()
    return engine.Engine(own, lambda line: print(line, file=sys.stderr))


def chosen_scheduler(address: str | None, choice: str) -> Scheduler | None:
    from jaxacs.studies.cluster import Scheduler

    return Scheduler(address, choice.lower()) if address else None


def output_folder(
    source: Source, command: str, out: Path | None, force: bool, resume: bool = False, also_read: Sequence[Path] = ()
) -> AbstractContextManager[Folder]:
    """Hold the results folder. The scenario, its data files, the plugins and what is `also_read` are safe."""
    from jaxacs.files.folder import claim
    from jaxacs.files.plugins import loaded_plugins

    inputs = [Path(source.name), *source.files.values(), *also_read]
    for plugin in loaded_plugins():
        inputs += [plugin.path, *(path for path, _ in plugin.modules.values())]
    path = out or Path("results") / f"{Path(source.name).stem}-{command}"
    return claim(path, force=force, resume=resume, inputs=inputs)


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)
