"""Plots of a campaign's quantities over time, from traces.json, with what was going on beneath them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import to_rgb

from jaxacs.report.quantities import Unit, display_unit, labelled, time_unit
from jaxacs.report.style import LIMIT, WIDTH, colour, figure, legend_above, plain, wrapped
from jaxacs.report.wheels import WheelPanel

AT_THE_END = "limit at the end"
_KINDS = {"mode": colour(0), "fault": LIMIT, "detection": colour(2), "eclipse": "#333333", "outage": colour(4)}
_BANDS = {
    "envelope": ("low", "high", 0.16),
    "5 to 95 %": ("p5", "p95", 0.3),
    "median": ("median_low", "median_high", 0.7),
}
_MARGINS = (1.45, 0.2, 0.5, 0.4)
_LANE_HEIGHT = 0.17
_LOGARITHMIC_RANGE = 20


class Course(NamedTuple):
    """A quantity's `levels` in each stretch. A limit on it is a `level`, or for a settling time a `deadline`."""

    label: str
    unit: Unit
    levels: Mapping[str, Any]
    level: float | None = None
    deadline: float | None = None
    level_name: str = "limit"


def plot_courses(
    courses: Sequence[Course | WheelPanel], conditions: Mapping[str, Any], edges: Sequence[float], hue: str, target: Any
) -> None:
    """A panel for each course: bands if it has percentiles, and otherwise one case's span."""
    time = time_unit(edges[-1])
    times = np.array(edges) * time.scale
    heights = [2.0] + [1.35] * (len(courses) - 1)
    if conditions:
        heights.append(_LANE_HEIGHT * len(conditions))
    size = (WIDTH, sum(heights) + 0.9)
    with figure(target, len(heights), 1, size, _MARGINS, sharex=True, height_ratios=heights) as axes:
        for ax, course in zip(axes[:, 0], courses, strict=False):
            if isinstance(course, WheelPanel):
                course.draw(ax, times)
                continue
            _draw(ax, course, np.repeat(times, 2)[1:-1], hue)
            if course.deadline is not None:
                ax.axvline(course.deadline * time.scale, color=LIMIT, linestyle="--", label="limit")
        if conditions:
            _lanes(axes[-1, 0], conditions, times)
        axes[-1, 0].set(xlabel=labelled("time", time), xlim=(0, times[-1]))
        legend_above(axes)


def plot_spectrum(jitter: Mapping[str, Any], unit: Unit, hue: str, target: Any) -> None:
    (scale, name), frequencies = display_unit(unit), jitter["frequencies"]
    with figure(target, 2, 1, (WIDTH, 4.2), sharex=True) as axes:
        for ax, values in zip(axes[:, 0], (_array(jitter["density"]) ** 0.5, _array(jitter["rms_above"])), strict=True):
            ax.semilogx(frequencies, values * scale, color=hue, linewidth=0.9)
            ax.axvline(1 / jitter["window"], color="#555555", linestyle=":", label="1 / window")
        if (highest := axes[0, 0].dataLim.ymax) > 0:
            axes[0, 0].set(yscale="log", ylim=(highest * 1e-6, highest * 2))
        axes[0, 0].set_ylabel(plain(f"density ({name}/√Hz)"))
        axes[1, 0].set(xlabel="frequency (Hz)", ylim=(0, None), ylabel=plain(f"RMS above it ({name})"))
        legend_above(axes)


def _draw(ax: Any, course: Course, times: np.ndarray, hue: str) -> None:
    scale = display_unit(course.unit)[0]

    def level(name: str) -> np.ndarray:
        return np.repeat(_array(course.levels[name]), 2) * scale

    banded = "p95" in course.levels
    for label, (low, high, opacity) in (_BANDS if banded else {None: ("low", "high", 0.8)}).items():
        ax.fill_between(times, level(low), level(high), color=hue, alpha=opacity, linewidth=0.7, label=label)
    limits = [] if course.level is None else [course.level * scale]
    for limit in limits:
        dashes = {"limit": "--", AT_THE_END: "-"}.get(course.level_name, ":")
        ax.axhline(limit, 0.96 * (course.level_name == AT_THE_END), color=LIMIT, ls=dashes, label=course.level_name)
    _choose_scale(ax, level, "median_high" if banded else "high", limits)
    unit = display_unit(course.unit)[1]
    unit_line = plain(f"\n({unit})") if unit else ""
    ax.set_ylabel(wrapped(course.label, 28) + unit_line)
    ax.yaxis.set_label_coords(-0.095, 0.5)


def _choose_scale(ax: Any, level: Callable[[str], np.ndarray], typical: str, limits: list[float]) -> None:
    """Logarithmic, if on a linear axis most of the flight would lie along the bottom.

    Otherwise a magnitude starts from zero, or the rounding of a constant would fill the panel.
    """
    usual = level(typical)[~np.isnan(level(typical))]
    if not usual.size or np.nanmin(level("low")) < 0 or min(limits, default=0) < 0:
        return
    top = max([np.nanmax(level("high")), *limits])
    positive = min([np.percentile(usual, 5), *limits]) > 0
    if positive and top > _LOGARITHMIC_RANGE * min([np.percentile(usual, 30), *limits]):
        ax.set_yscale("log")
        ax.minorticks_off()
        ax.set_ylim(min([max(np.percentile(usual, 5) / 10, top * 1e-9), *(limit / 2 for limit in limits)]), 2 * top)
    elif top > 0:
        ax.set_ylim(-0.04 * top, 1.06 * top)


def _lanes(ax: Any, conditions: Mapping[str, Any], times: np.ndarray) -> None:
    """The deeper a lane's colour, the more of the cases it holds in. One case is enough to show."""
    for lane, (name, shares) in enumerate(conditions.items()):
        depth = np.where(_array(shares) > 0, 0.12 + 0.78 * _array(shares), 0)[:, None]
        colours = 1 - depth * (1 - np.array(to_rgb(_KINDS[name.partition(" ")[0]])))
        ax.pcolormesh(times, [lane - 0.38, lane + 0.38], colours[None])
    ax.set_yticks(range(len(conditions)), [wrapped(name, 20, lines=1) for name in conditions], fontsize=8)
    ax.set_ylim(len(conditions) - 0.5, -0.5)
    ax.grid(False)


def _array(values: Any) -> np.ndarray:
    return np.array(values, float)  # JSON's null becomes NaN
