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
    with claim(out or results, force=force, resume=in_place) as folder:
        for name, export in {"cases.csv": export_csv, "cases.mat": export_matlab}.items():
            export(stored, folder.file(name))
            say(f"Wrote {folder.path / name}")
