"""`jaxacs rare`."""

from typing import Annotated

import typer

from jaxacs.cli import options


def command(
    scenario: options.Scenario,
    requirement: Annotated[str | None, typer.Option(metavar="NAME", help="Needed if there are several.")] = None,
    runs: Annotated[int, typer.Option(metavar="N", help="The most flights to spend.")] = 1_000_000,
    tolerance: Annotated[float, typer.Option(help="Stop once the interval is within this share.")] = 0.1,
    gradient: Annotated[bool, typer.Option(help="Make a second estimate, by importance sampling.")] = True,
    seed: options.Seed = None,
    resume: Annotated[bool, typer.Option("--resume", help="Finish the search in DIR.")] = False,
    scheduler: options.Scheduler = None,
    assignments: options.Assignments = None,
    controller: Annotated[str | None, typer.Option(metavar="NAME", help="Default: the first that it binds.")] = None,
    plugin: options.Plugins = None,
    out: options.Out = None,
    force: options.Force = False,
    engine: options.Engine = "auto",
    verbose: options.Verbose = False,
    _flight_code: options.NoFlightCode = None,
) -> None:
    """Estimate a very small probability of failing. Writes summary.json, plots, and failing cases for sim."""
    if scheduler:
        from jaxacs.runtime import leave_accelerators_alone

        leave_accelerators_alone()
    source = options.open_scenario(scenario, assignments, plugin, {"monte_carlo.seed": seed})
    import jaxacs
    from jaxacs.cli import REQUIREMENT_FAILED
    from jaxacs.report.quantities import shown
    from jaxacs.report.terminal import say
    from jaxacs.runs.rare import replays

    out, chosen = options.folder_for(source, "rare", out), options.chosen_engine(engine, scheduler)
    found = jaxacs.rare(
        source.study,
        requirement,
        controller,
        runs=runs,
        tolerance=tolerance,
        gradient=gradient,
        out=out,
        force=force,
        resume=resume,
        scheduler=scheduler,
        engine=chosen,
        progress=options.feedback(),
    )
    found.show()
    options.warn(*found.warnings)
    metric, unit = found.summary["terms"]["metric"], source.units.limits[found.requirement]
    for name, case in replays(found).items():
        outcome = f"{metric} = {shown(case.value, unit)}" if case.status == "ok" else case.status
        say(f"{options.to_fly_again(out / name, found.controller, plugin, chosen.choice)}    # {outcome}")
    if not found.passed and source.study.requirements[found.requirement].binds(found.controller):
        raise typer.Exit(REQUIREMENT_FAILED)
