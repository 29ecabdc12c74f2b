"""Showing a controller's margins before and after `jaxacs tune`. A text in their place says why there are none."""

from typing import Any

from jaxacs.cli.designs import margin_rows
from jaxacs.cli.terminal import say, show_table
from jaxacs.studies.optimisation.margins import TunedMargins


def described(found: TunedMargins | str) -> dict[str, Any]:
    if isinstance(found, str):
        return {"margins": None, "no_margins": found}
    return {"margins": {"before": found.before._asdict(), "after": found.after._asdict()}}


def show(found: TunedMargins | str) -> None:
    if isinstance(found, str):
        say(f"The controller has no margins: {found}.\n")
        return
    sides = [dict(margin_rows(side)) if side.stable else {} for side in (found.before, found.after)]
    rows = [[label, *(side.get(label, "–") for side in sides)] for label in sides[0] | sides[1]]
    stable = ["stable", *("yes" if side else "no" for side in sides)]
    show_table("Margins of the nominal loop", ["", "before", "in tuned.toml"], [stable, *rows])
