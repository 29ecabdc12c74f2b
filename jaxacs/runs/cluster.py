"""Spreading chunks over a Dask distributed cluster. Workers need jaxacs, and no disk in common."""

import itertools
import logging
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from jaxacs.core.errors import InputError, RunError
from jaxacs.engine.cache import CODE_DIGEST

_CONNECT_SECONDS = 10
_PATIENCE_SECONDS = 600
_POLL_SECONDS = 2
# Tasks for each thread. With so few, neither the scheduler nor the workers fill up, and some are left for latecomers.
_AHEAD = 3


class Capacity(NamedTuple):
    """How many cases suit a worker at a time, and on how many cores or cards it flies."""

    chunk: int
    seats: int


class Cluster:
    """Runs tasks on workers. Dask gives a lost worker's chunks to the others. One with other code refuses them."""

    def __init__(self, address: str) -> None:
        try:
            import dask.config
            import distributed
        except ImportError:
            raise InputError('needs Dask; install jaxacs with its "cluster" extra', "--scheduler") from None
        self._address = address
        # Dask logs a traceback for each attempt to reach a scheduler that has gone. We say so once.
        self._log = logging.getLogger("distributed.client")
        self._log_level = self._log.level
        try:
            # A client makes itself Dask's scheduler for the whole process, and stays so if it fails to connect.
            with dask.config.set(scheduler=dask.config.get("scheduler", None)):
                self.client = distributed.Client(address, timeout=_CONNECT_SECONDS)
        except ValueError as error:
            raise InputError(f"found {address!r} ({error}); give tcp://HOST:PORT", "--scheduler") from None
        except OSError:
            raise RunError(f"no Dask scheduler answers at {address}; start one, or correct the address") from None
        self._log.setLevel(logging.CRITICAL)

    def close(self) -> None:
        try:
            self.client.close()
        finally:
            self._log.setLevel(self._log_level)

    @property
    def threads(self) -> dict[str, int]:
        """Of each worker, by its address. It waits if a batch system has yet to start any."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        with self._through_the_scheduler():
            while not (threads := self.client.nthreads()):
                if time.monotonic() > deadline:
                    raise RunError(
                        f"the cluster has had no worker for {_PATIENCE_SECONDS} s; start some, then --resume"
                    )
                time.sleep(_POLL_SECONDS)
        return threads  # pyright: ignore

    @property
    def sharers(self) -> int:
        """How many workers may share a card: those of the most crowded machine, and at least one that joins late."""
        return max(2, *Counter(urlsplit(worker).hostname for worker in self.threads).values())

    def ask_each(self, task: Callable[[Any], Any], payload: Any) -> dict[str, Any]:
        """Each worker's `task(payload)`."""
        flying, answers = {self._submit_to(worker, task, payload): worker for worker in self.threads}, {}
        while flying and self.threads:  # which gives up if they have all gone
            answers |= dict(self._finished(flying))
        return answers

    def run(
        self, task: Callable[[Any, Any], Any], payload: Any, jobs: Iterable[Any], deliver: Callable[[Any], None]
    ) -> None:
        """Pass each `task(payload, job)` to `deliver` as it arrives."""
        held, queue, flying = self._held(payload), iter(jobs), dict[Any, None]()
        while True:
            for job in itertools.islice(queue, max(_AHEAD * sum(self.threads.values()) - len(flying), 0)):
                flying[self._submit(task, held, job)] = None
            if not flying:
                return
            for _, result in self._finished(flying):
                deliver(result)

    def deal(
        self,
        task: Callable[[Any, range], Any],
        payload: Any,
        cases: Iterable[range],
        deliver: Callable[[Any], None],
        capacity_of: Callable[[Any], Capacity],
    ) -> None:
        """As `run`, but the `cases` are cut for each worker to its own `capacity_of(payload)`, whenever it joins."""
        held, queue = self._held(payload), iter(cases)
        rest, flying, capacities = next(queue, None), dict[Any, str](), dict[str, Capacity]()
        chunks_out = 0
        while rest or chunks_out:
            for worker, threads in self.threads.items():
                given = sum(owner == worker for owner in flying.values())
                if not (capacity := capacities.get(worker)):
                    flying |= {} if given or not rest else {self._submit_to(worker, capacity_of, held): worker}
                    continue
                while rest and given < _AHEAD * min(threads, capacity.seats):
                    flying[self._submit_to(worker, task, held, rest[: capacity.chunk])] = worker
                    rest, given, chunks_out = rest[capacity.chunk :] or next(queue, None), given + 1, chunks_out + 1
            for worker, result in self._finished(flying):
                if worker in capacities:
                    chunks_out -= 1
                    deliver(result)
                else:
                    capacities[worker] = result

    def _held(self, payload: Any) -> Any:
        """As a task's result rather than scattered data, it can be made again when the worker that holds it dies."""
        return self._submit(_itself, payload)

    def _submit_to(self, worker: str, task: Callable[..., Any], *arguments: Any) -> Any:
        return self._submit(task, *arguments, workers=[worker], allow_other_workers=True)

    def _submit(self, task: Callable[..., Any], *arguments: Any, **placement: Any) -> Any:
        with self._through_the_scheduler():
            return self.client.submit(_under_this_code(task), *arguments, pure=False, **placement)

    def _finished(self, flying: dict[Any, Any]) -> Iterator[tuple[Any, Any]]:
        """Waits a little. Takes each future that is done out of `flying`, and yields its entry there and its result."""
        import distributed

        with self._through_the_scheduler():
            try:
                done, _ = distributed.wait(list(flying), _POLL_SECONDS, "FIRST_COMPLETED")  # pyright: ignore
            except TimeoutError:
                return
        for future in done:
            with self._through_the_scheduler():
                result = future.result()
            yield flying.pop(future), result

    @contextmanager
    def _through_the_scheduler(self) -> Iterator[None]:
        """Dask fails in many ways when it loses the scheduler, by the call that it was in."""
        try:
            yield
        except (InputError, RunError):
            raise
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self.client.status != "running":
                what = f"the connection to the Dask scheduler at {self._address} was lost"
            else:
                what = f"the cluster failed ({error!r})"
            raise RunError(f"{what}; what is stored is kept, so run the same command with --resume") from error


def _under_this_code(task: Callable[..., Any]) -> Callable[..., Any]:
    """Dask sends a nested function whole, and any other by name. So this check runs whatever jaxacs a worker has."""
    ours = CODE_DIGEST

    def checked(*arguments: Any) -> Any:
        from jaxacs.engine import cache

        if getattr(cache, "CODE_DIGEST", None) != ours:
            raise RunError(
                "a worker's jaxacs has other code than this one, so none of its results are stored; "
                "install this very copy there, and start the workers again"
            )
        return task(*arguments)

    return checked


def _itself(payload: Any) -> Any:
    return payload
