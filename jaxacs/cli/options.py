"""The options that the commands share, and the first steps that they all take."""

from __future__ import annotations

import functools
import logging
import shlex
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxacs.core.errors import InputError

if TYPE_CHECKING:
    from jaxacs import engine
    from jaxacs.files.scenario.source import Source
    from jaxacs.runs.feedback import Feedback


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
CaseCount = Annotated[int | None, typer.Option(metavar="N", help="How many cases.")]
Seed = Annotated[int | None, typer.Option(metavar="S", help="Picks the draws and the noise.")]
Controller = Annotated[str | None, typer.Option(metavar="NAME", help="Default: the first.")]
Controllers = Annotated[
    list[str] | None, typer.Option("--controller", metavar="NAME", help="Only this controller. Repeatable.")
]
Plugins = Annotated[
    list[Path] | None, typer.Option("--plugin", metavar="FILE.py", help="Your own model types. Repeatable.")
]
Out = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Default: results/SCENARIO-COMMAND.")]
Force = Annotated[bool, typer.Option("--force", help="Replace the results that DIR already holds.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Fly on this Dask cluster.")]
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
    from jaxacs.files.plugins.catalogue import load_plugin
    from jaxacs.files.scenario.source import Source, parse_assignment
    from jaxacs.studies.warning_checks import study_warnings

    for plugin in plugins or ():
        load_plugin(plugin)
    changes = dict(map(parse_assignment, assignments or ()))
    changes |= {path: value for path, value in (flags or {}).items() if value is not None}
    changes = dict.fromkeys(removed) | changes
    source = Source.open(scenario).changed(changes)
    warn(*study_warnings(source.study, drawn))
    return source


def chosen_engine(choice: str, scheduler: str | None = None) -> engine.Engine:
    """With a `scheduler`, it is the workers that need the cards."""
    from jaxacs import engine

    return engine.Engine(choice.lower(), lambda line: print(line, file=sys.stderr), is_client=bool(scheduler))


def feedback() -> Feedback:
    from jaxacs.cli.feedback import CommandFeedback

    return CommandFeedback()


def folder_for(source: Source, command: str, out: Path | None) -> Path:
    return out or Path("results") / f"{Path(source.name).stem}-{command}"


def to_fly_again(scenario: Path, controller: str, plugins: list[Path] | None, engine: str) -> str:
    """The command that flies a case as a search did."""
    words = ["jaxacs", "sim", str(scenario), f"--controller={controller}"]
    words += [f"--plugin={path}" for path in plugins or ()]
    return shlex.join(words if engine == "auto" else [*words, f"--engine={engine}"])


def warn(*messages: str) -> None:
    for message in messages:
        print(f"warning: {message}", file=sys.stderr)
