"""`jaxacs synth`."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxacs.cli import options

if TYPE_CHECKING:
    from jaxacs.cli.designs import Outcome
    from jaxacs.files.source import Source


def command(
    scenario: options.Scenario,
    fit_weight: Annotated[
        bool, typer.Option("--fit-weight", help="Fit each uncertainty weight to the inertia's dispersion first.")
    ] = False,
    assignments: options.Assignments = None,
    controller: options.Controllers = None,
    plugin: options.Plugins = None,
    out: options.Out = None,
    force: options.Force = False,
    _flight_code: options.NoFlightCode = None,
) -> None:
    """Design H∞, μ and tube controllers, and find every controller's margins. Writes designed.toml and plots."""
    source = options.open_scenario(scenario, assignments, plugin, drawn=False)
    from jaxacs.cli.designs import examine
    from jaxacs.cli.designs.robust import fitted_weights
    from jaxacs.cli.terminal import say, show_table, working
    from jaxacs.core.errors import located

    names = options.chosen_controllers(source, controller)
    with options.output_folder(source, "synth", out, force) as folder, tempfile.TemporaryDirectory() as scratch:
        with working("Designing"), located(file=source.name):
            if fit_weight:
                source = source.changed(fitted_weights(source.study, names))
            outcomes = {name: examine(source.study, name) for name in names}
        folder.save_scenario("designed.toml", _designed(source, outcomes, Path(scratch)))
        if fit_weight:
            folder.save_scenario("fitted.toml", source)
        summaries = {name: outcome.summary for name, outcome in outcomes.items()}
        folder.write_json("summary.json", {"command": "synth", "controllers": summaries})
        for name, outcome in outcomes.items():
            for ending, plot in outcome.plots.items():
                plot(folder.file(f"{_stem(name, names)}-{ending}.png"))

    for name, outcome in outcomes.items():
        show_table(name, ["type", source.study.controllers[name].type], outcome.rows, left=2)
    for name, outcome in outcomes.items():
        for warning in outcome.warnings:
            options.warn(f"{name}: {warning}")
    say(f"Wrote designed.toml, {'fitted.toml, ' * fit_weight}summary.json and any plots to {folder.path}")


def _designed(source: Source, outcomes: Mapping[str, Outcome], scratch: Path) -> Source:
    """The scenario with each design in the place of its specification, and the designs' files in `scratch`."""
    tune = source.study.tune
    for position, (name, outcome) in enumerate(outcomes.items()):
        if outcome.table is not None:
            source = source.changed({f"controllers.{name}": outcome.table})
        for key, write in outcome.stored.items():
            write(path := scratch / f"{position}.{key}.safetensors")
            source = source.changed({f"controllers.{name}.{key}": path})
        if tune and tune.controller == name and (outcome.table is not None or outcome.stored):
            source = source.changed({"tune": None})  # what it tunes is now fixed
    return source


def _stem(name: str, names: list[str]) -> str:
    """A controller's name as the start of a file's, numbered if it is not safe or distinct on every file system."""
    plain = re.sub(r"[^\w-]", "_", name, flags=re.ASCII)
    return name if plain == name and name.islower() else f"{plain}.{names.index(name) + 1}"
