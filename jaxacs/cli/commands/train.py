"""`jaxacs train`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxacs.cli import options


def command(
    scenario: options.Scenario,
    mode: Annotated[str | None, typer.Option(metavar="loop|supervised", help="What is minimised.")] = None,
    telemetry: Annotated[
        list[Path] | None, typer.Option(metavar="FILE.csv", help="Fit this, not simulated rollouts. Repeatable.")
    ] = None,
    steps: Annotated[int | None, typer.Option(help="Steps of Adam.")] = None,
    cases: Annotated[int | None, typer.Option(help="Fresh cases in each step.")] = None,
    seed: Annotated[int | None, typer.Option(help="Picks the draws and the noise.")] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint in DIR.")] = False,
    assignments: options.Assignments = None,
    controller: Annotated[str | None, typer.Option(metavar="NAME", help="Train this one.")] = None,
    plugin: options.Plugins = None,
    out: options.Out = None,
    force: options.Force = False,
    engine: options.Engine = "auto",
    verbose: options.Verbose = False,
    _flight_code: options.NoFlightCode = None,
) -> None:
    """Train a controller's networks. Writes the weights, trained.toml, summary.json and a checkpoint."""
    from jaxacs.core.errors import InputError

    if telemetry and mode == "loop":
        raise InputError("telemetry can only be fitted, not flown; leave out --mode loop", "--telemetry")
    flags = {"train.mode": "supervised" if telemetry else mode, "train.controller": controller}
    flags |= {"train.steps": steps, "train.cases": cases, "monte_carlo.seed": seed}
    source = options.open_scenario(scenario, assignments, plugin, flags)
    import jaxacs
    from jaxacs.cli.optimising import conclude

    out, chosen = options.folder_for(source, "train", out), options.chosen_engine(engine)
    result = jaxacs.train(
        source.study, telemetry or None, out=out, force=force, resume=resume, engine=chosen, progress=options.feedback()
    )
    conclude(result, f"Wrote trained.toml, its weights and summary.json to {out}", ". Go on with --resume")
