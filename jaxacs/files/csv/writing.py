"""Writing CSV at full precision, with users' text kept as text."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

from jaxacs.files.text import atomically


def as_text(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula; an apostrophe stops it."""
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def write_csv(path: Path, frames: Sequence[pd.DataFrame]) -> None:
    """One table from frames whose columns may differ; a cell that a frame lacks is left empty."""
    stream_csv(path, [pd.concat(frames, ignore_index=True)])


def stream_csv(path: Path, frames: Iterable[pd.DataFrame]) -> None:
    """One table from frames with the same columns, holding one at a time."""
    with atomically(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        for number, frame in enumerate(frames):
            texts = {name: frame[name].map(as_text) for name in frame if pd.api.types.is_string_dtype(frame[name])}
            frame.assign(**texts).rename(columns=as_text).to_csv(file, index=False, header=number == 0)
