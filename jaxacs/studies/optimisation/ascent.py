"""Climbing one metric from many points of the dispersions' cube at once."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.modelling.forms import Choice
from jaxacs.engine import Engine
from jaxacs.simulation.flight import Flight, draws_for
from jaxacs.simulation.run import OK, fly
from jaxacs.studies.optimisation.cube import Cube, values_along
from jaxacs.studies.optimisation.problem import differentiating, score
from jaxacs.studies.study import Study
from jaxacs.synthesis.linear.cases import margins_of_case

_FIRST_STRIDE = 0.08
_LONGEST_STRIDE = 0.3
# A stride grows by this factor while its slope keeps its sign, and shrinks by the next when the sign changes.
_GROWTH = 1.2
_SHRINKAGE = 0.5
# A slope under this share of the metric is rounding, and its sign would steer as firmly as a true one.
_ROUNDING = 1e-10


class Climbers(NamedTuple):
    """Points of the cube, the case whose noise each flies in, and how bad each is: infinite if it fails."""

    points: np.ndarray
    cases: np.ndarray
    heights: np.ndarray

    def take(self, rows: Any) -> Climbers:
        return Climbers(*(values[rows] for values in self))

    def highest(self, count: int) -> Climbers:
        return self.take(np.argsort(-self.heights, kind="stable")[:count])


@dataclass
class Ascent:
    """`sign` is −1 where low is bad. It counts its `runs`, and those of them that were differentiated.

    The `flight` has its margins only if the `metric` is one. Then nothing is flown.
    """

    engine: Engine
    cube: Cube
    flight: Flight
    controller: str
    metric: str
    sign: int
    smooth: bool
    seed: np.uint32
    runs: int = 0
    gradient_runs: int = 0

    def measure(self, draws: Mapping[str, Any], cases: np.ndarray) -> np.ndarray:
        """The metric for each row of `draws`; NaN where the flight fails."""
        self.runs += len(cases)
        rows = (draws_for(draws, self.controller), cases)
        if self.flight.margins:
            return self.engine.map(margins_of_case, (self.flight, self.seed), rows, self.cube.batch)[self.metric]
        [metrics] = score(self.engine, [self.flight], self.seed, rows, self.cube.batch)
        return metrics[self.metric]

    def placed(self, points: np.ndarray, cases: np.ndarray) -> Climbers:
        return Climbers(points, cases, self._heights(self.measure(self.cube.values(points)[0], cases)))

    def slopes(self, points: np.ndarray, cases: np.ndarray) -> tuple[np.ndarray, np.ndarray, Mapping[str, np.ndarray]]:
        """The metric, its gradient in the cube, and its gradient with respect to each drawn number."""
        self.runs += len(cases)
        self.gradient_runs += len(cases)
        shared, static = (
            (self.cube.study, self.flight, self.seed),
            {"controller": self.controller, "metric": self.metric},
        )
        with differentiating(self.controller, "`jaxacs worst-case --no-gradient`"):
            return self.engine.map(slopes_at, shared, (points, cases), self.cube.batch, **static)

    def climb(self, starts: Climbers, steps: int, stepped: Callable[[], None]) -> Climbers:
        """The highest that each gets. Without a gradient, it keeps those random moves that help.

        The steps are Rprop's, which uses only each slope's sign. The slopes' sizes are no
        guide: they grow without bound in a normal's tail, and in a loop that chatters.
        """
        best, points = starts, starts.points
        strides, heading = np.full(points.shape, _FIRST_STRIDE), np.zeros(points.shape)
        for _ in range(steps):
            if np.isposinf(best.heights).any():
                break
            if self.smooth:
                values, slopes, _ = self.slopes(points, best.cases)
                felt = abs(slopes) > _ROUNDING * abs(values)[:, None]  # false for NaN
                heights, turned = self._heights(values), np.where(felt, np.sign(self.sign * slopes), 0)
                strides *= np.select([turned * heading > 0, turned * heading < 0], [_GROWTH, _SHRINKAGE], 1)
                strides, heading = np.minimum(strides, _LONGEST_STRIDE), turned
                following = self.cube.moved(points, heading * strides)
            else:
                following = points = self.cube.moved(best.points, self.cube.generator.normal(0, 2 * strides))
                heights = self.placed(points, best.cases).heights
                strides *= np.where(heights >= best.heights, _GROWTH, 0.9)[:, None]
            higher = heights >= best.heights
            best = Climbers(np.where(higher[:, None], points, best.points), best.cases, np.fmax(heights, best.heights))
            points = following
            stepped()
        return best

    def _heights(self, values: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(values), np.inf, self.sign * values)


def slopes_at(
    study: Study, flight: Flight, seed: Any, point: jax.Array, case: jax.Array, *, controller: str, metric: str
) -> Any:
    """One case of `Ascent.slopes`."""
    draws = values_along(study, point)

    def numbers_at(at: jax.Array) -> dict[str, jax.Array]:
        return {path: value for path, value in values_along(study, at).items() if not isinstance(value, Choice)}

    def flown(numbers: Mapping[str, jax.Array]) -> tuple[jax.Array, jax.Array]:
        own = draws_for({**draws, **numbers}, controller)
        if flight.margins:
            return (margins_of_case(flight, seed, own, case)[metric],) * 2  # pyright: ignore[reportReturnType]
        outcome = fly(flight.drawn(own, seed, case), only=[metric])
        return outcome.metrics[metric], jnp.where(outcome.status == OK, outcome.metrics[metric], jnp.nan)

    numbers, pull_back = jax.vjp(numbers_at, point)
    by_number, value = jax.grad(flown, has_aux=True)(numbers)
    return value, pull_back(by_number)[0], by_number
