"""Adam on the logarithm of the risk, made safe against the gradients of a switching loop."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import optax

from jaxacs.core.errors import RunError
from jaxacs.studies.optimisation.constraints import projected
from jaxacs.studies.optimisation.problem import OptimisationProblem
from jaxacs.studies.optimisation.risk import contributions, tail_weights

CLIP = 5
"""No case's gradient, relative to its cost, counts for more than this many times the median case's."""

_LONGEST_GRADIENT = 10
_LAST_RATE = 0.02
_TOLERATED_FAILURES = 0.25
# The search aims inside a limit by this many standard errors.
_MARGIN = 3.0
# It aims further inside by this share of a step.
_SPARE_STEPS = 0.04
# The share of a limit's excess that is added to its multiplier at each step.
_MULTIPLIER_RATE = 0.15
# The excess is clipped to this many steps either way.
_FARTHEST_STEPS = 2.0
# A limit's pull is scaled by the norm of the cost's gradient, or by this if that is less.
_WEAKEST_PULL = 1.0


class Move(NamedTuple):
    """One step of a search: where it went, what it must remember to go on, and a row for the history."""

    point: np.ndarray
    memory: Mapping[str, np.ndarray]
    record: Mapping[str, float]


def descend(
    problem: OptimisationProblem, last: Move, steps: range, learning_rate: float, decays: tuple[float, float]
) -> Iterator[Move]:
    """Take `steps` from `last`, at a rate that falls along a cosine. `decays` are Adam's β₁ and β₂."""
    point, zeros = last.point, np.zeros_like(last.point)
    memory: dict[str, Any] = {"mean": zeros, "square": zeros, "multipliers": np.zeros(len(problem.goal.limits))}
    memory |= {"felt": zeros, "safe_point": point, "fewest_failures": np.ones(()), **last.memory}
    for step in steps:
        terms, slopes = problem.gradients(point, problem.training(step))
        sound = np.isfinite(terms).all(axis=1)
        usable = sound & np.isfinite(slopes).all(axis=(1, 2))
        record = {"failed": int((~sound).sum()), "masked": int((sound & ~usable).sum())}
        if step == 0 and not usable.any():
            raise RunError(_no_gradient(record))
        # A masked case pulls on nothing, so nothing else would stop a walk into the region where cases fail.
        if not usable.any() or 1 - usable.mean() > memory["fewest_failures"] + _TOLERATED_FAILURES:
            point, memory = (point + memory["safe_point"]) / 2, memory | {"mean": zeros}
            yield Move(point, memory, record)
            continue
        gradient, multipliers, statistics = _merit_gradient(
            problem, terms[usable], slopes[usable], memory["multipliers"], learning_rate
        )
        direction, mean, square = map(np.asarray, _adam(gradient, step, memory["mean"], memory["square"], *decays))
        memory = {
            "mean": mean,
            "square": square,
            "multipliers": multipliers,
            "felt": np.maximum(memory["felt"], gradient != 0),
            "safe_point": point,
            "fewest_failures": np.minimum(memory["fewest_failures"], 1 - usable.mean()),
        }
        rate = learning_rate * (_LAST_RATE + (1 - _LAST_RATE) * math.cos(math.pi / 2 * step / steps.stop) ** 2)
        wanted = np.clip(point - rate * direction, *problem.space.bounds)
        point = projected(
            problem.shortfalls, problem.shortfall_slopes, wanted, point, np.sqrt(square), problem.space.bounds
        )
        yield Move(point, memory, record | statistics)


def log_risk_gradient(values: np.ndarray, slopes: np.ndarray, tail: float) -> tuple[np.ndarray, np.ndarray]:
    """The gradient of the risk's logarithm, with each case clipped, and each case's relative norm before that."""
    weights = tail_weights(values, tail)
    risk = max(abs(weights @ values), np.finfo(float).tiny)
    # Measured against its own cost, a case that is merely dear keeps its weight, and one that is chaotic does not.
    with np.errstate(over="ignore"):
        norms = np.linalg.norm(slopes, axis=1) / np.maximum(abs(values), risk)
    if not norms.any():
        return np.zeros(slopes.shape[1]), norms
    longest = min(CLIP * np.median(norms[norms > 0]), np.finfo(float).max)
    return (weights * (longest / np.maximum(norms, longest))) @ slopes / risk, norms


def _merit_gradient(
    problem: OptimisationProblem, terms: np.ndarray, slopes: np.ndarray, multipliers: np.ndarray, learning_rate: float
) -> tuple[np.ndarray, np.ndarray, dict[str, float]]:
    """The gradient of the augmented Lagrangian in logarithms, the next multipliers, and figures for the history."""
    goal, multipliers = problem.goal, multipliers.copy()
    gradient, norms = log_risk_gradient(terms[:, 0], slopes[:, 0], goal.tail)
    strength = max(float(np.linalg.norm(gradient)), _WEAKEST_PULL)
    for index, limit in enumerate(goal.limits.values()):
        shares = contributions(terms[:, index + 1], goal.tail)
        cautious = shares.mean() + _MARGIN * shares.std() / math.sqrt(len(problem.validation))
        slope = log_risk_gradient(terms[:, index + 1], slopes[:, index + 1], goal.tail)[0]
        if not slope.any():
            continue
        # Measured in steps and in the cost's own pull, so that a metric which barely moves is held as firmly as any.
        excess = math.log(max(cautious / limit, np.finfo(float).tiny)) / (learning_rate * abs(slope).sum())
        excess = np.clip(excess + _SPARE_STEPS, -_FARTHEST_STEPS, _FARTHEST_STEPS)
        gradient = gradient + max(multipliers[index] + excess, 0) * strength * slope / np.linalg.norm(slope)
        multipliers[index] = max(multipliers[index] + _MULTIPLIER_RATE * excess, 0)
    statistics = {
        "cost": contributions(terms[:, 0], goal.tail).mean(),
        "clipped": int((norms > CLIP * np.median(norms[norms > 0])).sum()) if norms.any() else 0,
        "median_gradient": np.median(norms),
        "largest_gradient": norms.max(),
    }
    # When most cases are chaotic the median is no guide, and one huge step would stall Adam for the rest of the run.
    return gradient / max(abs(gradient).max() / _LONGEST_GRADIENT, 1), multipliers, statistics


@jax.jit
def _adam(gradient: Any, step: Any, mean: Any, square: Any, first: Any, second: Any) -> tuple[Any, Any, Any]:
    state: Any = optax.ScaleByAdamState(step, mean, square)
    direction, state = optax.scale_by_adam(first, second).update(gradient, state)
    return direction, state.mu, state.nu


def _no_gradient(record: Mapping[str, int]) -> str:
    if record["masked"]:
        cause = "no case has a finite gradient at the start; look for a root, norm or power of zero in your own models"
    else:
        cause = "every case fails at the start, so there is no gradient to follow; start from values that fly"
    return f"{cause}, or use `jaxacs tune --method cmaes`"
