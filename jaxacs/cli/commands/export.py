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
    import jaxacs
    from jaxacs.report.terminal import say

    for path in jaxacs.open_results(results).export(out, force=force):
        say(f"Wrote {path}")
