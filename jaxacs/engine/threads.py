"""Sharing work among the cores, so that a failure or an interrupt stops all of it promptly."""

import ctypes
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")

# Windows delivers Ctrl-C only between waits.
_WAIT_SECONDS = 0.2
_this_thread = threading.local()


class Halted(Exception):
    """Another worker failed, or the user interrupted."""


def halt_flag() -> ctypes.c_byte:
    """A byte that is set when this worker is to stop. Machine code reads it as it runs."""
    return _this_thread.halt


def worker_number() -> int:
    return _this_thread.number


def share_out(work: Callable[[Job], Result], jobs: Iterable[Job], workers: int = 1, first: int = 0) -> list[Result]:
    """Each job's result, in order, from workers that are numbered from `first`.

    The calling thread only waits, since it could not take a signal inside machine code. A worker does its own jobs.
    """
    if hasattr(_this_thread, "halt"):
        return [_unless_halted(work, job) for job in jobs]
    queue, taking, halt, results = enumerate(jobs), threading.Lock(), ctypes.c_byte(), dict[int, Result]()

    def take() -> Any:
        with taking:
            return next(queue, None)

    def serve(number: int) -> None:
        _this_thread.halt, _this_thread.number = halt, number
        try:
            while taken := take():
                results[taken[0]] = _unless_halted(work, taken[1])
        except Halted:
            return
        except BaseException:
            halt.value = 1
            raise

    with ThreadPoolExecutor(workers) as pool:
        try:
            serving = [pool.submit(serve, first + number) for number in range(workers)]
            while wait(serving, _WAIT_SECONDS).not_done:
                pass
        finally:
            halt.value = 1
    for worker in serving:
        worker.result()
    return [results[place] for place in range(len(results))]


def at_once(work: Callable[[], Result]) -> Result:
    """On the calling thread, for work that takes less time than starting another would. Nothing interrupts it."""
    if hasattr(_this_thread, "halt"):
        return work()
    _this_thread.halt, _this_thread.number = ctypes.c_byte(), 0
    try:
        return work()
    finally:
        del _this_thread.halt, _this_thread.number


def with_helpers(work: Callable[[Job], Result], jobs: Iterable[Job], helpers: int) -> list[Result]:
    """For a worker whose own job is too large for one core. They stop when it is to."""
    own = vars(_this_thread).copy()
    with ThreadPoolExecutor(helpers, initializer=lambda: vars(_this_thread).update(own)) as pool:
        return list(pool.map(lambda job: _unless_halted(work, job), jobs))


def _unless_halted(work: Callable[[Job], Result], job: Job) -> Result:
    if halt_flag().value:
        raise Halted
    return work(job)
