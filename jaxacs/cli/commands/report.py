"""`jaxacs report`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxacs.cli import options


def command(
    results: options.Results,
    against: Annotated[
        Path | None, typer.Option(metavar="DIR", help="An earlier campaign to compare it with, case by case.")
    ] = None,
    all_plots: Annotated[
        bool, typer.Option("--all-plots", help="Leave out no plot, however large the page grows.")
    ] = False,
) -> None:
    """Rebuild a campaign's report.html from its stored results."""
    import jaxacs
    from jaxacs.report.terminal import say, working

    stored, earlier = jaxacs.open_results(results), against and jaxacs.open_results(against)
    with working("writing the report"):
        page = stored.report(against=earlier, all_plots=all_plots)
    say(f"Wrote {page}")
