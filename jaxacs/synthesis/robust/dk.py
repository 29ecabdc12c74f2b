"""D-K iteration."""

import numpy as np
import scipy

from jaxacs.core.errors import RunError
from jaxacs.synthesis.linear.system import System, largest_gain
from jaxacs.synthesis.robust.hinf import Optimum, synthesise
from jaxacs.synthesis.robust.mu import UNCERTAIN, scaled, structured_gain
from jaxacs.synthesis.robust.problem import AXES, GeneralisedPlant

_POINTS_PER_DECADE = 15
_MAX_EVALUATIONS = 100


def iterate(
    problem: GeneralisedPlant, iterations: int, scaling_order: int, margin: float
) -> tuple[Optimum, list[float]]:
    """The best controller of all the iterations, and the μ of each. The first is plain H∞."""
    plant, frequencies = problem.generalised, problem.frequencies(_POINTS_PER_DECADE)
    optima, history, scale = [], [], System.gain(1.0)
    for _ in range(iterations):
        try:
            optima.append(synthesise(_scaled_plant(plant, scale), AXES, AXES, margin))
        except RunError:
            if not optima:
                raise
            break  # a poor scaling does not undo the controllers before it
        responses = plant.closed(optima[-1].controller).response(frequencies)
        mu, log_scale = structured_gain(responses, 20)
        history.append(float(mu.max()))
        # A frequency matters as far as μ is near its peak there, and as far as a wrong scale would raise σ̄.
        mistaken = np.maximum(*(largest_gain(scaled(responses, log_scale + np.log(by))) for by in (2, 0.5)))
        importance = (mu / mu.max()) ** 2 * (mistaken / mu - 1 + 1e-3)
        scale = _fitted(frequencies, log_scale, importance, scaling_order, problem.bandwidth)
    return optima[int(np.argmin(history))], history


def _scaled_plant(plant: System, scale: System) -> System:
    rest = System.gain(np.eye(len(plant.d) - UNCERTAIN))
    after, before = (System.diagonal(*[side] * UNCERTAIN, rest) for side in (scale, scale.inverse()))
    return after @ plant @ before


def _fitted(
    frequencies: np.ndarray, log_scale: np.ndarray, importance: np.ndarray, order: int, centre: float
) -> System:
    """A gain with `order` real stable poles and as many zeros, by weighted least squares on the log magnitude."""

    def misfit(logs: np.ndarray) -> np.ndarray:
        zeros, poles = np.log(np.hypot(frequencies, np.exp(logs[1:, None]))).reshape(2, order, len(frequencies)).sum(1)
        return importance * (logs[0] + zeros - poles - log_scale)

    corners = np.log(centre) + np.linspace(-2, 3, order)
    low, high = ([sign * np.inf, *[np.log(centre * by)] * (2 * order)] for sign, by in ((-1, 1e-2), (1, 1e3)))
    start = np.array([np.average(log_scale, weights=importance), *corners, *corners + 0.1])
    gain, *found = np.exp(scipy.optimize.least_squares(misfit, start, bounds=(low, high), max_nfev=_MAX_EVALUATIONS).x)
    scale = System.gain(gain)
    for zero, pole in zip(sorted(found[:order]), sorted(found[order:]), strict=True):
        scale = System.ratio([1, zero], [1, pole]) @ scale
    return scale
