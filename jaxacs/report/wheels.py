"""Each wheel's speed in one case, from traces.json: panels for the plot of that case over time."""

import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxacs.core.modelling.metric import SPIN_RATE
from jaxacs.report.quantities import display_unit
from jaxacs.report.style import DASHES, LIMIT, colour, wrapped

_IN_A_PANEL = 4
_MOST_PANELS = 4  # so that the plot fits on a sheet
_NEAR_ITS_LIMIT = 0.7


class WheelPanel(NamedTuple):
    """By name, each wheel's `low` and `high` speed in each stretch, and its `max_speed`."""

    wheels: Mapping[str, Mapping[str, Any]]

    def draw(self, ax: Any, edges: np.ndarray) -> None:
        (scale, unit), middles = display_unit(SPIN_RATE), (edges[:-1] + edges[1:]) / 2
        keys, limits = [], set()
        for position, ((name, wheel), dashes) in enumerate(zip(self.wheels.items(), itertools.cycle(DASHES))):
            low, high = (np.array(wheel[end], float) * scale for end in ("low", "high"))
            hue, span = colour(position), (np.repeat(low, 2), np.repeat(high, 2))
            ax.fill_between(np.repeat(edges, 2)[1:-1], *span, color=hue, alpha=0.3, linewidth=0.5)
            keys.append((*ax.plot(middles, (low + high) / 2, color=hue, linestyle=dashes), wrapped(name, 16, lines=1)))
            # A limit that is far away would flatten the speeds.
            if top := (wheel["max_speed"] or 0) * scale:
                limits |= {
                    sign * top for sign, end in ((-1, low), (1, high)) if any(sign * end > _NEAR_ITS_LIMIT * top)
                }
        lines = [ax.axhline(limit, color=LIMIT, linewidth=0.8, zorder=1) for limit in sorted(limits)]
        keys += [(line, "max_speed") for line in lines[:1]]
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderpad": 0, "borderaxespad": 0.1}
        ax.legend(*zip(*keys, strict=True), ncols=len(keys), fontsize=8, handlelength=3, **place)
        ax.ticklabel_format(axis="y", useOffset=False)
        ax.set_ylabel(f"wheel speed\n({unit})")
        ax.yaxis.set_label_coords(-0.095, 0.5)


def wheel_panels(wheels: Mapping[str, Mapping[str, Any]]) -> list[WheelPanel]:
    """The wheels in their order, shared out evenly."""
    names, count = list(wheels), min(math.ceil(len(wheels) / _IN_A_PANEL), _MOST_PANELS)
    groups = np.array_split(np.arange(len(names)), count) if names else []
    return [WheelPanel({names[place]: wheels[names[place]] for place in group}) for group in groups]
