"""A Monte Carlo campaign: chunks of cases, flown on every local device and core."""

from __future__ import annotations

import itertools
import math
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
import pyarrow as pa

from jaxacs.core.errors import InputError
from jaxacs.core.forms import Choice
from jaxacs.simulation.batch import Layout, cores, fly_batch, glimpse_interval
from jaxacs.simulation.flight import Flight, draws_for
from jaxacs.simulation.metrics import metrics_of
from jaxacs.simulation.run import Outcome, status_names
from jaxacs.studies import programs
from jaxacs.studies.requirements import with_time_shares
from jaxacs.studies.sampling import draw
from jaxacs.studies.study import Study

if TYPE_CHECKING:
    import pandas as pd

HISTORY_CASES = 1024
MAX_CHUNK = 1_000_000
_USUAL_CHUNK = 16_384


class Chunk(NamedTuple):
    """Results for consecutive cases. `history` has the error over time of those among a campaign's first."""

    cases: range
    table: pa.Table
    history: pa.Table | None


class Campaign:
    """A study with its controllers designed, ready to fly any range of its cases."""

    def __init__(self, study: Study, controllers: Sequence[str] | None = None) -> None:
        self.controllers = [study.controller_name(name) for name in controllers or study.controllers]
        self.study = with_time_shares(study).designed(*self.controllers)
        self.metrics = {key: fold for name in self.controllers for key, fold in metrics_of(self.study, name).items()}
        self.devices = jax.local_devices()
        self.layout = Layout.on(self.devices[0])
        flights = {name: Flight.of(self.study, name) for name in self.controllers}
        self._flights = {device: jax.device_put(flights, device) for device in self.devices}
        self._stopped = threading.Event()

    @property
    def workers(self) -> int:
        """A host thread for each core, each calling the compiled loop; or one for each accelerator."""
        return max(len(self.devices), cores() if self.devices[0].platform == "cpu" else 1)

    def compile(self) -> None:
        """Compile each distinct loop, side by side, without flying a case."""
        draws = draw(self.study, range(1))
        distinct = {
            (device, jax.tree.structure((flights[name], draws_for(draws, name)))): (name, device)
            for device, flights in self._flights.items()
            for name in self.controllers
        }
        with ThreadPoolExecutor(self.workers) as pool:
            list(pool.map(lambda loop: self._fly_batch(loop[0], loop[1], draws, range(0)), distinct.values()))

    def fly(self, cases: range, device: Any = None) -> Chunk:
        """Every controller on the same cases and the same noise. Rows go by case, then by controller."""
        draws = draw(self.study, cases)
        outcomes = [self._fly(name, device or self.devices[0], draws, cases) for name in self.controllers]
        return Chunk(cases, self._table(cases, draws, outcomes), self._history(cases, outcomes))

    def run(self, chunks: Iterable[range], deliver: Callable[[Chunk], None]) -> None:
        """Fly the chunks on all workers, each of which passes its results to `deliver` and keeps nothing."""
        queue, lock = iter(chunks), threading.Lock()

        def work(device: Any) -> None:
            try:
                while not self._stopped.is_set():
                    with lock:
                        cases = next(queue, None)
                    if cases is None:
                        return
                    deliver(self.fly(cases, device))
            except _Stopped:
                return
            except BaseException:
                self._stopped.set()
                raise

        self._stopped.clear()
        with ThreadPoolExecutor(self.workers) as pool:
            try:
                list(pool.map(work, itertools.islice(itertools.cycle(self.devices), self.workers)))
            finally:
                self._stopped.set()

    def chunk_size(self, cases: int, workers: int) -> int:
        """Small enough to share out evenly and to bound memory; whole blocks, so that no lane flies empty."""
        width = self.layout.width
        return width * math.ceil(min(cases / (16 * workers), _USUAL_CHUNK) / width)

    def _fly(self, controller: str, device: Any, draws: Any, cases: range) -> Outcome:
        parts = []
        for first in range(0, len(cases), self.layout.size):
            if self._stopped.is_set():
                raise _Stopped
            rows = slice(first, first + self.layout.size)
            parts.append(self._fly_batch(controller, device, _rows(draws, rows), cases[rows]))
        return jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)

    def _fly_batch(self, controller: str, device: Any, draws: Any, cases: range) -> Outcome:
        count = len(cases)
        padded = np.minimum(np.arange(self.layout.size), max(count - 1, 0))
        outcome = programs.call(
            fly_batch,
            self._flights[device][controller],
            _rows(draws_for(draws, controller), padded),
            np.uint32(self.study.monte_carlo.seed),
            (cases.start + padded).astype(np.uint32),
            np.int32(count),
            layout=self.layout,
        )
        outcome = _rows(jax.device_get(outcome), slice(count))
        return outcome._replace(columns=_rows(outcome.columns, np.arange(len(_in_history(cases)))))

    def _table(self, cases: range, draws: Any, outcomes: Sequence[Outcome]) -> pa.Table:
        def interleaved(columns: Iterable[Any]) -> np.ndarray:
            return np.stack(list(columns), axis=1).ravel()

        missing = np.full(len(cases), np.nan)
        words = (np.array(status_names(self.study.controllers[name])) for name in self.controllers)
        columns = self._keys(cases)
        columns["status"] = interleaved(names[outcome.status] for names, outcome in zip(words, outcomes, strict=True))
        columns |= draw_columns(_rows(draws, np.repeat(np.arange(len(cases)), len(outcomes))))
        for name in self.metrics:
            columns[name] = interleaved(outcome.metrics.get(name, missing) for outcome in outcomes).astype(float)
        columns["failure_time"] = interleaved(outcome.failure_time for outcome in outcomes).astype(float)
        return pa.table(columns)

    def _history(self, cases: range, outcomes: Sequence[Outcome]) -> pa.Table | None:
        if not _in_history(cases):
            return None
        squared_sines = np.stack([outcome.columns["glimpses"] for outcome in outcomes], axis=1).astype(float)
        angles = 2 * np.arcsin(np.sqrt(np.minimum(squared_sines, 1))).reshape(-1, squared_sines.shape[-1])
        return pa.table(self._keys(_in_history(cases)) | {"error_angle": _lists(angles)})

    def _keys(self, cases: range) -> dict[str, Any]:
        return {
            "controller": pa.array(self.controllers).take(np.tile(np.arange(len(self.controllers)), len(cases))),
            "case": np.repeat(np.arange(cases.start, cases.stop, dtype=np.int64), len(self.controllers)),
        }

    @property
    def history_times(self) -> np.ndarray:
        """The times of the entries in a case's history."""
        periods, interval = self.study.simulation.periods, glimpse_interval(self.study.simulation.periods)
        return np.append(np.arange(0, periods, interval), periods) * self.study.simulation.control_period


class _Stopped(Exception):
    """Another worker failed, or the user interrupted."""


def draw_columns(draws: Any) -> dict[str, Any]:
    """Draws as Arrow columns: names as text, arrays as lists, matrices flattened by rows."""

    def column(values: Any) -> Any:
        if isinstance(values, Choice):
            return pa.array(values.options).take(values.index)
        return _lists(values.reshape(len(values), -1)) if values.ndim > 1 else values.astype(float)

    return {path: column(values) for path, values in draws.items()}


def split(cases: Iterable[range], size: int) -> Iterator[range]:
    """Ranges of cases, cut into chunks of at most `size`."""
    return (whole[first : first + size] for whole in cases for first in range(0, len(whole), size))


def monte_carlo(
    scenario: Study,
    *,
    cases: int | None = None,
    seed: int | None = None,
    controllers: Sequence[str] | None = None,
    chunk: int | None = None,
) -> pd.DataFrame:
    """Fly a campaign in memory. The table has a row for each case and controller, as `cases/` has."""
    for name, value in {"cases": cases, "seed": seed}.items():
        if value is not None:
            scenario = scenario.set(f"monte_carlo.{name}", value)
    if chunk is not None and not 1 <= chunk <= MAX_CHUNK:
        raise InputError(f"found {chunk}; give 1 to {MAX_CHUNK:,} cases", "chunk")
    campaign = Campaign(scenario, [controllers] if isinstance(controllers, str) else controllers)
    count, chunks = scenario.monte_carlo.cases, list[Chunk]()
    campaign.compile()
    campaign.run(split([range(count)], chunk or campaign.chunk_size(count, campaign.workers)), chunks.append)
    return pa.concat_tables(done.table for done in sorted(chunks, key=lambda done: done.cases.start)).to_pandas()


def _in_history(cases: range) -> range:
    return range(cases.start, min(cases.stop, HISTORY_CASES))


def _rows(tree: Any, rows: Any) -> Any:
    return jax.tree.map(lambda values: values[rows], tree)


def _lists(matrix: np.ndarray) -> pa.Array:
    offsets = np.arange(len(matrix) + 1, dtype=np.int32) * matrix.shape[1]
    return pa.ListArray.from_arrays(offsets, matrix.astype(float).ravel())
