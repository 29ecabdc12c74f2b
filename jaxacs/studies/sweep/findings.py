"""A sweep's table, and what follows from all its designs together."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxacs.studies.sweep.grid import Grid
from jaxacs.studies.sweep.scores import DesignScores
from jaxacs.studies.verdicts import VERDICTS

if TYPE_CHECKING:
    import pandas as pd

NOT_FLOWN = "not_flown"
_NUMBER = re.compile(r"(?<!\w)-?\d[\d,.]*(e[-+]?\d+)?")


def table_of(grid: Grid, controllers: Sequence[str], scores: Sequence[DesignScores]) -> pd.DataFrame:
    """A row for each design and controller. An array that is swept stands in one cell, as JSON."""
    import pandas as pd

    rows = []
    for number, found in enumerate(scores):
        values = (json.dumps(one.value) if isinstance(one.value, list) else one.value for one in grid.levels(number))
        swept = dict(zip((parameter.name for parameter in grid.parameters), values, strict=True))
        for place, controller in enumerate(controllers):
            figures = dict(zip(found.headings, found.figures[place], strict=True)) if found.headings else {}
            rows.append({"design": number, **swept, "controller": controller, **figures})
    table = pd.DataFrame(rows)
    table["passed"], table["not_ok"] = table["passed"] == 1, table["not_ok"].astype("Int64")
    for name in grid.study.requirements:
        if (column := f"{name}.verdict") in table:
            table[column] = [NOT_FLOWN if np.isnan(code) else VERDICTS[int(code)] for code in table[column]]
    return table


def on_the_front(costs: np.ndarray) -> np.ndarray:
    """Which rows of two costs are on the Pareto front: no other is as low in both, and lower in one."""
    finite = np.flatnonzero(np.isfinite(costs).all(axis=1))
    front, best = np.zeros(len(costs), bool), (np.inf, np.inf)
    for row in finite[np.lexsort(costs[finite].T[::-1])]:
        if costs[row, 1] < best[1] or tuple(costs[row]) == best:
            front[row], best = True, tuple(costs[row])
    return front


def sweep_warnings(grid: Grid, scores: Sequence[DesignScores], known: Sequence[str]) -> Iterator[str]:
    """Beyond those that are `known` of the scenario itself. Warnings that differ only in their numbers count as one."""
    alike: dict[str, tuple[str, dict[int, None]]] = {}
    for number, found in enumerate(scores):
        refusals = [f"it cannot be flown: {found.refusal}"] if found.refusal else []
        for text in (*refusals, *found.warnings, *_failures(found)):
            if text not in known:
                alike.setdefault(_NUMBER.sub("#", text), (text, {}))[1][number] = None
    for text, designs in alike.values():
        first, *others = designs
        yield f"design {first}{f', and {len(others):,} more like it' if others else ''}: {text}"
    yield from _without_effect(grid, scores)


def _failures(found: DesignScores) -> Iterator[str]:
    if found.headings and (count := found.figures[:, list(found.headings).index("not_ok")].max()):
        yield f"{count:,.0f} cases diverge or are otherwise not ok, and count as the worst"


def _without_effect(grid: Grid, scores: Sequence[DesignScores]) -> Iterator[str]:
    kinds: dict[Any, int] = {}
    outcomes = np.reshape([kinds.setdefault(found.figures.tobytes(), len(kinds)) for found in scores], grid.shape)
    for axis, parameter in enumerate(grid.parameters):
        if grid.shape[axis] > 1 and not np.diff(outcomes, axis=axis).any():
            remedy = "see that the controllers which fly use it, and that any limit is reached"
            yield f'sweep."{parameter.name}": all its values give the very same results; {remedy}'
