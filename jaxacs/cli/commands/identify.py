"""`jaxacs identify`."""

from jaxacs.cli import options


def command(
    scenario: options.Scenario,
    assignments: options.Assignments = None,
    plugin: options.Plugins = None,
    out: options.Out = None,
    force: options.Force = False,
    engine: options.Engine = "auto",
    verbose: options.Verbose = False,
    _flight_code: options.NoFlightCode = None,
) -> None:
    """Fit the scenario's numbers to its [telemetry]. Writes identified.toml, summary.json and a plot of the fit."""
    source = options.open_scenario(scenario, assignments, plugin, drawn=False)
    import jaxacs
    from jaxacs.report.terminal import say

    out, chosen = options.folder_for(source, "identify", out), options.chosen_engine(engine)
    result = jaxacs.identify(source.study, out=out, force=force, engine=chosen, progress=options.feedback())
    result.show()
    options.warn(*result.warnings)
    say(f"Wrote identified.toml, summary.json and held_out.png to {out}")
