"""A study in pieces, each of which depends on its arguments alone: any worker can do it, and it can be kept."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from jaxacs.engine.threads import share_out


class Job(NamedTuple):
    """`function(problem, *arguments)` gives a `kind`: a named tuple of numbers, arrays and texts, with its `runs`."""

    name: str
    kind: type
    function: Callable[..., Any]
    arguments: tuple

    def do(self, problem: Any) -> Any:
        return self.function(problem, *self.arguments)


Execute = Callable[[Sequence[Job]], list[Any]]
"""Gives the results of jobs, in their order."""


def on_threads(problem: Any, workers: int = 1) -> Execute:
    return lambda jobs: share_out(lambda job: job.do(problem), jobs, workers)
