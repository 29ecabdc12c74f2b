"""`jaxacs margins`."""

from jaxacs.cli import options


def command(
    scenario: options.Scenario,
    assignments: options.Assignments = None,
    controller: options.Controllers = None,
    plugin: options.Plugins = None,
    out: options.Out = None,
    force: options.Force = False,
    _flight_code: options.NoFlightCode = None,
) -> None:
    """Find the stability margins of each mode, healthy and after each fault. Writes Bode and Nichols plots."""
    source = options.open_scenario(scenario, assignments, plugin, drawn=False)
    import jaxacs
    from jaxacs.report.terminal import say

    out = options.folder_for(source, "margins", out)
    result = jaxacs.stability(source.study, controller, out=out, force=force, progress=options.feedback())
    result.show()
    options.warn(*result.warnings)
    say(f"Wrote summary.json, bode.png and nichols.png to {out}")
