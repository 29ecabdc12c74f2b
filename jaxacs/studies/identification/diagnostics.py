"""Signs that the telemetry is not what the scenario says it is, or that the fit should not be trusted."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.studies.identification.estimation import EDGE, ParameterEstimate
from jaxacs.studies.identification.experiment import Experiment
from jaxacs.studies.identification.least_squares import LeastSquares
from jaxacs.studies.identification.unknowns import InertiaUnknown, Positive
from jaxacs.studies.telemetry import RATE

# An axis is wrong if the one seen is this far from it.
_WRONG_AXIS = np.radians(60)
# The axis seen must stand out by this many standard deviations.
_CERTAIN = 6
# It must also explain this share of the motion.
_FAINT = 0.1
# A fit is poor if it misses the rates by this share of their motion.
_POOR_FIT = 0.3
# The miss must also be this many times their noise.
_OVER_NOISE = 5
# A value that the fit changes by more than this factor gets a warning.
_SURPRISING_FACTOR = 2
# The balance is taken over this many rows, so that streams a little out of step still agree.
_ROWS = 4


def require_right_wheels(setting: Experiment) -> None:
    """Refuse speeds that plainly belong to another axis, or have the other sign, by a linear fit of each one's axis.

    That fit knows of no other torque, and can be misled, so it serves only to explain why the real one went badly.
    """
    vehicle, recorded = setting.vehicle, setting.recorded
    wheels: dict[str, Any] = {name: one for name, one in vehicle.actuators.items() if one.state_column == "speed"}
    if not wheels or len(wheels) < len(vehicle.actuators) or not all(f"{name}.speed" in recorded for name in wheels):
        return
    time, series = recorded[RATE[0]].time, [recorded[f"{name}.speed"] for name in wheels]
    known = np.all([each.covers(time) for each in series], axis=0)
    kept = known[1:] & known[:-1] & recorded[RATE[0]].covers((time[1:] + time[:-1]) / 2)
    rate = np.transpose([recorded[name].at(time) for name in RATE])

    def torque(momentum: np.ndarray) -> np.ndarray:
        """Ḣ + ω × H, summed over each few intervals."""
        turning = np.cross(rate, momentum)
        each = np.diff(momentum, axis=0) / np.diff(time)[:, None] + (turning[1:] + turning[:-1]) / 2
        return np.add.reduceat(each * kept[:, None], np.arange(0, len(each), _ROWS)).ravel()

    momenta = [each.at(time) * wheel.inertia for each, wheel in zip(series, wheels.values(), strict=True)]
    effects = np.transpose([torque(np.outer(momentum, axis)) for momentum in momenta for axis in np.eye(3)])
    reaction = -torque(rate @ vehicle.get("spacecraft.inertia"))
    inverse = np.linalg.pinv(effects.T @ effects)
    if np.linalg.matrix_rank(effects) < effects.shape[1]:
        return
    axes = inverse @ effects.T @ reaction
    spreads = np.sqrt(np.diagonal(inverse @ (effects.T * (reaction - effects @ axes) ** 2) @ effects @ inverse))
    for (name, wheel), axis, spread in zip(wheels.items(), axes.reshape(-1, 3), spreads.reshape(-1, 3), strict=True):
        size, given = np.linalg.norm(axis), np.asarray(wheel.axis.to_array())
        if size > max(_FAINT, _CERTAIN * np.linalg.norm(spread)) and axis @ given < size * np.cos(_WRONG_AXIS):
            seen, said = ((each.round(2) + 0.0).tolist() for each in (axis / size, given))
            raise InputError(
                f"the body answers {name}.speed as if that wheel spun about {seen}, but actuators.{name}.axis is "
                f"{said}; correct `columns`, or the axis and its sign",
                f"telemetry.{recorded[f'{name}.speed'].source}",
            )


def about_open(combination: Mapping[str, float]) -> str:
    steps, labels = list(combination.values()), ", ".join(combination)
    if max(steps) - min(steps) > 0.1:
        labels = f"a joint change of {labels} in the ratios {' : '.join(f'{step:g}' for step in steps)}"
    elif len(steps) > 1:
        labels = f"a like change in all of {labels}"
    return f"the data cannot determine {labels}, so that stays as the scenario has it"


def about(problem: LeastSquares, estimate: ParameterEstimate) -> Iterator[str]:
    """Warnings about a finished fit."""
    if not estimate.settled:
        yield "the fit had not settled when it stopped; start nearer to the truth, or fit fewer numbers"
    error, motion = _error_and_motion(problem, estimate)
    if error > _POOR_FIT * motion and error > _OVER_NOISE * max(problem.recorded[name].noise for name in RATE):
        yield (
            f"the fitted model misses the rates by {error / motion:.0%} of their motion, so do not trust it; check "
            "the columns and their units, and whether the scenario lacks something that acted"
        )
    for path, part, own in problem.unknowns.each(estimate.point):
        if isinstance(part, InertiaUnknown) and part.room(own).min() < 2 * EDGE:
            yield f"{path} is held at the limit of what is physical; check the wheels' inertias, axes and columns"
        logarithms = own[:3] if isinstance(part, InertiaUnknown) else own if isinstance(part, Positive) else np.zeros(1)
        if (factor := np.exp(abs(logarithms).max())) > _SURPRISING_FACTOR:
            yield f"{path} has changed by a factor of {factor:.3g}; check the telemetry's units and the actuators"
    for stream, delay in problem.delays(estimate.point).items():
        if abs(delay) > 2 * problem.row:
            yield f"telemetry.{stream} seems {abs(delay):.3g} s out of step with the rates; correct its times"


def _error_and_motion(problem: LeastSquares, estimate: ParameterEstimate) -> tuple[float, float]:
    """The RMS of the rates' residuals, and of the rates about each window's mean."""
    windows, trusted = problem.windows, problem.trusted(estimate.point)
    axes = [trusted & (windows.quantity == axis) for axis in range(len(RATE))]
    means = sum(own * (own * windows.value).sum(1, keepdims=True) / own.sum(1, keepdims=True).clip(1) for own in axes)
    rates, residuals = np.any(axes, axis=0), problem.residuals(estimate.point, estimate.own)
    return float(np.sqrt(np.mean(residuals[rates] ** 2))), float((windows.value - means)[rates].std()) + 1e-300
