"""`jaxacs export`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxacs.cli import options


def command(
    results: options.Results,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: the campaign's own folder.")] = None,
    force: options.Force = False,
) -> None:
    """Write a campaign's table as cases.csv and cases.mat."""
    from jaxacs.cli.terminal import say
    from jaxacs.files.export import export_csv, export_matlab
    from jaxacs.files.folder import claim
    from jaxacs.files.store import open_results

    stored = open_results(results)
    in_place = out is None or out.resolve() == results.resolve()
    inputs = () if in_place else (*results.glob("*"), *results.glob("*/*"))
    exports = {"cases.csv": export_csv, "cases.mat": export_matlab}
    with claim(out or results, force=force, resume=in_place, inputs=inputs) as folder:
        folder.reserve(*exports)
        for name, export in exports.items():
            export(stored, folder.file(name))
            folder.commit()  # a table that is too large for MATLAB still gets its CSV
            say(f"Wrote {folder.path / name}")
