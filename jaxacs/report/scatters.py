"""Plots of a requirement over the cases: how often each value is exceeded, what drives it, and how it has changed."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxacs.core.timing.dates import DATE
from jaxacs.report.compliance import ComplianceRow
from jaxacs.report.quantities import Unit, display_unit, labelled
from jaxacs.report.style import LIMIT, WIDTH, figure, fit_scale, legend_above, wrapped

POINTS = 2000
_EXTREMES = 50


class Cause(NamedTuple):
    """A drawn value in the first cases, and the row whose values it drives."""

    name: str
    unit: Unit
    draws: np.ndarray
    row: ComplianceRow


def plot_requirement(rows: list[ComplianceRow], cause: Cause | None, hues: Mapping[str, str], target: Any) -> None:
    """Each controller's exceedance curve, and beside it the strongest driver."""
    with figure(target, 1, 2 if cause else 1, (WIDTH, 3.1)) as axes:
        _exceedance(axes[0, 0], rows, hues)
        if cause:
            _driver(axes[0, 1], cause, hues[cause.row.verdict.controller])
        legend_above(axes)


def plot_changes(
    pairs: Mapping[str, tuple[np.ndarray, np.ndarray]], units: Mapping[str, Unit], hue: str, target: Any
) -> None:
    """Each case after against before, for each metric."""
    rows = -(-len(pairs) // 3)
    with figure(target, rows, 3, (WIDTH, 0.3 + 2.8 * rows)) as axes:
        for ax, (metric, (before, after)) in zip(axes.flat, pairs.items(), strict=False):
            unit, finite = units[metric], np.isfinite(before) & np.isfinite(after)
            before, after = (values[finite] * display_unit(unit)[0] for values in (before, after))
            shown, both = _sample(after - before), np.concatenate([before, after])
            ax.plot(before[shown], after[shown], ".", color=hue, markersize=3, alpha=0.5)
            ends = [both.min(), both.max()] if both.size else []
            ax.plot(ends, ends, color="#555555", linewidth=0.8, label="no change")
            for axis in "xy":
                fit_scale(ax, axis, both)
            ax.set(title=wrapped(labelled(metric, unit), 32), xlabel="before", ylabel="after")
        for spare in axes.flat[len(pairs) :]:
            spare.set_visible(False)
        legend_above(axes)


def _exceedance(ax: Any, rows: list[ComplianceRow], hues: Mapping[str, str]) -> None:
    standing, unit = rows[0].standing, rows[0].unit
    scale, drawn = display_unit(unit)[0], [np.array([standing.limit])]
    for row in rows:
        (values, shares), name = row.standing.curve, row.verdict.controller
        look = {"color": hues[name], "label": wrapped(name, 30, lines=1), "marker": "o" if len(values) < 10 else ""}
        ax.step(values * scale, 100 * shares, where="post", markersize=3, **look)
        drawn.append(values)
    label = "limit on the mean" if standing.allowed is None else "limit"
    ax.axvline(standing.limit * scale, color=LIMIT, linestyle="--", label=label)
    if standing.allowed:
        ax.axhline(100 * standing.allowed, color=LIMIT, linestyle=":", label="share allowed")
    ax.set(yscale="log", xlabel=wrapped(labelled(standing.column, unit), 50))
    ax.set_ylim(50 * min(1 / standing.cases, standing.allowed or 1, 0.1), 130)
    ax.set_ylabel(f"cases at or {'above' if standing.sign > 0 else 'below'} it (%)")
    ax.yaxis.set_major_formatter("{x:g}")
    fit_scale(ax, "x", np.concatenate(drawn) * scale)


def _driver(ax: Any, cause: Cause, hue: str) -> None:
    standing, scale = cause.row.standing, display_unit(cause.row.unit)[0]
    values = standing.first_values * scale
    finite = np.flatnonzero(np.isfinite(values))
    shown = finite[_sample(values[finite])]
    draws, label = cause.draws[shown], labelled(cause.name, cause.unit)
    if draws.dtype.kind != "f":
        names, places = np.unique(draws, return_inverse=True)
        draws = places + np.linspace(-0.25, 0.25, len(places))
        ax.set_xticks(range(len(names)), [wrapped(str(name), 12, lines=1) for name in names])
        ax.tick_params(axis="x", labelrotation=90 * (len(names) > 4))
    else:
        if cause.unit == DATE:
            draws, label = (draws - cause.draws.min()) / 86400, f"{cause.name} (days after the earliest)"
        fit_scale(ax, "x", draws := draws * display_unit(cause.unit)[0])
    ax.plot(draws, values[shown], ".", color=hue, markersize=3, alpha=0.5)
    ax.axhline(standing.limit * scale, color=LIMIT, linestyle="--")
    fit_scale(ax, "y", np.append(values[shown], standing.limit * scale))
    ax.set(xlabel=wrapped(label, 50), ylabel=wrapped(labelled(standing.column, cause.row.unit), 32))


def _sample(values: np.ndarray) -> np.ndarray:
    """The places of the first values, and of the extremes."""
    order = np.argsort(values)
    return np.unique(np.concatenate([np.arange(min(len(values), POINTS)), order[:_EXTREMES], order[-_EXTREMES:]]))
