"""`jaxacs examples`."""

from typing import Annotated

import typer


def command(name: Annotated[str | None, typer.Argument(help="Print this one.")] = None) -> None:
    """List the bundled scenarios, or print one."""
    from jaxacs.files.scenario.examples import example, examples

    if name is not None:
        typer.echo(example(name).read_bytes(), nl=False)
        return
    width = max(map(len, examples()))
    for known, path in examples().items():
        headline = path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
        typer.echo(f"{known:{width}}  {headline}")
