"""Plots of a rare failure: its probability against the limit, and the draws that the failures share."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from jaxacs.report.quantities import Unit, display_unit, labelled
from jaxacs.report.style import LIMIT, colour, figure, plain
from jaxacs.studies.rare import RareEvent
from jaxacs.studies.rare.failure_event import FailureEvent
from jaxacs.studies.rare.traits import Trait

# Limits that span more than this ratio get a logarithmic axis.
_WIDE_RANGE = 30
# The most histograms that are shown.
_PANELS = 6
# Histograms in a row.
_ACROSS = 3
_BINS = 40
_NEARLY_ALL = 0.9


def plot_probability(found: RareEvent, target: FailureEvent, unit: Unit, path: Path) -> None:
    scale, curve, points = display_unit(unit)[0], _tail(found.curve), _tail(found.plain)
    limit, mixed = target.values(target.limit) * scale, target.terms["interpretation"] == "mixed"
    with figure(path, size=(8, 5)) as axes:
        ax = axes[0, 0]
        # A metric that moves in steps has no values between them.
        step = None if target.accumulator.smooth else "post"
        ax.fill_between(curve["limit"] * scale, curve["low"], curve["high"], alpha=0.25, linewidth=0, step=step)
        style = "steps-post" if step else "default"
        ax.semilogy(curve["limit"] * scale, curve["probability"], drawstyle=style, zorder=3, label="subset simulation")
        _marks(ax, points["limit"] * scale, points, "o", 6, "plain Monte Carlo")
        ax.axvline(limit, color=LIMIT, linestyle="--", label="limit")
        if found.probability is None:
            ax.plot(limit, found.high, "v", color=colour(0), label="upper bound")
        else:
            _marks(ax, [limit], found, "s", 0, "share of time" if mixed else "estimate")
        if second := found.importance:
            _marks(ax, [limit], second, "D", 1, "importance sampling")
        ends = [*curve["limit"] * scale, limit]
        if max(ends) > _WIDE_RANGE * min(ends) > 0:
            ax.set_xscale("log")
            ax.xaxis.set(major_formatter=StrMethodFormatter("{x:g}"))
        ax.yaxis.set(major_locator=LogLocator(numticks=20), minor_formatter=NullFormatter())
        ax.set(
            title=plain(f"{found.requirement}, {found.controller}, with 95 % intervals"),
            xlabel=plain(f"limit on {labelled(target.column, unit)}"),
            ylabel=f"probability that a case is {'above' if target.sign > 0 else 'below'} it",
        )
        ax.figure.legend(loc="outside lower center", ncols=5)


def plot_traits(traits: Mapping[str, Trait], units: Mapping[str, Unit], path: Path) -> None:
    """The most telling dispersions, in the failures and in all cases."""
    shown = list(traits.items())[:_PANELS]
    rows, columns = math.ceil(len(shown) / _ACROSS), min(len(shown), _ACROSS)
    with figure(path, rows, columns, (1.5 + 3 * columns, 0.6 + 2.5 * rows)) as axes:
        for ax in axes.flat[len(shown) :]:
            ax.set_visible(False)
        for ax, (name, trait) in zip(axes.flat, shown, strict=False):
            _histograms(ax, trait, units[name])
        axes[0, 0].figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=2)


def _tail(table: Any) -> Any:
    """Without the limits that nearly every case is beyond, which could take up most of a logarithmic axis."""
    rarer = table[table["probability"] < _NEARLY_ALL]
    return rarer if len(rarer) > 1 else table


def _histograms(ax: Any, trait: Trait, unit: Unit) -> None:
    sides = {"all cases": (trait.usual, colour(6)), "failures": (trait.failing, colour(1))}
    both = np.concatenate([trait.usual, trait.failing])
    if both.dtype.kind == "f":
        scale = display_unit(unit)[0]
        edges = np.histogram_bin_edges(both * scale, _BINS)
        for label, (draws, shade) in sides.items():
            shares = 100 * np.histogram(draws * scale, edges)[0] / len(draws)
            ax.stairs(shares, edges, fill=True, color=shade, alpha=0.55, label=label)
        ax.xaxis.set_major_locator(MaxNLocator(5))
    else:
        names = np.unique(both)
        for offset, (label, (draws, shade)) in zip((-0.2, 0.2), sides.items(), strict=True):
            shares = [100 * np.mean(draws == name) for name in names]
            ax.bar(np.arange(len(names)) + offset, shares, 0.4, color=shade, alpha=0.55, label=label)
        ax.set_xticks(range(len(names)), map(plain, names))
    ax.set(xlabel=plain(labelled(trait.element, unit)), ylabel="% of cases")


def _marks(ax: Any, limits: Any, found: Any, marker: str, shade: int, label: str) -> None:
    spans = np.reshape([found.probability - found.low, found.high - found.probability], (2, -1))
    ax.errorbar(
        limits,
        found.probability,
        spans,
        fmt=marker,
        color=colour(shade),
        markersize=4,
        elinewidth=0.8,
        capsize=2,
        label=label,
    )
