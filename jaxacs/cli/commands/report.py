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
    from jaxacs.cli.campaign import publish
    from jaxacs.core.errors import located
    from jaxacs.files.folder import claim
    from jaxacs.files.store import open_results
    from jaxacs.studies.comparison import Comparison

    stored, earlier = open_results(results), against and open_results(against)
    with located("--against"):
        comparison = earlier and Comparison.of(earlier, stored)
    with claim(results, resume=True) as folder:
        publish(stored, folder, comparison=comparison, all_plots=all_plots)
