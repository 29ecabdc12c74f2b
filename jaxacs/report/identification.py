"""The identified model against the telemetry that it was not fitted to."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from jaxacs.report.quantities import display_unit
from jaxacs.report.style import colour, figure, plain
from jaxacs.studies.identification.held_out import HeldOut

_MOST_WINDOWS = 5
_MOST_QUANTITIES = 7


def plot_held_out(checked: HeldOut, units: Mapping[str, str], target: Path) -> None:
    """A column for each of the liveliest windows. Each quantity has a panel, and a low one for the model's error."""
    names, first = list(checked.courses)[:_MOST_QUANTITIES], next(iter(checked.courses.values()))
    liveliest = sorted(first, key=lambda window: -sum(np.var(own[window].samples) for own in _with(checked, window)))
    windows = sorted(liveliest[:_MOST_WINDOWS])
    size = (max(7, 1 + 2.8 * len(windows)), 0.8 + 2.3 * len(names))
    options = {"sharex": "col", "sharey": "row", "height_ratios": [2.5, 1] * len(names)}
    with figure(target, 2 * len(names), len(windows), size, **options) as axes:
        for name, panels, errors in zip(names, axes[::2], axes[1::2], strict=True):
            scale, unit = display_unit(units[name])
            panels[0].set_ylabel(f"{plain(name)} ({unit})")
            errors[0].set_ylabel("error")
            for window, panel, error in zip(windows, panels, errors, strict=True):
                if (course := checked.courses[name].get(window)) is None:
                    continue
                panel.plot(course.sample_times, scale * course.samples, ".", color=colour(6), label="measured")
                panel.plot(course.times, scale * course.before, "--", color=colour(1), label="scenario's values")
                panel.plot(course.times, scale * course.after, color=colour(0), label="identified")
                for model, position in ((course.before, 1), (course.after, 0)):
                    missed = np.interp(course.sample_times, course.times, model) - course.samples
                    error.plot(course.sample_times, scale * missed, ".", markersize=3, color=colour(position))
        for panel in axes[-1]:
            panel.set_xlabel("time (s)")
        canvas = axes[0, 0].figure
        canvas.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
        canvas.suptitle(f"Model against measurement, in {len(windows)} of {len(first)} held-out windows")


def _with(checked: HeldOut, window: int) -> list:
    """The courses of the rates that have samples in a window."""
    return [own for own in list(checked.courses.values())[:3] if window in own]
