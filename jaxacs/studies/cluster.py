"""Spreading chunks over a Dask distributed cluster. Workers need jaxacs, and no disk in common."""

import itertools
import time
from collections.abc import Callable, Iterable
from typing import Any, Self

from jaxacs.core.errors import InputError, RunError

_CONNECT_SECONDS = 10
_PATIENCE_SECONDS = 600
_POLL_SECONDS = 2


class Cluster:
    """Runs `task(payload, cases)` on workers. Dask gives a lost worker's chunks to the others."""

    def __init__(self, address: str, task: Callable[[Any, range], Any], payload: Any) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError('needs Dask; install jaxacs with its "cluster" extra', "--scheduler") from None
        try:
            self.client = distributed.Client(address, timeout=_CONNECT_SECONDS)
        except ValueError as error:
            raise InputError(f"found {address!r} ({error}); give tcp://HOST:PORT", "--scheduler") from None
        except OSError:
            raise RunError(f"no Dask scheduler answers at {address}; start one, or correct the address") from None
        self.task = task
        # As a task's result rather than scattered data, it can be made again when the worker that holds it dies.
        self.payload = self.client.submit(_itself, payload, pure=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.client.close()

    @property
    def workers(self) -> int:
        """How many chunks can fly at once, waiting if a batch system has yet to start any worker."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not (threads := sum(self.client.nthreads().values())):  # pyright: ignore
            if time.monotonic() > deadline:
                raise RunError(f"the cluster has had no worker for {_PATIENCE_SECONDS} s; start some, then --resume")
            time.sleep(_POLL_SECONDS)
        return threads

    def compile(self) -> None:
        """Give each worker an empty chunk."""
        _ = self.workers
        pinned = ({"workers": [name], "allow_other_workers": True} for name in self.client.nthreads())  # pyright: ignore
        self._drain((self._submit(range(0), **where) for where in pinned), lambda _: None)

    def run(self, chunks: Iterable[range], deliver: Callable[[Any], None]) -> None:
        """Fly the chunks, passing each result to `deliver` as it arrives."""
        self._drain(map(self._submit, chunks), deliver)

    def _submit(self, cases: range, **where: Any) -> Any:
        return self.client.submit(self.task, self.payload, cases, pure=False, **where)

    def _drain(self, futures: Iterable[Any], deliver: Callable[[Any], None]) -> None:
        import distributed

        queue, flying = iter(futures), set()
        # Only a few are submitted ahead, so that neither the scheduler nor the workers fill up.
        while flying := flying | set(itertools.islice(queue, max(3 * self.workers - len(flying), 0))):
            try:
                done, flying = distributed.wait(flying, timeout=_POLL_SECONDS, return_when="FIRST_COMPLETED")  # pyright: ignore
            except TimeoutError:
                continue
            for future in done:
                try:
                    result = future.result()
                except (InputError, RunError):
                    raise
                except Exception as error:
                    raise RunError(f"the cluster failed ({error!r}); what is stored is kept, so --resume") from error
                deliver(result)


def _itself(payload: Any) -> Any:
    return payload
