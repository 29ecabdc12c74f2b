"""`jaxacs synth`."""

from typing import Annotated

import typer

from jaxacs.cli import options


def command(
    scenario: options.Scenario,
    fit_weight: Annotated[
        bool, typer.Option("--fit-weight", help="Fit each uncertainty weight to the inertia's dispersion first.")
    ] = False,
    assignments: options.Assignments = None,
    controller: options.Controllers = None,
    plugin: options.Plugins = None,
    out: options.Out = None,
    force: options.Force = False,
    _flight_code: options.NoFlightCode = None,
) -> None:
    """Design H∞, μ and tube controllers, and find every controller's margins. Writes designed.toml and plots."""
    source = options.open_scenario(scenario, assignments, plugin, drawn=False)
    import jaxacs
    from jaxacs.report.terminal import say

    out = options.folder_for(source, "synth", out)
    result = jaxacs.synthesise(
        source.study, controller, fit_weight=fit_weight, out=out, force=force, progress=options.feedback()
    )
    result.show()
    options.warn(*result.warnings)
    scenarios = "designed.toml, fitted.toml" if fit_weight else "designed.toml"
    say(f"Wrote {scenarios}, summary.json and any plots to {out}")
