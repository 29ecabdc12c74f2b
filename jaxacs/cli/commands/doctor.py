"""`jaxacs doctor`."""

import typer


def command() -> None:
    """Print what a bug report needs, and check that every engine here flies an example alike."""
    from jaxacs.runtime import configure_own_process

    configure_own_process()
    import jaxacs
    from jaxacs.cli import NOT_COMPLETED

    if not jaxacs.doctor():
        raise typer.Exit(NOT_COMPLETED)
