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
    controller: Annotated[str | None, typer.Option(metavar="NAME", help="Default: the first.")] = None,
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
    from jaxacs.cli.terminal import say, show_table

    out, chosen = options.folder_for(source, "codegen", out), options.chosen_engine(engine)
    code = jaxacs.generate_code(
        source.study, controller or None, out=out, force=force, engine=chosen, progress=options.feedback()
    )
    rows = [["operations in a step, at most", f"{code.summary['operations']:,}"]]
    rows += [[f"bytes of {part}", f"{size:,}"] for part, size in code.summary["bytes"].items()]
    show_table(f"{source.name}: {code.summary['controller']}", ["", "on this machine"], rows)
    for warning in code.warnings:
        options.warn(warning)
    if code.other_inputs:
        say(f"Its inputs, besides the readings: {', '.join(code.other_inputs)}.")
    say(f"Wrote flight.c and flight.h to {out}. There, `make check` replays the test vectors.")
