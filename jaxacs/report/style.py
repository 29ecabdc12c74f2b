"""The look that all plots share. No plot touches pyplot or the user's own settings."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
LIMIT = "#B00020"
_SMALLEST_DEGREES = 1e-7

_SETTINGS: dict[Any, Any] = {
    "axes.grid": True,
    "axes.prop_cycle": mpl.cycler(color=COLOURS),  # pyright: ignore
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "axes.axisbelow": True,
    "font.size": 9,
    "grid.color": "#E6E6E6",
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "savefig.dpi": 130,
}


def colour(position: int) -> str:
    return COLOURS[position % len(COLOURS)]


def log_degrees(angles: Any) -> np.ndarray:
    """Error angles for a logarithmic axis. Those far below the rest, as at a start with no error, are raised."""
    degrees = np.degrees(np.asarray(angles))
    known = degrees[np.isfinite(degrees)]
    return np.maximum(degrees, max(np.percentile(known, 2) / 10 if known.size else 0, _SMALLEST_DEGREES))


def plain(name: str) -> str:
    """A user's name as a label: matplotlib would read `$` as mathematics, and drop one that starts with `_`."""
    return ("\u200b" if name.startswith("_") else "") + name.replace("$", r"\$")


@contextmanager
def figure(
    target: Path | Any, rows: int = 1, columns: int = 1, size: tuple[float, float] = (9, 3), **options: Any
) -> Iterator[Any]:
    """A rows × columns array of axes, saved as PNG to `target` when the block ends."""
    with mpl.rc_context(_SETTINGS):
        canvas = Figure(figsize=size, layout="constrained")
        yield canvas.subplots(rows, columns, squeeze=False, **options)
        canvas.savefig(target, format="png")
