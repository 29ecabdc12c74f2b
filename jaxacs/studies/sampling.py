"""From a seed and a case number to a point of the unit cube, and from that point to the values flown."""

import functools
import itertools
import warnings
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, SupportsIndex

import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.core.extremes import minimum
from jaxacs.core.modelling.forms import Choice, as_array
from jaxacs.core.modelling.model import assign, walk
from jaxacs.core.timing.noise import stream_number, threefry
from jaxacs.engine import Engine
from jaxacs.engine.task import Runner, rows_of
from jaxacs.studies.monte_carlo import MonteCarlo
from jaxacs.studies.study import Study

Point = Mapping[str, jax.Array]
"""Coordinates in the open unit cube, for each dispersed path."""

_BATCH = 4096
_MAX_ATTEMPTS = 2000


def dimensions(study: Study) -> dict[str, int]:
    return {path: spread.dimension(study.subject(path)) for path, spread in study.dispersions.items()}


def values_at(study: Study, point: Point) -> OrderedDict[str, Any]:
    """One case's draws, by path, as they are flown: arrays, or a `Choice`. Differentiable in `point`."""
    values = OrderedDict()
    for path, distribution in study.dispersions.items():
        subject = study.subject(path)
        held = subject.field.convert(distribution.draw(point[path], subject))
        values[path] = held if isinstance(held, Choice) else as_array(held)
    return values


def is_admissible(study: Study, values: Mapping[str, Any]) -> jax.Array:
    """Whether one case's draws are physically possible together."""
    actual = study.with_truth(values).actual()
    return functools.reduce(
        jnp.logical_and, (model.is_admissible(actual) for _, model in walk(actual)), jnp.asarray(True)
    )


class Sampler:
    """Draws any range of the study's campaign, as NumPy arrays with a row for each case."""

    def __init__(self, study: Study, engine: Engine | str = "auto") -> None:
        self.study, self._engine = study, Engine.of(engine).aside()
        self._runner: Runner | None = None

    def __call__(self, cases: range) -> OrderedDict[str, Any]:
        study = self.study
        if rows := study.monte_carlo.rows:
            if cases.stop > rows:
                raise InputError(f"has only {rows:,} rows, so no case {cases.stop - 1:,}", "monte_carlo.cases_from")
            return rows_of(study.monte_carlo.cases_from, slice(cases.start, cases.stop))
        if not study.dispersions:
            return OrderedDict()
        sobol = _sobol_points(study, cases) if study.monte_carlo.sampling == "sobol" else None
        given = (np.arange(cases.start, cases.stop).astype(np.uint32), sobol)
        if self._runner is None:
            # The campaign's size and seed are structure to a pytree, and must not cost a compilation.
            shared = (assign(study, "monte_carlo", MonteCarlo()), np.uint32(study.monte_carlo.seed))
            self._runner = self._engine.bind(_draw_case, shared, given, _BATCH)
        values, admissible = self._runner(given)
        if not admissible.all():
            raise InputError(
                f"case {cases[admissible.argmin()]} found no possible vehicle in {_MAX_ATTEMPTS} draws "
                "(an impossible inertia, or a fault that ends before it starts); narrow the dispersions",
                "dispersions",
            )
        return values


def draw(study: Study, cases: range, engine: Engine | str = "auto") -> OrderedDict[str, Any]:
    return Sampler(study, engine)(cases)


def case_of(study: Study, case: int, *, engine: Engine | str = "auto") -> Study:
    """One case of a campaign as a scenario of its own, with that case's truth and noise.

    Args:
        study: From `load`, with any changes.
        case: Its number, from 0.
        engine: "auto", "kernel", "cuda" or "xla".
    """
    if not isinstance(case, SupportsIndex) or not 0 <= case < 2**32:
        raise InputError(f"found {case!r}; give the whole number of a case, counted from 0", "case")
    values = rows_of(draw(study, range(case, case + 1), engine), 0)
    return study.with_truth(values).set("simulation.seed", study.monte_carlo.seed).set("simulation.case", case)


def random_point(study: Study, seed: Any, case: Any, attempt: Any = 0) -> dict[str, jax.Array]:
    """Each path has its own stream, so adding a dispersion leaves the others' draws as they were."""
    sizes = dimensions(study)
    # All paths in one pass, since every call of the generator is a hundred more operations to compile.
    names = np.repeat([stream_number(f"dispersions.{path}") for path in sizes], list(sizes.values()))
    elements = np.concatenate([np.arange(size, dtype=np.uint32) for size in sizes.values()])
    streams, _ = threefry((seed, case), (attempt, names))
    high, low = threefry((seed, case), (streams, elements), rounds=20)
    unit = (high.astype(float) + (low.astype(float) + 0.5) * 2.0**-32) * 2.0**-32
    return _by_path(minimum(unit, 1 - jnp.finfo(unit.dtype).epsneg), sizes)


def _by_path(coordinates: Any, sizes: Mapping[str, int]) -> dict[str, Any]:
    ends = itertools.accumulate(sizes.values())
    return {path: coordinates[..., end - size : end] for (path, size), end in zip(sizes.items(), ends, strict=True)}


def _draw_case(study: Study, seed: Any, case: jax.Array, start: Point | None) -> tuple[Any, jax.Array]:
    """Redraws until the case is possible, which truncates the distribution and distorts it in no other way."""

    @jax.jit  # so that it is traced once, although its shapes are asked for too
    def attempt(number: jax.Array) -> tuple[Any, Any, Any]:
        point = random_point(study, seed, case, number)
        if start is not None:
            point = {path: jnp.where(number == 0, start[path], point[path]) for path in point}
        values = values_at(study, point)
        return values, is_admissible(study, values), number + 1

    blank = jax.tree.map(jnp.zeros_like, attempt.eval_shape(jnp.uint32(0)))
    values, admissible, _ = jax.lax.while_loop(
        lambda state: ~state[1] & (state[2] < _MAX_ATTEMPTS), lambda state: attempt(state[2]), blank
    )
    return values, admissible


def _sobol_points(study: Study, cases: range) -> dict[str, np.ndarray]:
    from scipy.stats import qmc

    sizes = dimensions(study)
    sequence = qmc.Sobol(sum(sizes.values()), bits=30, rng=study.monte_carlo.seed)
    if cases.start:
        sequence.fast_forward(cases.start)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # they are the campaign's, not a chunk's
        points = sequence.random(len(cases)) + 2.0**-31
    return _by_path(points, sizes)
