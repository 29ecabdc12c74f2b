"""`jaxacs sweep`."""

from typing import Annotated

import typer

from jaxacs.cli import options


def command(
    scenario: options.Scenario,
    least: Annotated[str | None, typer.Option(metavar="PATH", help="Find its least value that passes.")] = None,
    greatest: Annotated[str | None, typer.Option(metavar="PATH", help="Find its greatest value that passes.")] = None,
    retune: Annotated[bool, typer.Option("--retune", help="Tune the gains for each design.")] = False,
    pareto: Annotated[
        tuple[str, str] | None, typer.Option(metavar="METRIC METRIC", help="Trace one against the other.")
    ] = None,
    cases: options.CaseCount = None,
    seed: options.Seed = None,
    resume: Annotated[bool, typer.Option("--resume", help="Finish the grid in DIR.")] = False,
    scheduler: options.Scheduler = None,
    assignments: options.Assignments = None,
    controller: options.Controllers = None,
    plugin: options.Plugins = None,
    out: options.Out = None,
    force: options.Force = False,
    engine: options.Engine = "auto",
    verbose: options.Verbose = False,
    _flight_code: options.NoFlightCode = None,
) -> None:
    """Fly each design of [sweep] on the same cases. Writes sweep.csv and report.html, or sized.toml."""
    if scheduler:
        from jaxacs.runtime import leave_accelerators_alone

        leave_accelerators_alone()
    source = options.open_scenario(
        scenario, assignments, plugin, {"monte_carlo.cases": cases, "monte_carlo.seed": seed}
    )
    import jaxacs
    from jaxacs.cli import REQUIREMENT_FAILED
    from jaxacs.report.terminal import say
    from jaxacs.runs.sizing import SIZED, Sized

    out = options.folder_for(source, "sweep", out)
    result = jaxacs.sweep(
        source.study,
        least=least,
        greatest=greatest,
        retune=retune,
        pareto=pareto,
        controllers=controller,
        out=out,
        force=force,
        resume=resume,
        scheduler=scheduler,
        engine=options.chosen_engine(engine, scheduler),
        progress=options.feedback(),
    )
    result.show()
    options.warn(*result.warnings)
    if not isinstance(result, Sized):
        say(f"Wrote sweep.csv and report.html to {out}")
    elif result.passed:
        say(f"Wrote {out / SIZED}")
    else:
        raise typer.Exit(REQUIREMENT_FAILED)
