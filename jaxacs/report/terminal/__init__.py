"""What results show of themselves in a terminal. Users' names are printed as they are, never read as markup."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

_VERDICT_STYLES = {"pass": "bold green", "fail": "bold red", "not_proven": "bold yellow"}


def say(text: str = "") -> None:
    print(text, flush=True)


def show_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str | Text]], left: int = 1) -> None:
    """Print a table, with the first `left` columns aligned left and the rest right."""
    table = Table(title=Text(title, "bold"), title_justify="left", box=box.SIMPLE_HEAD, show_edge=False)
    for position, name in enumerate(header):
        table.add_column(Text(name), justify="left" if position < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(cell) if isinstance(cell, str) else cell for cell in row))
    console = Console()
    if not console.is_terminal:
        console.width = 200
    console.print(table, "")


def verdict_style(kind: str) -> str:
    return _VERDICT_STYLES.get(kind, "dim")


def verdict_text(verdict: str, is_binding: bool = True) -> Text:
    """One that is only for comparison is in brackets."""
    word = verdict.replace("_", " ")
    return Text(word.upper(), verdict_style(verdict)) if is_binding else Text(f"({word})", "dim")


def working(description: str) -> AbstractContextManager[object]:
    """A spinner on standard error, if that is a terminal."""
    return Console(stderr=True).status(description)


def say_engine(summary: Mapping[str, Any]) -> None:
    say(f"Engine: {summary['engine']}, on {summary['device']}.")
