"""`jaxacs codegen`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxacs.cli import options
from jaxacs.core.errors import located, unknown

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
    from jaxacs.cli.terminal import say, show_table, working
    from jaxacs.codegen.sizes import sizes
    from jaxacs.codegen.sources import sources
    from jaxacs.codegen.translation import translated
    from jaxacs.codegen.vectors import vectors
    from jaxacs.files.text import write_text

    name, chosen = (
        options.chosen_controllers(source, [controller] if controller else None)[0],
        options.chosen_engine(engine),
    )
    with options.output_folder(source, "codegen", out, force) as folder:
        folder.reserve("flight.c", "flight.h")
        with located(file=source.name), working("translating"):
            study = source.study.designed(name)
            translation = translated(study, name)
            files = sources(study, Path(source.name).name, translation)
        operations = translation.step.procedure.operations
        with working("flying the test vectors"):
            files["vectors.txt"] = "\n".join([*vectors(study, translation, chosen), ""])
        with working("compiling, for the sizes"):
            bytes_ = sizes(files)
        for file, text in files.items():
            write_text(folder.file(file), text)
        about = {"controller": name, "precision": study.simulation.precision, "operations": operations}
        folder.write_json("summary.json", {"command": "codegen", **about, "bytes": bytes_})

    rows = [["operations in a step, at most", f"{operations:,}"]]
    rows += [[f"bytes of {part}", f"{size:,}"] for part, size in bytes_.items()]
    show_table(f"{source.name}: {name}", ["", "on this machine"], rows)
    if not bytes_:
        options.warn("it could not be built here, so its sizes are unknown; run `make sizes` where it can")
    paths = (port.path for port in translation.boundary.inputs if port.path[0] not in ("sensors", "actuators"))
    if free := dict.fromkeys(".".join(path[:2]) for path in paths):
        say(f"Its inputs, besides the readings: {', '.join(free)}.")
    say(f"Wrote flight.c and flight.h to {folder.path}. There, `make check` replays the test vectors.")
