"""Projections of a tube design's error set."""

import itertools
from pathlib import Path

import numpy as np

from jaxacs.report.flights.tube import STATES
from jaxacs.report.quantities import labelled
from jaxacs.report.style import colour, figure
from jaxacs.synthesis.tube.design import Tube
from jaxacs.synthesis.tube.polytopes import outline
from jaxacs.synthesis.tube.sets import generators

_PLANES = [*((axis, axis + 3) for axis in range(3)), *itertools.combinations(range(3), 2)]


def plot_projections(tube: Tube, path: Path) -> None:
    """The zonotope and its box, on each angle with its rate and on each pair of angles."""
    terms, widths = np.degrees(generators(tube.lqr.closed, tube.disturbance)), np.degrees(tube.half_widths)
    with figure(path, 2, 3, (11, 6.4)) as axes:
        for ax, plane in zip(axes.flat, map(list, _PLANES), strict=True):
            ax.fill(*outline(terms[:, plane]).T, color=colour(0), alpha=0.35, label="zonotope")
            ax.fill(*outline(np.diag(widths[plane])).T, fill=False, color=colour(1), ls="--", label="enclosing box")
            ax.set(xlabel=labelled(*STATES[plane[0]]), ylabel=labelled(*STATES[plane[1]]))
        axes[0, 0].figure.suptitle("Where the error from the nominal motion can be")
        axes[0, 0].figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right upper")
