"""A PID on each axis, with or without a lead, tuned for μ by gradient."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy

from jaxacs.core.errors import RunError
from jaxacs.synthesis.linear.system import System
from jaxacs.synthesis.robust.mu import scaled, structured_gain
from jaxacs.synthesis.robust.problem import AXES, GeneralisedPlant

GAINS = ("kp", "ki", "kd", "filter_time", "lead_zero", "lead_pole")
_POINTS_PER_DECADE = 12
_SHARPNESS = (30, 150, 800)
_STEPS_PER_STAGE = 250
# Multiples of the bandwidth to start from, in turn, until one ends in a stable loop.
_STARTS = (1.5, 0.75, 3.0, 0.3)
_LOG_RANGE = 10


def pid(gains: np.ndarray, leak: float) -> System:
    """(kp + ki/(s + leak) + kd·s)/(filter_time·s + 1) × (s/lead_zero + 1)/(s/lead_pole + 1), a column an axis."""

    def axis(kp: float, ki: float, kd: float, filter_time: float, *lead: float) -> System:
        plain = System.ratio([kd, kp + kd * leak, kp * leak + ki], np.polymul([1, leak], [filter_time, 1]))
        return System.ratio([1 / lead[0], 1], [1 / lead[1], 1]) @ plain if lead else plain

    return System.diagonal(*(axis(*column) for column in gains.T))


def tune(problem: GeneralisedPlant, moments: np.ndarray, springs: np.ndarray, lead: bool) -> np.ndarray:
    """The gains, in the order of `GAINS`. `moments` of inertia and the inner feedback's `springs` scale the start."""
    for multiple in _STARTS:
        speed, one = multiple * problem.bandwidth, np.ones(AXES)
        start = [springs + 9 * moments * speed**2, 6 * moments * speed**3, 6 * moments * speed, 0.03 / speed * one]
        if lead:
            start += [speed * one, 1.1 * speed * one]
        # The cost is blind to stability, so the best of the stages that pass that check is kept.
        stages = descend(problem, abs(np.array(start)))
        if stable := [gains for gains in stages if problem.generalised.closed(pid(gains, problem.leak)).is_stable()]:
            return stable[-1]
    raise RunError(
        f"tuning ended in an unstable loop from each of its {len(_STARTS)} starts; "
        'lower the performance weight\'s bandwidth, or use type = "mu"'
    )


def descend(problem: GeneralisedPlant, gains: np.ndarray) -> list[np.ndarray]:
    """The gains after each stage of L-BFGS on their logarithms and on one log d for each frequency."""
    frequencies = problem.frequencies(_POINTS_PER_DECADE)
    responses, stages = problem.generalised.response(frequencies), []
    for sharpness in _SHARPNESS:
        log_scale = structured_gain(problem.generalised.closed(pid(gains, problem.leak)).response(frequencies), 20)[1]
        start = np.concatenate([np.log(gains).ravel(), log_scale])

        def cost(point: np.ndarray, sharpness: float = sharpness) -> Any:
            return jax.device_get(_cost_and_slope(point, responses, frequencies, problem.leak, sharpness))

        bounds = scipy.optimize.Bounds(start - _LOG_RANGE, start + _LOG_RANGE)
        limits = {"maxiter": _STEPS_PER_STAGE, "maxfun": 2 * _STEPS_PER_STAGE, "maxcor": 30}
        found = scipy.optimize.minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=limits)
        stages.append(gains := np.exp(found.x[: gains.size]).reshape(gains.shape))
    return stages


def smooth_peak(point: Any, responses: Any, frequencies: Any, leak: Any, sharpness: Any) -> jax.Array:
    """A soft maximum, over frequency, of the logarithms of the three largest singular values of D M D⁻¹."""
    log_gains, log_scale = jnp.split(point, [len(point) - len(frequencies)])
    s, (kp, ki, kd, filter_time, *lead) = 1j * frequencies[:, None], jnp.exp(log_gains).reshape(-1, 1, AXES)
    law = (kp + ki / (s + leak) + kd * s) / (filter_time * s + 1)
    if lead:
        law *= (s / lead[0] + 1) / (s / lead[1] + 1)
    outer, inner = slice(-AXES), slice(-AXES, None)
    p11, p12, p21, p22 = (responses[:, rows, columns] for rows in (outer, inner) for columns in (outer, inner))
    loop = p11 + p12 @ jnp.linalg.solve(jnp.eye(AXES)[None] / law[:, None] - p22, p21)
    loop = scaled(loop, log_scale)
    squares = jnp.linalg.eigvalsh(loop.conj().mT @ loop)[:, -AXES:]
    return jax.nn.logsumexp(sharpness * jnp.log(squares) / 2) / sharpness


_cost_and_slope = jax.jit(jax.value_and_grad(smooth_peak))
