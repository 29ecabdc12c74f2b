"""Bode and Nichols plots of the loop gain, with a column for each axis."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import ListedColormap, to_rgba
from matplotlib.patches import Patch
from matplotlib.ticker import MultipleLocator

from jaxacs.report.quantities import HERTZ, digits
from jaxacs.report.style import DASHES, LIMIT, WIDTH, colour, figure, wrapped
from jaxacs.studies.nichols import CELLS, DECIBELS, on_the_chart
from jaxacs.synthesis.linear.margins import Margins

_CLOSED_LOOP_DECIBELS = (-12, -6, -3, 0, 3, 6)
_WORST_COLOURS = ("#111111", "#D55E00", "#009E73", "#CC79A7", "#E69F00")
# A cell is drawn in the deeper shade if this share of the cases pass through it.
_COMMON = 0.05
_WIDTH = 11


class LawLoops(NamedTuple):
    """One law's loops by label, healthy and after each fault; or in their place, why it has none."""

    title: str
    loops: Mapping[str, Margins] | str


def plot_loop_bode(laws: Sequence[LawLoops], target: Any) -> None:
    heights = np.repeat(_heights(laws, 4.8), 2) / 2
    with figure(target, len(heights), 3, (_WIDTH, heights.sum()), height_ratios=heights) as axes:
        for law, (gains, phases) in zip(laws, axes.reshape(-1, 2, 3), strict=True):
            if isinstance(law.loops, str):
                _say_why_not(law, [*gains, *phases])
                continue
            for axis in range(3):
                _draw_bode(gains[axis], phases[axis], law.loops, axis)
                gains[axis].set_title(_title(law, axis))
            gains[0].set_ylabel("loop gain (dB)")
            phases[0].set_ylabel("phase (deg)")


def plot_loop_nichols(laws: Sequence[LawLoops], target: Any) -> None:
    heights = _heights(laws, 4)
    with figure(target, len(laws), 3, (_WIDTH, sum(heights)), height_ratios=heights) as axes:
        for law, row in zip(laws, axes, strict=True):
            if isinstance(law.loops, str):
                _say_why_not(law, row)
                continue
            for axis, ax in enumerate(row):
                _chart(ax, _title(law, axis), is_first=not axis)
                for found, style in _styled(law.loops, axis):
                    ax.plot(*_across_the_edges(*on_the_chart(found.response[:, axis])), **style)
                ax.legend(fontsize=8, loc="upper right")


def plot_nichols_bands(bands: Mapping[str, Any], loop: Mapping[str, Any], target: Any) -> None:
    """Of one loop of a campaign, from traces.json."""
    shades = {"any case": to_rgba(colour(0), 0.25), f"at least {_COMMON:.0%} of the cases": to_rgba(colour(0), 0.6)}
    with figure(target, 1, 3, (WIDTH, 4.2), sharey=True) as (row,):
        for axis, (ax, own) in enumerate(zip(row, loop["axes"], strict=True)):
            _chart(ax, f"about {'xyz'[axis]}", is_first=not axis)
            levels = np.full(np.prod(CELLS), np.nan)
            levels[np.array(own["cells"], int)] = np.array(own["counts"]) >= _COMMON * bands["cases"]
            where = {"extent": (-360, 0, -DECIBELS, DECIBELS), "origin": "lower", "aspect": "auto", "zorder": 1.5}
            colours = {"cmap": ListedColormap(list(shades.values())), "vmin": 0, "vmax": 1, "interpolation": "nearest"}
            ax.imshow(levels.reshape(CELLS), **where, **colours)
            for worst, curve, shade in zip(bands["worst"], own["worst"], _WORST_COLOURS, strict=False):
                least = ", ".join(name.removesuffix("_margin").replace("_", " ") for name in worst["metrics"])
                points = _across_the_edges(*(np.array(curve[key], float) for key in ("gains", "phases")))
                ax.plot(*points, color=shade, linewidth=0.8, label=f"case {worst['case']}: least {least} margin")
        keys = [Patch(color=shade, linewidth=0, label=label) for label, shade in shades.items()]
        row[0].figure.legend(handles=keys + row[0].get_legend_handles_labels()[0], loc="outside lower center", ncols=2)


def _heights(laws: Sequence[LawLoops], usual: float) -> list[float]:
    """In inches."""
    return [1.0 if isinstance(law.loops, str) else usual for law in laws]


def _styled(loops: Mapping[str, Margins], axis: int) -> Iterator[tuple[Margins, dict[str, Any]]]:
    """Each is labelled with that axis's gain and phase margins."""
    for position, (name, found) in enumerate(loops.items()):
        gain = -20 * np.log10(max(found.gain_low[axis], 1 / found.gain_high[axis]) or np.nan)
        kept = (
            f"{digits(gain, significant=3)} dB, {digits(found.phase[axis], 'rad', 3)}°" if found.stable else "unstable"
        )
        label = f"{wrapped(name, 24, lines=1)}: {kept}"
        yield found, {"color": colour(position), "linestyle": DASHES[position % len(DASHES)], "label": label}


def _title(law: LawLoops, axis: int) -> str:
    return f"{wrapped(law.title, 34, lines=1)}: about {'xyz'[axis]}"


def _say_why_not(law: LawLoops, axes: Sequence[Any]) -> None:
    for ax in axes:
        ax.set_axis_off()
    words = wrapped(f"{law.title} has no margins: {law.loops}.", 130, lines=3)
    axes[1].text(0.5, 0.5, words, ha="center", va="center", in_layout=False)


def _draw_bode(gains: Any, phases: Any, loops: Mapping[str, Margins], axis: int) -> None:
    for found, style in _styled(loops, axis):
        hertz, (decibels, degrees) = found.frequencies * HERTZ.scale, on_the_chart(found.response[:, axis])
        # Whole turns are chosen so that the phase is read against −180° where the gain first falls through 1.
        unwrapped, crossing = np.unwrap(degrees, period=360), (decibels < 0).argmax()
        gains.semilogx(hertz, decibels, **style)
        phases.semilogx(hertz, unwrapped + degrees[crossing] - unwrapped[crossing], **style)
    for ax, critical, limits in ((gains, 0, (-100, 100)), (phases, -180, (-560, 200))):
        ax.axhline(critical, color=LIMIT, linewidth=0.8)
        ax.set_ylim(np.clip(ax.get_ylim(), *limits))
        ax.minorticks_off()  # hundreds of ticks take longer to draw than all the rest
    phases.yaxis.set_major_locator(MultipleLocator(45 if np.ptp(phases.get_ylim()) < 360 else 90))
    phases.set(xlabel="frequency (Hz)", xlim=gains.get_xlim())
    gains.legend(fontsize=8, loc="upper right")


def _chart(ax: Any, title: str, is_first: bool) -> None:
    """With the critical point, and the contours of the closed loop's gain."""
    phases, gains = np.linspace(-360, 0, 181), np.linspace(-DECIBELS, DECIBELS, 160)
    loop_gain = np.outer(10 ** (gains / 20), np.exp(1j * np.radians(phases)))
    closed = on_the_chart(loop_gain / (1 + loop_gain))[0]
    lines = ax.contour(
        phases, gains, closed, _CLOSED_LOOP_DECIBELS, colors="#BBBBBB", linewidths=0.5, linestyles="-", zorder=1
    )
    ax.clabel(lines, fmt="%g dB", fontsize=6, colors="#888888")
    ax.plot(-180, 0, "+", color=LIMIT, markersize=10, zorder=3)
    ax.set(title=title, xlim=(-360, 0), ylim=(-DECIBELS, DECIBELS), xticks=range(-360, 1, 90), xlabel="phase (deg)")
    ax.set_ylabel("loop gain (dB)" if is_first else "")


def _across_the_edges(gains: np.ndarray, phases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A curve's x and y, so that it leaves one side of the chart and comes in at the other."""
    [jumps] = np.nonzero(abs(np.diff(phases)) > 180)
    turn, gap = 360 * np.sign(np.diff(phases)[jumps]), np.full(len(jumps), np.nan)
    xs, ys = (phases[jumps + 1] - turn, gap, phases[jumps] + turn), (gains[jumps + 1], gap, gains[jumps])
    places = np.repeat(jumps + 1, 3)
    return np.insert(phases, places, np.ravel(xs, "F")), np.insert(gains, places, np.ravel(ys, "F"))
