"""`jaxacs report`."""

from jaxacs.cli import options


def command(results: options.Results) -> None:
    """Rebuild a campaign's report.html from its stored results."""
    from jaxacs.cli.campaign import publish
    from jaxacs.files.folder import claim
    from jaxacs.files.store import open_results

    stored = open_results(results)
    with claim(results, resume=True) as folder:
        publish(stored, folder)
