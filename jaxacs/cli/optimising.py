"""How `jaxacs tune` and `jaxacs train` both end."""

import math

import typer

from jaxacs.cli import REQUIREMENT_FAILED
from jaxacs.cli.options import warn
from jaxacs.core.errors import RunError
from jaxacs.report.terminal import say
from jaxacs.runs.optimisation import Tuned


def conclude(result: Tuned, written: str, resuming: str = "") -> None:
    """Print the findings, and end with the exit status that they call for."""
    result.show()
    warn(*result.warnings)
    say(written)
    if result.interrupted:
        warn(f"interrupted after step {len(result.history) - 1}; its best so far is written{resuming}")
        raise KeyboardInterrupt
    if not math.isfinite((result.held_out.after if result.values else result.held_out.before).cost):
        raise RunError("no held-out case has a finite cost; start from values that fly, or lengthen the flight")
    if not result.limits_met:
        raise typer.Exit(REQUIREMENT_FAILED)
