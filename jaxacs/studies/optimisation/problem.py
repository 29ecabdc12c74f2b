"""A cost to minimise over cases, and the one that flies them through the closed loop."""

from __future__ import annotations

import abc
import functools
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.errors import InputError, RunError
from jaxacs.simulation.batch import CPU_BLOCK, Layout, cores, fly_batch
from jaxacs.simulation.flight import Flight, draws_for
from jaxacs.simulation.metrics import metrics_of
from jaxacs.simulation.run import OK, fly
from jaxacs.studies.monte_carlo import MonteCarlo
from jaxacs.studies.optimisation.risk import Metrics, terms_of
from jaxacs.studies.optimisation.spaces import Space
from jaxacs.studies.optimisation.tables import Goal, Train
from jaxacs.studies.sampling import draw
from jaxacs.studies.study import Study

# Case numbers beyond any campaign's, so that no campaign is ever scored on what a search has seen.
FIRST_VALIDATION_CASE, FIRST_TRAINING_CASE = 2**27, 2**28
VALIDATION_BATCHES = 4
# Forward mode pays for each parameter, and reverse mode for each term. They break even about here.
_PARAMETERS_FOR_EACH_TERM = 5
_CHUNK = 1024


@dataclass(frozen=True, eq=False)
class Problem(abc.ABC):
    """Its three sets of cases never overlap: a search learns on one, is judged on one and is reported on one."""

    space: Space
    goal: Goal

    @abc.abstractmethod
    def training(self, step: int) -> Sequence[int]: ...

    @property
    @abc.abstractmethod
    def validation(self) -> Sequence[int]: ...

    @property
    @abc.abstractmethod
    def held_out(self) -> Sequence[int]: ...

    @abc.abstractmethod
    def scores(self, points: Sequence[np.ndarray], cases: Any) -> list[Metrics]:
        """The metrics of the same cases at each point."""

    @abc.abstractmethod
    def gradients(self, point: np.ndarray, cases: Any) -> tuple[np.ndarray, np.ndarray]:
        """Each case's terms, and their derivatives: of shapes (cases, terms) and (cases, terms, coordinates)."""


@dataclass(frozen=True, eq=False)
class ClosedLoop(Problem):
    """One controller's cost over the study's dispersions. The held-out cases are its campaign's first."""

    study: Study
    controller: str

    def training(self, step: int) -> range:
        first = FIRST_TRAINING_CASE + step * self.goal.batch
        return range(first, first + self.goal.batch)

    @property
    def validation(self) -> range:
        return range(FIRST_VALIDATION_CASE, FIRST_VALIDATION_CASE + VALIDATION_BATCHES * self.goal.batch)

    @property
    def held_out(self) -> range:
        return range(self.goal.held_out)

    @property
    def mode(self) -> str:
        few = self.space.origin.size <= _PARAMETERS_FOR_EACH_TERM * (1 + len(self.goal.limits))
        return "forward" if few else "reverse"

    def scores(self, points: Sequence[np.ndarray], cases: range) -> list[Metrics]:
        draws, numbers = self.cases(cases)
        flights = [self._flight(point) for point in points]
        flown = iter(score([flight for flight in flights if flight], draws, self.seed, numbers, self.width))
        undesigned = dict.fromkeys(metrics_of(self.study, self.controller), np.full(len(cases), np.nan))
        return [next(flown) if flight else undesigned for flight in flights]

    def gradients(self, point: np.ndarray, cases: range) -> tuple[np.ndarray, np.ndarray]:
        period, cut = self.study.simulation.control_period, self.goal.truncate
        whole = cut is None or cut >= self.study.simulation.duration
        block = functools.partial(
            _gradients,
            bare(self.study),
            self.space,
            point,
            dict(self.goal.cost),
            self.seed,
            controller=self.controller,
            limited=tuple(self.goal.limits),
            mode=self.mode,
            segment=None if whole else max(round((cut or 0) / period), 1),
        )
        with differentiating(self.controller, "`jaxacs tune --method cmaes`"):
            return in_blocks([block], self.cases(cases), self.width)[0]

    @property
    def seed(self) -> np.uint32:
        return np.uint32(self.study.monte_carlo.seed)

    @property
    def width(self) -> int:
        return block_width(self.goal.batch)

    def cases(self, cases: range) -> tuple[Mapping[str, Any], np.ndarray]:
        """The draws and the numbers of `cases`."""
        first, skipped = divmod(cases.start, _CHUNK)
        chunks = map(self._chunk, range(first, (cases.stop - 1) // _CHUNK + 1))
        draws = jax.tree.map(lambda *parts: np.concatenate(parts)[skipped : skipped + len(cases)], *chunks)
        return draws, np.asarray(cases, np.uint32)

    @functools.cached_property
    def _chunk(self) -> Callable[[int], Mapping[str, Any]]:
        """Drawing a few cases costs as much as drawing a chunk, and more than flying them, so chunks are kept."""
        study = bare(self.study, self.study.monte_carlo.seed)

        @functools.lru_cache(maxsize=64)
        def chunk(number: int) -> Mapping[str, Any]:
            return draws_for(draw(study, range(number * _CHUNK, (number + 1) * _CHUNK)), self.controller)

        return chunk

    def _flight(self, point: np.ndarray) -> Flight | None:
        """None for a candidate that breaks a model's own rules, or for which no design exists."""
        candidate = self.space.applied(self.study, point)
        if candidate is self.study:
            return Flight.of(candidate, self.controller)
        try:
            self.space.check(candidate)
            return Flight.of(candidate, self.controller)
        except (InputError, RunError):
            return None


def bare(study: Study, seed: int = 0) -> Study:
    """The study with independent draws, and without the settings that would compile it anew to no purpose."""
    tables = {"monte_carlo": MonteCarlo(seed=seed), "requirements": OrderedDict(), "tune": None, "train": Train()}
    for name, table in tables.items():
        study = study.replaced(name, table)
    return study


def block_width(cases: int) -> int:
    """How many of `cases` to fly side by side. Gradients take more room than a campaign's cases do."""
    return min(cases, max(Layout.on(jax.local_devices()[0]).width // 64, CPU_BLOCK))


def in_blocks(functions: Sequence[Callable[..., Any]], rows: tuple[Any, ...], width: int) -> list[Any]:
    """Each function of all `rows`, called on `width` of them at a time so that it compiles once."""
    count = len(jax.tree.leaves(rows)[0])
    picks = [np.minimum(first + np.arange(width), count - 1) for first in range(0, count, width)]
    blocks = [jax.tree.map(lambda values, pick=pick: values[pick], rows) for pick in picks]

    def run(job: tuple[Callable[..., Any], Any]) -> Any:
        return jax.device_get(job[0](*job[1]))

    jobs = [(function, block) for function in functions for block in blocks]
    with ThreadPoolExecutor(cores()) as pool:
        # A lone job stays on this thread, where an interrupt does not have to wait for it.
        results = list((pool.map if len(jobs) > 1 else map)(run, jobs))
    groups = (results[first : first + len(blocks)] for first in range(0, len(results), len(blocks)))
    return [jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *group) for group in groups]


def score(flights: Sequence[Flight], draws: Mapping[str, Any], seed: Any, cases: np.ndarray, width: int) -> list[Any]:
    """The `Metrics` of each flight over the same cases, on the very loop that a campaign flies."""

    def block(flight: Flight, drawn: Mapping[str, Any], numbers: np.ndarray) -> Any:
        outcome = fly_batch(flight, drawn, seed, numbers, width, Layout(1, width))
        return outcome.metrics, outcome.status

    flown = in_blocks([functools.partial(block, flight) for flight in flights], (draws, cases), width)
    return [
        {name: np.where(status == OK, values.astype(float), np.nan) for name, values in metrics.items()}
        for metrics, status in flown
    ]


@contextmanager
def differentiating(controller: str, alternative: str) -> Iterator[None]:
    """Refuse a flight that runs, but has no derivative: a design in NumPy, a callback, an unbounded loop."""
    try:
        yield
    except (jax.errors.JAXTypeError, ValueError, NotImplementedError) as error:
        reason = str(error).strip().partition("\n")[0].rstrip(".")
        remedy = "" if "cmaes" in reason else f". {alternative} needs no gradient"
        raise InputError(f"controller {controller!r} cannot be differentiated: {reason}{remedy}") from error


@functools.partial(jax.jit, static_argnames=("controller", "limited", "mode", "segment"))
def _gradients(
    study: Study,
    space: Space,
    point: jax.Array,
    cost: Mapping[str, Any],
    seed: Any,
    draws: Mapping[str, Any],
    cases: jax.Array,
    *,
    controller: str,
    limited: tuple[str, ...],
    mode: str,
    segment: int | None,
) -> tuple[jax.Array, jax.Array]:
    def terms(at: jax.Array, drawn: Mapping[str, Any], case: jax.Array) -> tuple[jax.Array, jax.Array]:
        flight = Flight.of(space.applied(study, at), controller).drawn(drawn, seed, case)
        outcome = fly(flight, segment=segment, truncate=segment is not None)
        values = jnp.stack(terms_of(outcome.metrics, cost, limited))
        return values, jnp.where(outcome.status == OK, values, jnp.nan)

    over_cases = functools.partial(jax.vmap, in_axes=(None, 0, 0))
    # Either way the cases are the innermost axis of every array in the loop, which is what runs fast.
    if mode == "forward":
        slopes, values = jax.jacfwd(over_cases(terms), has_aux=True)(point, draws, cases)
        return values, slopes
    points = jnp.broadcast_to(point, (len(cases), len(point)))
    _, pull_back, values = jax.vjp(lambda own: jax.vmap(terms)(own, draws, cases), points, has_aux=True)
    seeds = jnp.broadcast_to(jnp.eye(values.shape[1], dtype=values.dtype)[:, None], (values.shape[1], *values.shape))
    return values, jax.lax.map(pull_back, seeds)[0].swapaxes(0, 1)
