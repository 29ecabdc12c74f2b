"""Plots of a campaign. Their size does not depend on the number of cases."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jaxacs.report.quantities import Unit, display_unit, labelled, time_unit
from jaxacs.report.style import WIDTH, colour, figure, log_degrees, wrapped
from jaxacs.studies.results import Results

_ACROSS = 3
_BINS = 60
_BANDS = {"all": (0, 100, 0.12), "5 to 95 %": (5, 95, 0.22), "25 to 75 %": (25, 75, 0.35)}


def plot_bands(results: Results, target: Any) -> None:
    """The error over time, as percentile bands, with a panel for each controller."""
    rows, columns = grid_of_panels(len(results.controllers))
    with figure(target, rows, columns, (WIDTH, 0.6 + 2.8 * rows), sharex=True, sharey=True) as axes:
        for position, (ax, name) in enumerate(panels_of(axes, results.controllers)):
            time, angles = results.history(name)
            unit = time_unit(time[-1])
            time = time * unit.scale
            ok = results.column("ok", name)[: len(angles)]
            degrees = log_degrees(angles[ok])
            if len(degrees):
                for low, high, opacity in _BANDS.values():
                    band = np.percentile(degrees, [low, high], axis=0)
                    ax.fill_between(time, *band, color=colour(position), alpha=opacity, linewidth=0)
                ax.semilogy(time, np.median(degrees, axis=0), color=colour(position))
            title = (
                name if ok.all() else f"{name}, less {(~ok).sum():,} not ok" if ok.any() else f"{name}: no case is ok"
            )
            ax.set(title=wrapped(title, 32), xlabel=labelled("time", unit))
        for ax in axes[:, 0]:
            ax.set_ylabel("error angle (deg)")
        shades = np.cumsum([opacity for *_, opacity in _BANDS.values()])
        keys = [
            Patch(facecolor="#555555", alpha=shade, label=label) for label, shade in zip(_BANDS, shades, strict=True)
        ]
        axes[0, 0].figure.legend(
            handles=[*keys, Line2D([], [], color="#333333", label="median")], loc="outside upper right", ncols=4
        )


def plot_distributions(results: Results, metrics: Mapping[str, Unit], target: Any) -> None:
    """A histogram of each of these metrics for every controller."""
    rows, columns = grid_of_panels(len(metrics))
    with figure(target, rows, columns, (WIDTH, 0.5 + 2.2 * rows)) as axes:
        for ax, metric in panels_of(axes, list(metrics)):
            _histogram(ax, results, metric, metrics[metric])
        keys = [
            Patch(color=colour(position), label=wrapped(name, 30, 1))
            for position, name in enumerate(results.controllers)
        ]
        axes[0, 0].figure.legend(handles=keys, loc="outside upper right", ncols=min(len(keys), 6))


def _histogram(ax: Any, results: Results, metric: str, unit: Unit) -> None:
    summary, scale = results.summary, display_unit(unit)[0]
    samples = [
        values[np.isfinite(values)] * scale for values in (results.column(metric, name) for name in results.controllers)
    ]
    ax.set(xlabel=wrapped(labelled(metric, unit), 34), ylabel="% of cases")
    ends = [end for values in samples if len(values) for end in (values.min(), values.max())]
    low, high = min(ends), max(ends)
    if low > 0 and high > 100 * low:
        ax.set_xscale("log")
        ax.minorticks_off()
        edges = np.geomspace(low / 1.01, high * 1.01, _BINS + 1)
    else:
        margin = max((high - low) / 100, abs(high) * 1e-3) or 1
        edges = np.linspace(low - margin, high + margin, _BINS + 1)
        ax.locator_params(axis="x", nbins=4)
    for position, values in enumerate(samples):
        shares = 100 * np.histogram(values, edges)[0] / summary["cases"]
        ax.stairs(shares, edges, fill=True, color=colour(position), alpha=0.3)
        ax.stairs(shares, edges, color=colour(position))


def grid_of_panels(panels: int) -> tuple[int, int]:
    """Its rows and columns."""
    return math.ceil(panels / _ACROSS), min(panels, _ACROSS)


def panels_of(axes: Any, names: list[str]) -> list[tuple[Any, str]]:
    """The axes for each name. Any that are left over are hidden."""
    for spare in axes.flat[len(names) :]:
        spare.set_visible(False)
    return list(zip(axes.flat, names, strict=False))
