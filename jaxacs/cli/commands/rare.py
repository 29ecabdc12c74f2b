"""`jaxacs rare`."""

from typing import Annotated

import typer

from jaxacs.cli import options
from jaxacs.core.errors import InputError, located


def command(
    scenario: options.Scenario,
    requirement: Annotated[str | None, typer.Option(metavar="NAME", help="Needed if there are several.")] = None,
    runs: Annotated[int, typer.Option(metavar="N", help="The most flights to spend.")] = 1_000_000,
    tolerance: Annotated[float, typer.Option(help="Stop once the interval is within this share.")] = 0.1,
    gradient: Annotated[bool, typer.Option(help="Make a second estimate, by importance sampling.")] = True,
    seed: Annotated[int | None, typer.Option(metavar="S", help="Picks the draws and the noise.")] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Finish the search in DIR.")] = False,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Fly on this Dask cluster.")] = None,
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
    if resume and force:
        raise InputError("cannot go with --force; give one of the two", "--resume")
    if scheduler:
        from jaxacs.runtime import leave_accelerators_alone

        leave_accelerators_alone()
    source = options.open_scenario(scenario, assignments, plugin, {"monte_carlo.seed": seed})
    from jaxacs.cli import REQUIREMENT_FAILED, rare
    from jaxacs.cli.terminal import working
    from jaxacs.studies.rare.flights import Flights
    from jaxacs.studies.rare.search import check_effort
    from jaxacs.studies.rare.target import Target

    check_effort(runs, tolerance)
    with located(file=source.name), working("compiling"):
        target = Target(source.study, requirement, controller)
        options.chosen_controllers(source, [target.controller])
        flights = Flights(target, options.chosen_engine(engine, scheduler))
    with options.output_folder(source, "rare", out, force, resume) as folder:
        cluster = options.chosen_scheduler(scheduler, engine)
        found, about = rare.search(source, flights, folder, runs, tolerance, gradient, cluster)
        replays = rare.publish(source, found, target, folder, about)
    rare.show(found, target, about, replays, plugin or [], flights.engine.choice, source.units.limits[target.name])
    if found.verdict != "pass" and source.study.requirements[target.name].binds(target.controller):
        raise typer.Exit(REQUIREMENT_FAILED)
