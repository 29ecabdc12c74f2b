"""Gauss–Newton on Student's t loss, which learns the size of the noise and of the stray torque as it goes.

Each window has unknowns of its own, which are solved for apart, so the work grows only as the number of windows.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jaxacs.core.errors import RunError
from jaxacs.studies.identification.least_squares import LeastSquares, Linearised
from jaxacs.studies.identification.replay import UNMODELLED_TORQUE
from jaxacs.studies.identification.unknowns import slopes

FREEDOM = 4
"""Student's degrees of freedom."""
EDGE = 1e-3
"""The room that is kept from each limit of what is physical."""

_MOST_STEPS = 60
_MOST_HALVINGS = 12
# The fit has settled once two things are below this: a step's gain over the square root of the number of windows used,
# and the mean relative change of the noise.
_SETTLED = 0.01
# A window's noise is judged as if it had this many more samples, at the usual level.
_BORROWED_SAMPLES = 3
_STIFFNESS_OF_LIMITS = 1e10
_RESOLUTION = 1e-6


class ParameterEstimate(NamedTuple):
    """The shared unknowns, each window's own, the scale of each sample's noise, and that of the stray torque."""

    point: np.ndarray
    own: np.ndarray
    noise: np.ndarray
    unmodelled: float
    settled: bool = False


class Prior(NamedTuple):
    """A term ½ xᵀ precision x − pull·x in the loss, for the shared unknowns x."""

    precision: np.ndarray
    pull: np.ndarray

    def loss(self, point: np.ndarray) -> float:
        return float(point @ (self.precision @ point / 2 - self.pull))


class Reduced(NamedTuple):
    """The weighted least squares of each window, once its own unknowns have taken up what they can.

    Its own step is −`gain` times the rows that it was reduced from. A row's `leverage` is the share taken up.
    """

    residuals: np.ndarray
    slopes: np.ndarray
    gain: np.ndarray
    leverage: np.ndarray

    @property
    def information(self) -> np.ndarray:
        return self.slopes.mT @ self.slopes

    @property
    def scores(self) -> np.ndarray:
        return np.einsum("wsp,ws->wp", self.slopes, self.residuals)


def first_estimate(problem: LeastSquares) -> ParameterEstimate:
    point, own = np.zeros(problem.size), problem.first_guess()
    residuals = problem.residuals(point, own)
    if not np.isfinite(residuals).all():
        raise RunError("the model diverges on this telemetry; check its units, and the scenario's step and values")
    noise = np.sqrt(_by_quantity(problem, residuals**2, problem.windows.real)) + _least_noise(problem)
    return ParameterEstimate(point, own, noise, _large_torque(problem))


def without_unmodelled(estimate: ParameterEstimate) -> ParameterEstimate:
    own = estimate.own.copy()
    own[:, UNMODELLED_TORQUE] = 0
    return estimate._replace(own=own, unmodelled=estimate.unmodelled * _RESOLUTION)


def weights_of(problem: LeastSquares, estimate: ParameterEstimate, residuals: np.ndarray) -> np.ndarray:
    """Of each sample, in the least squares whose step lowers the loss."""
    return problem.trusted(estimate.point) * (FREEDOM + 1) / (FREEDOM * estimate.noise**2 + residuals**2)


def reduced(linear: Linearised, weights: np.ndarray, estimate: ParameterEstimate) -> Reduced:
    """The samples, and then three rows that hold the stray torque to its size."""
    roots, (windows, count) = np.sqrt(weights)[..., None], estimate.own.shape
    prior = np.broadcast_to(np.eye(count)[UNMODELLED_TORQUE] / estimate.unmodelled, (windows, 3, count))
    own = np.concatenate([linear.own * roots, prior], axis=1)
    rest = np.concatenate([linear.residuals[..., None], linear.shared], axis=2) * roots
    rest = np.pad(rest, ((0, 0), (0, 3), (0, 0)))
    rest[:, -3:, 0] = estimate.own[:, UNMODELLED_TORQUE] / estimate.unmodelled
    sizes = np.linalg.norm(own, axis=1, keepdims=True) + 1e-300
    inverse = np.linalg.pinv(own / sizes, rtol=_RESOLUTION) / sizes.mT
    gain = inverse @ rest
    left = rest - own @ gain
    return Reduced(left[..., 0], left[..., 1:], gain, np.einsum("wsk,wks->ws", own, inverse))


def fit(
    problem: LeastSquares, estimate: ParameterEstimate, prior: Prior | None, used: np.ndarray | bool = True
) -> ParameterEstimate:
    """Only the `used` windows move the shared unknowns.

    With no prior those are held, as is the size of the stray torque, and only the windows' own are fitted.
    """
    used = np.broadcast_to(used, len(estimate.own))
    for _ in range(_MOST_STEPS):
        linear = problem.linearised(estimate.point, estimate.own)
        if not all(np.isfinite(part).all() for part in linear):
            raise RunError("the model's slopes are not finite; check the scenario's step, or fit fewer numbers")
        system = reduced(linear, weights_of(problem, estimate, linear.residuals), estimate)
        step = np.zeros(problem.size) if prior is None else _shared_step(problem, estimate.point, system, prior, used)
        own_step = -system.gain @ np.append(1, step)
        moved, residuals, gain = _descended(problem, estimate, linear.residuals, (step, own_step), prior, used)
        noise = _noise(problem, moved, residuals, system.leverage[:, :-3])
        unmodelled = (
            estimate.unmodelled if prior is None else _unmodelled(problem, moved, system.leverage[:, -3:], used)
        )
        settled = gain < _SETTLED * used.sum() ** 0.5 and abs(np.log(noise / estimate.noise)).mean() < _SETTLED
        estimate = moved._replace(noise=noise, unmodelled=unmodelled, settled=settled)
        if settled:
            break
    return estimate


def _shared_step(
    problem: LeastSquares, point: np.ndarray, system: Reduced, prior: Prior, used: np.ndarray
) -> np.ndarray:
    """Limits that the step would cross become stiff springs, so that it slides along them."""
    curvature = system.information[used].sum(0) + prior.precision
    slope = system.scores[used].sum(0) + prior.precision @ point - prior.pull
    step = -np.linalg.solve(curvature, slope)
    room, normals = problem.unknowns.room(point) - EDGE, slopes(problem.unknowns.room, point)
    pressed = np.zeros(len(room), bool)
    while (crossed := ~pressed & (room + normals @ step < 0)).any():
        pressed |= crossed
        springs = _STIFFNESS_OF_LIMITS * normals[pressed].T
        step = -np.linalg.solve(curvature + springs @ normals[pressed], slope + springs @ room[pressed])
    return step


def _descended(
    problem: LeastSquares,
    estimate: ParameterEstimate,
    residuals: np.ndarray,
    steps: tuple,
    prior: Prior | None,
    used: np.ndarray,
) -> tuple[ParameterEstimate, np.ndarray, float]:
    """After the longest share of the steps that lowers the loss, with its residuals and how much it gained."""
    trusted = problem.trusted(estimate.point)

    def loss(at: ParameterEstimate, residuals: np.ndarray) -> float:
        samples = trusted * (FREEDOM + 1) * np.log1p((residuals / at.noise) ** 2 / FREEDOM)
        windows = samples.sum(axis=1) + ((at.own[:, UNMODELLED_TORQUE] / at.unmodelled) ** 2).sum(axis=1)
        return float(windows @ used) / 2 + (0 if prior is None else prior.loss(at.point))

    before = loss(estimate, residuals)
    for share in 0.5 ** np.arange(_MOST_HALVINGS):
        moved = estimate._replace(point=estimate.point + share * steps[0], own=estimate.own + share * steps[1])
        with np.errstate(all="ignore"):
            if abs(moved.point).max() < 1e6 and _is_possible(problem, moved.point, estimate.point):
                after = loss(moved, left := problem.residuals(moved.point, moved.own))
                if after <= before:
                    return moved, left, before - after
    return estimate, residuals, 0.0


def _is_possible(problem: LeastSquares, point: np.ndarray, last: np.ndarray) -> bool:
    if not np.isfinite(problem.unknowns.elements(point)).all():
        return False
    return bool((problem.unknowns.room(point) >= np.minimum(problem.unknowns.room(last), 0)).all())


def _noise(
    problem: LeastSquares, estimate: ParameterEstimate, residuals: np.ndarray, leverage: np.ndarray
) -> np.ndarray:
    """For each quantity in each window: rounding and errors of timing make it larger in a manoeuvre than at rest."""
    squares = weights_of(problem, estimate, residuals) * (residuals * estimate.noise) ** 2
    freedom, variance = problem.trusted(estimate.point) * (1 - leverage), np.zeros_like(residuals)
    for number in range(len(problem.setting.roles.observed)):
        own = problem.windows.quantity == number
        sums, counts = (squares * own).sum(axis=1), (freedom * own).sum(axis=1)
        usual = np.median((sums / np.maximum(counts, 1))[counts >= min(1, counts.max())])
        variance += own * ((sums + _BORROWED_SAMPLES * usual) / (counts + _BORROWED_SAMPLES))[:, None]
    return np.sqrt(variance) + _least_noise(problem)


def _unmodelled(problem: LeastSquares, estimate: ParameterEstimate, leverage: np.ndarray, used: np.ndarray) -> float:
    """The size that makes the data likeliest, by the fixed point of MacKay, "Bayesian Interpolation"."""
    squares, seen = (estimate.own[used, UNMODELLED_TORQUE] ** 2).sum(), (1 - leverage[used]).sum()
    return float(np.sqrt(squares / max(seen, 1e-12)) + _RESOLUTION * _large_torque(problem))


def _by_quantity(problem: LeastSquares, values: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """For each sample, the mean over all that are of its quantity."""
    quantity, count = problem.windows.quantity, len(problem.setting.roles.observed)
    sums, counts = (np.bincount(quantity[counted], each, count) for each in (values[counted], None))
    return (sums / np.maximum(counts, 1))[quantity]


def _least_noise(problem: LeastSquares) -> np.ndarray:
    windows = problem.windows
    return _RESOLUTION * np.sqrt(_by_quantity(problem, windows.value**2, windows.real)) + 1e-10


def _large_torque(problem: LeastSquares) -> float:
    """One that would change the rate by its own size within a window."""
    rates = problem.windows.value[problem.windows.quantity < 3]
    inertia = np.trace(problem.setting.vehicle.get("spacecraft.inertia")) / 3
    return float(inertia * (rates.std() + 1e-9) / (problem.windows.periods * problem.period))
