"""`jaxacs worst-case`."""

from typing import Annotated

import typer

from jaxacs.cli import options


def command(
    scenario: options.Scenario,
    metric: Annotated[str, typer.Option(metavar="NAME", help="The metric to make as high as it will go.")],
    lowest: Annotated[bool, typer.Option("--lowest", help="Low is bad, for this metric.")] = False,
    starts: Annotated[int, typer.Option(help="Points to climb from.")] = 64,
    steps: Annotated[int, typer.Option(help="Steps in each of the two climbs.")] = 24,
    quantile: Annotated[float, typer.Option(help="How far to follow a normal that has no bound.")] = 0.999,
    gradient: Annotated[bool, typer.Option(help="Climb by gradient, or by random moves.")] = True,
    seed: Annotated[int | None, typer.Option(help="Picks the starts and the noise.")] = None,
    assignments: options.Assignments = None,
    controller: options.Controller = None,
    plugin: options.Plugins = None,
    out: options.Out = None,
    force: options.Force = False,
    engine: options.Engine = "auto",
    verbose: options.Verbose = False,
    _flight_code: options.NoFlightCode = None,
) -> None:
    """Find the worst draw inside the dispersions' bounds. Writes worst.toml, which replays it, and summary.json."""
    source = options.open_scenario(scenario, assignments, plugin, {"monte_carlo.seed": seed})
    import jaxacs
    from jaxacs.report.terminal import say

    out, chosen = options.folder_for(source, "worst-case", out), options.chosen_engine(engine)
    worst = jaxacs.worst_case(
        source.study,
        metric,
        controller,
        starts=starts,
        steps=steps,
        quantile=quantile,
        lowest=lowest,
        gradient=gradient,
        out=out,
        force=force,
        engine=chosen,
        progress=options.feedback(),
    )
    worst.show()
    options.warn(*worst.warnings)
    again = options.to_fly_again(out / "worst.toml", worst.controller, plugin, chosen.choice)
    say(f"Wrote worst.toml and summary.json. Replay it with: {again}")
