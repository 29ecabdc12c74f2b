"""The plots of an H∞ or μ design."""

from pathlib import Path

import numpy as np

from jaxacs.core.modelling.attitude import ANGLES
from jaxacs.report.quantities import HERTZ
from jaxacs.report.style import LIMIT, colour, figure
from jaxacs.synthesis.linear.system import System
from jaxacs.synthesis.robust.cover import Family
from jaxacs.synthesis.robust.mu import Analysis, degradation
from jaxacs.synthesis.robust.specification import Design

_FREQUENCY = "frequency (Hz)"


def plot_mu(analysis: Analysis, unreduced: Analysis | None, target: Path) -> None:
    with figure(target, size=(8, 4)) as ((axes,),):
        for position, (name, peak) in enumerate(analysis.peaks.items()):
            label, width = f"{name.replace('_', ' ')}: {peak:.3f}", 1.2 if position else 2.4
            axes.semilogx(analysis.frequencies * HERTZ.scale, getattr(analysis, name), label=label, linewidth=width)
        if unreduced:
            label = f"μ before reduction: {unreduced.mu:.3f}"
            axes.semilogx(unreduced.frequencies * HERTZ.scale, unreduced.robust_performance, "k:", label=label)
        axes.axhline(1, color=LIMIT, linestyle="--")
        axes.set(xlabel=_FREQUENCY, ylabel="μ", ylim=(0, None), title="Each holds if it stays below 1")
        axes.figure.legend(loc="outside lower center", ncols=2)


def plot_bode(design: Design, target: Path) -> None:
    frequencies, laws = design.problem.frequencies(40), {design.unreduced.order: design.unreduced}
    laws[design.controller.order] = design.controller
    with figure(target, 2, 3, size=(10, 5), sharex=True, sharey="row") as (gains, phases):
        for (order, law), style in zip(laws.items(), ("-", "--"), strict=False):
            for axis, response in enumerate(np.diagonal(law.response(frequencies), axis1=1, axis2=2).T):
                gains[axis].loglog(frequencies * HERTZ.scale, abs(response), style, label=f"order {order}")
                phases[axis].semilogx(frequencies * HERTZ.scale, np.degrees(np.unwrap(np.angle(response))), style)
                gains[axis].set_title(f"K, from {ANGLES[axis]} error to torque about {'xyz'[axis]}")
                phases[axis].set_xlabel(_FREQUENCY)
        gains[0].set_ylabel("gain (N·m/rad)")
        phases[0].set_ylabel("phase (deg)")
        gains[0].legend()
        gains[0].minorticks_off()  # hundreds of ticks take longer to draw than the design to find


def plot_cover(family: Family, weight: System, target: Path) -> None:
    frequencies, magnitudes, needed = family.frequencies, family.magnitudes(weight), family.needed(weight)
    limits = max(magnitudes.min(), 1e-9) / 30, 3 * max(magnitudes.max(), family.envelope.max(), 1e-9)
    with figure(target, 1, 4, size=(12, 3.4), sharex=True) as ((*each, whole),):
        for axis, axes in enumerate(each):
            axes.loglog(
                frequencies * HERTZ.scale, family.envelope[:, axis], label="largest error of the dispersed inertias"
            )
            axes.loglog(frequencies * HERTZ.scale, magnitudes[:, axis], label="uncertainty weight, W")
            axes.set(title=ANGLES[axis], xlabel=_FREQUENCY, ylim=limits)
            axes.minorticks_off()
        each[0].set_ylabel("relative error of the plant")
        each[0].figure.legend(*each[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
        whole.semilogx(frequencies * HERTZ.scale, needed, color=colour(2))
        whole.axhline(1, color=LIMIT, linestyle="--")
        whole.set(
            title=f"All axes: at most {needed.max():.3g}",
            xlabel=_FREQUENCY,
            ylabel="‖Δ‖ needed; 1 is covered",
            ylim=(0, None),
        )


def plot_degradation(design: Design, target: Path) -> None:
    sizes, gains = degradation(design.loop)
    with figure(target, size=(6, 4)) as ((axes,),):
        axes.plot(sizes, gains, marker=".")
        axes.fill_between([0, 1], 0, 1, color=colour(2), alpha=0.15, linewidth=0, label="as specified")
        axes.set(xlabel="size of the uncertainty, ‖Δ‖", ylabel="worst weighted gain", xlim=(0, None), ylim=(0, None))
        axes.set_title("Performance as the uncertainty grows")
        axes.legend(loc="upper left")
