"""`jaxacs train`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxacs.cli import options

_CHECKPOINT, _WEIGHTS = "checkpoint.safetensors", "weights.safetensors"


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
    from jaxacs.core.errors import InputError, located

    if telemetry and mode == "loop":
        raise InputError("telemetry can only be fitted, not flown; leave out --mode loop", "--telemetry")
    flags = {"train.mode": "supervised" if telemetry else mode, "train.controller": controller}
    flags |= {"train.steps": steps, "train.cases": cases, "monte_carlo.seed": seed}
    source = options.open_scenario(scenario, assignments, plugin, flags)
    from jaxacs.cli.optimising import FINDINGS, changes, conclude, show_changes, watching, write_findings
    from jaxacs.cli.terminal import say_engine
    from jaxacs.files.checkpoint import Checkpoint
    from jaxacs.files.readers.weights import save_weights
    from jaxacs.files.telemetry import read_telemetry
    from jaxacs.studies.training import train, training_goal

    study: Any = source.study
    chosen = options.chosen_engine(engine)
    recordings = [part for path in telemetry for part in read_telemetry(path, study)] if telemetry else None
    with located(file=source.name):
        settings, name = training_goal(study)
    path, given = f"controllers.{name}.weights", study.controllers[name].with_weights().weights
    held = options.output_folder(source, "train", out, force, resume, also_read=telemetry or ())
    with held as folder, located(file=source.name):
        checkpoint = Checkpoint(folder.path / _CHECKPOINT, source, telemetry or ())
        if folder.resumed and not checkpoint.path.exists():
            raise InputError(f"{folder.path} holds results but no checkpoint; choose another folder", "--resume")
        progress = checkpoint.load(options.warn) if folder.resumed else None
        folder.reserve(_CHECKPOINT, _WEIGHTS, "trained.toml", *FINDINGS, *source.portable(folder.path)[1])

        def save(values: Mapping[str, Any]) -> None:
            folder.commit()  # first, since the scenario is read back with its weights in their place
            save_weights(values.get(path, given), folder.file(_WEIGHTS))
            trained = source.changed({**values, path: (folder.path / _WEIGHTS).absolute()})
            folder.save_scenario("trained.toml", trained)

        def save_all(latest: Any, values: Mapping[str, Any]) -> None:
            folder.commit()
            checkpoint.save(latest)
            save(values)
            folder.write_json("summary.json", {"command": "train", "complete": False, "steps": latest.step})

        with watching(f"Training {name}", settings.steps, save_all, progress.step if progress else 0) as watch:
            result = train(study, recordings, watch=watch, resume=progress, engine=chosen)
        save(result.values)
        parameters = changes(study, result, settings.ranges(study) if settings.mode == "loop" else ())
        summary = {"command": "train", "mode": settings.mode, "weights": _WEIGHTS, "parameters": parameters}
        write_findings(folder, result, summary | chosen.summary)

    if parameters:
        show_changes(source.name, study, parameters, "trained.toml")
    say_engine(chosen.summary)
    conclude(result, f"Wrote trained.toml, its weights and summary.json to {folder.path}", ". Go on with --resume")
