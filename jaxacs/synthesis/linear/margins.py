"""Stability margins of the sampled loop."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.core.numerics import is_concrete
from jaxacs.simulation.scenario import Scenario
from jaxacs.synthesis.linear.law import linearise_law
from jaxacs.synthesis.linear.plant import TRACED, linearise
from jaxacs.synthesis.linear.system import System, frequency_grid, largest_gain

_DECADES, _POINTS_PER_DECADE = 8, 60
# A pole nearer than this to the unit circle is on it, but for rounding.
_MARGINAL = 1e-12
# An integrator's S(0) = 0 comes out as a factor below this.
_NO_GAIN = 1e-9


class Margins(NamedTuple):
    """Of the loop broken at the demanded torque about x, y or z, with the other two closed. Each is an array of three.

    The loop stays stable with that torque multiplied by any factor between `gain_low` and `gain_high`, turned by
    less than `phase` (rad), or late by less than `delay` (s). `modulus` is the least distance of the loop gain
    from −1, and `crossover` (rad/s) where the phase margin is. `joint_modulus` is 1/‖S‖∞ with all three broken
    at once. An unstable loop has no margins, so all are then NaN.
    """

    stable: bool
    gain_low: np.ndarray
    gain_high: np.ndarray
    phase: np.ndarray
    delay: np.ndarray
    modulus: np.ndarray
    crossover: np.ndarray
    joint_modulus: float


def margins(scenario: Scenario, controller: str | None = None) -> Margins:
    """The margins of one controller, the first unless named, about the reference and with its sample and hold.

    The vehicle is that of `linearise`. The estimator, modulators and auxiliaries are left out. A law that is
    not linear near zero error raises `RunError`.
    """
    if not is_concrete(scenario):
        raise InputError(TRACED)
    law, plant = linearise_law(scenario, controller), linearise(scenario)
    return margins_of(
        plant._replace(c=np.eye(6, plant.order), d=np.zeros((6, 3))), law, scenario.simulation.control_period
    )


def margins_of(plant: System, law: System, period: float) -> Margins:
    """For a continuous plant with no feedthrough, under a discrete law that feeds its outputs back as they are."""
    a, b, c, _ = law @ plant.sampled(period)
    sensitivity = System(a + b @ c, b, c, np.eye(len(c)))
    poles = sensitivity.poles()
    if abs(poles).max() >= 1 - _MARGINAL:
        return Margins._make([False, *np.full((6, len(c)), np.nan), np.nan])
    corners = np.log(np.concatenate([poles, np.linalg.eigvals(a)]) + 1e-300j) / period
    grid = frequency_grid(np.pi / period / 10**_DECADES, np.pi / period, _POINTS_PER_DECADE, corners)

    def response(frequencies: np.ndarray) -> np.ndarray:
        return sensitivity.at(np.exp(1j * period * frequencies))

    axes = [_one_loop(lambda at, k=k: response(at)[:, k, k], grid) for k in range(len(c))]
    return Margins._make([True, *np.array(axes).T, 1 / _peak(lambda at: largest_gain(response(at)), grid)])


def _one_loop(sensitivity: Callable[[np.ndarray], Any], grid: np.ndarray) -> tuple[Any, ...]:
    """From S = 1/(1 + L), which unlike L is finite everywhere: L is real where S is, and |L| = 1 where Re S = ½."""
    real = sensitivity(np.concatenate([[0], _roots(lambda at: sensitivity(at).imag, grid), grid[-1:]])).real
    factors = real[real != 1] / (real[real != 1] - 1)
    crossovers = _roots(lambda at: sensitivity(at).real - 0.5, grid)
    leads = np.angle(1 - 1 / sensitivity(crossovers))
    return (
        factors[(factors > _NO_GAIN) & (factors < 1)].max(initial=0),
        factors[factors > 1].min(initial=np.inf),
        abs(leads).min(initial=np.inf),
        (leads % (2 * np.pi) / crossovers).min(initial=np.inf),
        1 / _peak(lambda at: abs(sensitivity(at)), grid),
        crossovers[abs(leads).argmin()] if len(crossovers) else np.nan,
    )


def _roots(function: Callable[[np.ndarray], np.ndarray], grid: np.ndarray) -> np.ndarray:
    from scipy.optimize.elementwise import find_root

    changes = np.flatnonzero(np.diff(function(grid) > 0))
    return find_root(function, (grid[changes], grid[changes + 1]), maxiter=30).x if len(changes) else np.zeros(0)


def _peak(function: Callable[[np.ndarray], np.ndarray], grid: np.ndarray) -> float:
    top = int(function(grid).argmax())
    return float(function(np.linspace(grid[max(top - 1, 0)], grid[min(top + 1, len(grid) - 1)], 101)).max())
