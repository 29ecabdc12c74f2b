"""A search in pieces, each of which depends on its arguments alone: any worker can do it, and it can be kept."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from jaxacs.engine.threads import share_out
from jaxacs.studies.rare.problem import ReliabilityProblem


class Job(NamedTuple):
    """`function(problem, *arguments)` gives a `kind`: a named tuple of numbers and arrays, with its `runs`."""

    name: str
    kind: type
    function: Callable[..., Any]
    arguments: tuple

    def do(self, problem: ReliabilityProblem) -> Any:
        return self.function(problem, *self.arguments)


Execute = Callable[[Sequence[Job]], list[Any]]
"""Gives the results of jobs, in their order."""


def on_threads(problem: ReliabilityProblem, workers: int = 1) -> Execute:
    return lambda jobs: share_out(lambda job: job.do(problem), jobs, workers)
