"""`jaxacs codegen`."""

from typing import Annotated

import typer

from jaxacs.cli import options
from jaxacs.core.errors import unknown

_PRECISIONS = {"double": "float64", "float": "float32", "float64": "float64", "float32": "float32"}


def command(
    scenario: options.Scenario,
    precision: Annotated[
        str | None, typer.Option(metavar="double|float", help="Default: simulation.precision.")
    ] = None,
    assignments: options.Assignments = None,
    controller: options.Controller = None,
    plugin: options.Plugins = None,
    out: options.Out = None,
    force: options.Force = False,
    engine: options.Engine = "auto",
) -> None:
    """Write the onboard software as C. Writes flight.c, flight.h, test vectors and a Makefile that replays them."""
    if precision is not None and precision.lower() not in _PRECISIONS:
        raise unknown("precision", precision, ("double", "float"), "--precision")
    flags = {"simulation.precision": precision and _PRECISIONS[precision.lower()]}
    source = options.open_scenario(scenario, assignments, plugin, flags, drawn=False)
    import jaxacs
    from jaxacs.report.terminal import say

    out, chosen = options.folder_for(source, "codegen", out), options.chosen_engine(engine)
    code = jaxacs.generate_code(
        source.study, controller or None, out=out, force=force, engine=chosen, progress=options.feedback()
    )
    code.show()
    options.warn(*code.warnings)
    say(f"Wrote flight.c and flight.h to {out}. There, `make check` replays the test vectors.")
