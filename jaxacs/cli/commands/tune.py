"""`jaxacs tune`."""

from typing import Annotated

import typer

from jaxacs.cli import options


def command(
    scenario: options.Scenario,
    method: Annotated[str | None, typer.Option(metavar="gradient|cmaes", help="CMA-ES needs no gradient.")] = None,
    steps: Annotated[int | None, typer.Option(help="Steps of Adam, or generations of CMA-ES.")] = None,
    cases: Annotated[int | None, typer.Option(help="Fresh cases in each step.")] = None,
    seed: Annotated[int | None, typer.Option(help="Picks the draws and the noise.")] = None,
    assignments: options.Assignments = None,
    controller: Annotated[str | None, typer.Option(metavar="NAME", help="Tune this one instead.")] = None,
    plugin: options.Plugins = None,
    out: options.Out = None,
    force: options.Force = False,
    engine: options.Engine = "auto",
    verbose: options.Verbose = False,
    _flight_code: options.NoFlightCode = None,
) -> None:
    """Tune the parameters that [tune] names. Writes tuned.toml, summary.json and a plot of the convergence."""
    flags = {"tune.method": method, "tune.steps": steps, "tune.cases": cases, "tune.controller": controller}
    source = options.open_scenario(scenario, assignments, plugin, flags | {"monte_carlo.seed": seed})
    import jaxacs
    from jaxacs.cli.optimising import conclude

    out, chosen = options.folder_for(source, "tune", out), options.chosen_engine(engine)
    result = jaxacs.tune(source.study, out=out, force=force, engine=chosen, progress=options.feedback())
    conclude(result, f"Wrote tuned.toml, summary.json and convergence.png to {out}")
