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
    from jaxacs.cli import identifying
    from jaxacs.cli.terminal import say, say_engine, working
    from jaxacs.core.errors import located
    from jaxacs.report.identification import plot_held_out
    from jaxacs.studies.identification.findings import identify

    chosen = options.chosen_engine(engine)
    with options.output_folder(source, "identify", out, force) as folder:
        folder.reserve("identified.toml", "summary.json", "held_out.png")
        with located(file=source.name), working("fitting the model to the telemetry"):
            result = identify(source.study, engine=chosen)
        folder.save_scenario("identified.toml", source.changed(identifying.changes(source.study, result)))
        folder.write_json("summary.json", {"command": "identify", **identifying.described(result), **chosen.summary})
        plot_held_out(result.held_out, identifying.units(result), folder.file("held_out.png"))

    identifying.show(source.name, result)
    say_engine(chosen.summary)
    for warning in result.warnings:
        options.warn(warning)
    say(f"Wrote identified.toml, summary.json and held_out.png to {folder.path}")
