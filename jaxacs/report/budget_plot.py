"""An error budget as bars."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxacs.report.budget import Figures, ranked
from jaxacs.report.quantities import Unit, display_unit, labelled
from jaxacs.report.style import COLOURS, WIDTH, figure, wrapped

_MOST_BARS = 40
_SUMS = {"baseline": "baseline", "root_sum_square": "root-sum-square", "total": "whole"}
_SOURCE, _PART, _SUM = COLOURS[0], COLOURS[5], "#8C8C8C"


def plot_budgets(metric: str, budgets: Mapping[str, Figures], unit: Unit, target: Any) -> None:
    """A row for each controller: what each source gives alone, and what its removal saves."""
    listed = {name: list(ranked(budget["sources"]))[:_MOST_BARS] for name, budget in budgets.items()}
    heights = [0.9 + 0.24 * (len(sources) + len(_SUMS)) for sources in listed.values()]
    scale = display_unit(unit)[0]
    with figure(target, len(budgets), 2, (WIDTH, 0.2 + sum(heights)), height_ratios=heights, sharey="row") as axes:
        for (left, right), (controller, budget) in zip(axes, budgets.items(), strict=True):
            sources = listed[controller]
            hues = [_PART if is_part else _SOURCE for *_, is_part in sources]
            alone = [*((figures, "alone") for _, figures, _ in sources), *((budget, key) for key in _SUMS)]
            _bars(left, alone, hues + [_SUM] * len(_SUMS), scale)
            _bars(right, [(figures, "saving") for _, figures, _ in sources], hues, scale)
            names = [f"its {figures['meaning']}" if is_part else name for name, figures, is_part in sources]
            left.set_yticks(range(len(alone)), [wrapped(name, 40, 1) for name in (*names, *_SUMS.values())])
            left.set_ylim(len(alone) - 0.4, -0.6)
            left.axvline((budget["baseline"] or 0) * scale, color="#333333", linewidth=0.8, linestyle=":")
            right.axvline(0, color="#333333", linewidth=0.8)
            for ax, title in ((left, "each source alone"), (right, "what its removal saves")):
                ax.set(
                    title=wrapped(f"{controller}: {title}", 50, 1),
                    xlabel=wrapped(labelled(f"RMS of {metric}", unit), 50),
                )
                ax.grid(False, axis="y")


def _bars(ax: Any, entries: Sequence[tuple[Figures, str]], hues: Sequence[str], scale: float) -> None:
    values = np.array([figures[key] for figures, key in entries], float) * scale
    ends = np.array([figures[f"{key}_interval"] for figures, key in entries], float).reshape(-1, 2).T * scale
    ax.barh(range(len(entries)), values, 0.7, color=hues, xerr=abs(ends - values), error_kw={"linewidth": 0.9})
