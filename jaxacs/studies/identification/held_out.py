"""The model against windows that it was not fitted to."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxacs.studies.identification.estimation import ParameterEstimate, Prior, fit, without_unmodelled
from jaxacs.studies.identification.least_squares import LeastSquares
from jaxacs.studies.identification.windows import TelemetryWindows
from jaxacs.studies.telemetry import RATE

_EVERY = 4


class WindowCourse(NamedTuple):
    """One quantity in one window: its samples, and the model's course with the scenario's and the fitted values."""

    sample_times: np.ndarray
    samples: np.ndarray
    times: np.ndarray
    before: np.ndarray
    after: np.ndarray


class HeldOut(NamedTuple):
    """By quantity, in SI: its course in each window, and the RMS of its motion within them and of the errors."""

    courses: Mapping[str, Mapping[int, WindowCourse]]
    motion: Mapping[str, float]
    before: Mapping[str, float]
    after: Mapping[str, float]


def held_out(problem: LeastSquares, estimate: ParameterEstimate, prior: Prior) -> HeldOut:
    """Fit again without every fourth window, and fly those with no stray torque. Only their starts are fitted."""
    windows, count, unseen = problem.windows, problem.unknowns.size, _unseen(problem.windows)
    after = fit(problem, estimate, prior._replace(pull=prior.pull * (1 - unseen.mean())), ~unseen)
    before = after._replace(point=np.append(np.zeros(count), after.point[count:]))
    both = [fit(problem, without_unmodelled(each), None) for each in (before, after)]
    flown, residuals = (
        [method(each.point, each.own) for each in both] for method in (problem.flown, problem.residuals)
    )
    times = windows.time - problem.delays_of_observed(after.point)[windows.quantity]

    def course(window: int, own: np.ndarray, number: int) -> WindowCourse:
        sampled, grid = times[window, own], problem.grid[window, :-1]
        shown = (grid > sampled[0] - problem.period) & (grid < sampled[-1] + problem.period)
        return WindowCourse(
            sampled, windows.value[window, own], grid[shown], *(one[window, shown, number] for one in flown)
        )

    courses, motion, errors = {}, {}, ({}, {})
    for number, name in enumerate(problem.setting.roles.observed):
        own = problem.trusted(after.point) & (windows.quantity == number) & unseen[:, None]
        if own.any():
            courses[name] = {row: course(row, taken, number) for row, taken in enumerate(own) if taken.any()}
            motion[name] = _rms(np.concatenate([one.samples - one.samples.mean() for one in courses[name].values()]))
            errors[0][name], errors[1][name] = (_rms(each[own]) for each in residuals)
    return HeldOut(courses, motion, *errors)


def _unseen(windows: TelemetryWindows) -> np.ndarray:
    """Counted in order of how much they move, so that a pass with one manoeuvre has some of it on either side."""
    steps = np.diff(windows.value) * (np.diff(windows.quantity) == 0) * (windows.quantity[:, 1:] < len(RATE))
    ranks = np.argsort(np.argsort(-abs(steps).sum(axis=1)))
    return ranks % _EVERY == 1


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
