"""`jaxacs dataset`."""

from typing import Annotated

import typer

from jaxacs.cli import options


def command(
    scenario: options.Scenario,
    cases: options.CaseCount = None,
    seed: options.Seed = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Keep this column. Repeatable. Default: those for an approximator."),
    ] = None,
    every: Annotated[int, typer.Option(metavar="N", min=1, help="Keep one sample in N.")] = 1,
    assignments: options.Assignments = None,
    controller: options.Controller = None,
    plugin: options.Plugins = None,
    out: options.Out = None,
    force: options.Force = False,
    engine: options.Engine = "auto",
) -> None:
    """Fly a campaign's cases for data to train on. Writes flights.parquet, summary.json and scenario.toml."""
    source = options.open_scenario(scenario, assignments, plugin)
    import jaxacs
    from jaxacs.report.terminal import say

    result = jaxacs.dataset(
        source.study,
        controller or None,
        out=options.folder_for(source, "dataset", out),
        cases=cases,
        seed=seed,
        columns=column or None,
        every=every,
        force=force,
        engine=options.chosen_engine(engine),
        progress=options.feedback(),
    )
    result.show()
    options.warn(*result.warnings)
    say(f"Wrote {result.path}")
