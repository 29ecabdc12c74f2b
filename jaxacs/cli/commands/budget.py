"""`jaxacs budget`."""

from typing import Annotated

import typer

from jaxacs.cli import options


def command(
    scenario: options.Scenario,
    metric: Annotated[str | None, typer.Option(metavar="NAME", help="Default: the first requirement's.")] = None,
    cases: options.CaseCount = None,
    seed: options.Seed = None,
    assignments: options.Assignments = None,
    controller: options.Controllers = None,
    plugin: options.Plugins = None,
    out: options.Out = None,
    force: options.Force = False,
    engine: options.Engine = "auto",
    verbose: options.Verbose = False,
    _flight_code: options.NoFlightCode = None,
) -> None:
    """Find what each source of error contributes to a metric. Writes summary.json, budget.csv and budget.png."""
    source = options.open_scenario(
        scenario, assignments, plugin, {"monte_carlo.cases": cases, "monte_carlo.seed": seed}
    )
    import jaxacs
    from jaxacs.report.terminal import say

    out, chosen = options.folder_for(source, "budget", out), options.chosen_engine(engine)
    result = jaxacs.budget(
        source.study, metric, controllers=controller, out=out, force=force, engine=chosen, progress=options.feedback()
    )
    result.show()
    options.warn(*result.warnings)
    say(f"Wrote summary.json, budget.csv and budget.png to {out}")
