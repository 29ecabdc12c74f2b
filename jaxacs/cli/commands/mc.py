"""`jaxacs mc`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxacs.cli import options
from jaxacs.core.errors import InputError


def command(
    scenario: options.Scenario,
    cases: options.CaseCount = None,
    seed: options.Seed = None,
    chunk: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=1_000_000, help="Cases in each stored piece.")
    ] = None,
    cases_from: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Fly this table of draws.")] = None,
    sensitivity: Annotated[
        int | None, typer.Option(metavar="N", min=100, max=1_000_000, help="Add Sobol indices, from N cases a factor.")
    ] = None,
    margins: Annotated[bool, typer.Option("--margins", help="Add each case's stability margins.")] = False,
    budget: Annotated[bool, typer.Option("--budget", help="Add an error budget of each required metric.")] = False,
    resume: Annotated[bool, typer.Option("--resume", help="Finish, repair or extend the campaign in DIR.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Write the draws; estimate time and disk.")] = False,
    no_report: Annotated[bool, typer.Option("--no-report", help="Leave out report.html.")] = False,
    scheduler: options.Scheduler = None,
    assignments: options.Assignments = None,
    controller: options.Controllers = None,
    plugin: options.Plugins = None,
    flight_code: options.FlightCode = None,
    out: options.Out = None,
    force: options.Force = False,
    engine: options.Engine = "auto",
    verbose: options.Verbose = False,
) -> None:
    """Fly a Monte Carlo campaign. Writes cases/, summary.json, scenario.toml and report.html."""
    if resume and dry_run:
        raise InputError("cannot go with --dry-run; give one of the two", "--resume")
    if scheduler and not dry_run:
        from jaxacs.runtime import leave_accelerators_alone

        leave_accelerators_alone()
    table = cases_from and cases_from.absolute()
    flags = {"monte_carlo.cases": cases, "monte_carlo.seed": seed, "monte_carlo.cases_from": table}
    flags["margins.every_case"] = margins or None
    source = options.open_scenario(scenario, assignments, plugin, flags, removed=["monte_carlo.cases"] if table else [])
    import jaxacs
    from jaxacs.cli import REQUIREMENT_FAILED
    from jaxacs.report.terminal import say
    from jaxacs.studies.summary import warnings_of_controllers

    out = options.folder_for(source, "dry-run" if dry_run else "mc", out)
    chosen = options.chosen_engine(engine, None if dry_run else scheduler)
    what: dict[str, Any] = {"cases": cases, "controllers": controller, "flight_code": flight_code, "chunk": chunk}
    how: dict[str, Any] = {"out": out, "force": force, "engine": chosen, "progress": options.feedback()}
    if dry_run:
        forecast = jaxacs.dry_run(source.study, **what, **how)
        say(f"Wrote the draws of {forecast.cases:,} cases to {out / 'draws.csv'}")
        forecast.show()
        return
    how |= {"resume": resume, "scheduler": scheduler, "report": not no_report}
    results = jaxacs.campaign(source.study, sensitivity=sensitivity, budget=budget, **what, **how)
    results.show(source.name)
    options.warn(*warnings_of_controllers(results.summary))
    say(f"Wrote {out if no_report else out / 'report.html'}")
    if not results.passed:
        raise typer.Exit(REQUIREMENT_FAILED)
