"""`jaxacs sim`."""

from typing import Annotated

import typer

from jaxacs.cli import options


def command(
    scenario: options.Scenario,
    case: Annotated[
        int | None, typer.Option(min=0, max=99_999_999, help="Fly this case of the campaign again.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="The campaign's seed; without --case, the noise's.")] = None,
    ephemeris: Annotated[
        list[str] | None, typer.Option(metavar="aem|stk", help="Also write the attitude in this format. Repeatable.")
    ] = None,
    epoch: Annotated[
        str | None, typer.Option(metavar="DATE", help="The date of t = 0 in those files, if the scenario has none.")
    ] = None,
    assignments: options.Assignments = None,
    controller: options.Controllers = None,
    plugin: options.Plugins = None,
    flight_code: options.FlightCode = None,
    out: options.Out = None,
    force: options.Force = False,
    engine: options.Engine = "auto",
) -> None:
    """Fly the nominal scenario, or one Monte Carlo case again. Writes trajectory.csv, plots and flight.html."""
    flags = {"simulation.seed" if case is None else "monte_carlo.seed": seed}
    source = options.open_scenario(scenario, assignments, plugin, flags, drawn=case is not None)
    import jaxacs
    from jaxacs.report.terminal import say

    out = options.folder_for(source, "sim" if case is None else f"case-{case}", out)
    result = jaxacs.sim(
        source.study,
        controller,
        case=case,
        out=out,
        force=force,
        ephemeris=ephemeris or (),
        epoch=epoch,
        flight_code=flight_code,
        engine=options.chosen_engine(engine),
    )
    result.show()
    options.warn(*result.warnings)
    written = ["trajectory.csv", *result._export.names(list(result.trajectories))]
    say(f"Wrote {', '.join(written)}, flight.html and plots to {out}")
