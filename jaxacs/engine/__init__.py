"""Running a JAX function of one case over many: on a CPU by our own compiler's kernel, and otherwise by XLA."""

from __future__ import annotations

import functools
import logging
import math
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import jax

from jaxacs.core.errors import InputError, unknown
from jaxacs.engine.compiler.graph import Unsupported
from jaxacs.engine.cores import cores
from jaxacs.engine.kernel import KernelRunner, Program, program_for
from jaxacs.engine.plugins import holds_plugin
from jaxacs.engine.task import Keep, Runner, Task, everything, joined, rows_of
from jaxacs.engine.threads import share_out
from jaxacs.engine.xla import XlaRunner

CHOICES = ("auto", "kernel", "xla")

_compiling = threading.RLock()


@functools.cache
def _log_once(line: str) -> None:
    logging.getLogger("jaxacs").warning(line)


class Engine:
    """A choice of engine, and a record of what it came to. `tell` is given one line for each reason to fall back.

    Each function takes `shared` arguments, then one row of `rows`, then `static` keywords. An engine serves one
    study, for which it traces each program with a plugin once.
    """

    def __init__(self, choice: str = "auto", tell: Callable[[str], None] = _log_once) -> None:
        if choice not in CHOICES:
            raise unknown("engine", choice, CHOICES)
        self.choice, self.tell = choice, tell
        self.used, self.fallbacks = set[str](), list[str]()
        self._traced = dict[Task, Task]()

    @staticmethod
    def of(engine: Engine | str) -> Engine:
        return engine if isinstance(engine, Engine) else Engine(engine)

    @property
    def devices(self) -> list[Any]:
        return jax.local_devices(backend="cpu" if self.choice == "kernel" else None)

    @property
    def on_cpu(self) -> bool:
        return self.devices[0].platform == "cpu"

    @property
    def _tries_kernel(self) -> bool:
        return self.on_cpu and self.choice != "xla"

    @property
    def workers(self) -> int:
        """A thread for each core, or for each accelerator."""
        return max(len(self.devices), cores() if self.on_cpu else 1)

    @property
    def summary(self) -> dict[str, str]:
        """What has flown so far, and where: `kernel`, `xla`, or `kernel+xla` if some programs fell back."""
        expected = "kernel" if self._tries_kernel else "xla"
        return {"engine": "+".join(sorted(self.used)) or expected, "device": self.devices[0].device_kind}

    def aside(self) -> Engine:
        """The same choice, for work that is no flight and so stays out of the record."""
        other = Engine(self.choice, self.tell)
        other.fallbacks, other._traced = self.fallbacks, self._traced
        return other

    def bind(self, function: Callable[..., Any], shared: tuple, rows: tuple, batch: int, **static: Any) -> Runner:
        """Compile for rows like these, of which a worker will be given up to `batch` at a time."""
        return self._binder(function, shared, rows, batch, static)()

    def map(self, function: Callable[..., Any], shared: tuple, rows: tuple, batch: int, **static: Any) -> Any:
        """The results for all `rows`, from every worker. `batch` is how many rows such calls usually have."""
        return self.map_each(function, [shared], rows, batch, **static)[0]

    def map_each(
        self,
        function: Callable[..., Any],
        shareds: Sequence[tuple],
        rows: tuple,
        batch: int,
        keep: Keep = everything,
        **static: Any,
    ) -> list[Any]:
        """As `map`, for each of several shared arguments."""
        count, workers = len(jax.tree.leaves(rows)[0]), self.workers
        binders = [self._binder(function, shared, rows, math.ceil(batch / workers), static) for shared in shareds]

        def jobs() -> Iterator[tuple[int, Runner, slice]]:
            for number, bind in enumerate(binders):
                runner = bind()  # only now, since each may hold large tables
                size = runner.width * math.ceil(count / workers / runner.width)
                yield from ((number, runner, slice(first, first + size)) for first in range(0, count, size))

        done = share_out(lambda job: (job[0], job[1](rows_of(rows, job[2]), keep)), jobs(), workers)
        return [joined([part for owner, part in done if owner == number]) for number in range(len(binders))]

    def single(self, function: Callable[..., Any], *shared: Any, **static: Any) -> Any:
        """The result for one case from the kernel, or None where XLA is to work it out."""
        task = Task.of(function, shared, (), static)
        if self._tries_kernel and holds_plugin(task.structure):
            task = task.traced_at(shared, ())
        if (program := self._program(task)) is None:
            return None
        runner = KernelRunner(program, jax.tree.leaves(shared))
        return rows_of(share_out(lambda _: runner.run([], 1), [None])[0], 0)

    def _binder(
        self, function: Callable[..., Any], shared: tuple, rows: tuple, batch: int, static: Any
    ) -> Callable[[], Runner]:
        task, leaves = Task.of(function, shared, rows, static), jax.tree.leaves(shared)
        if holds_plugin(task.structure):
            with _compiling:
                if task not in self._traced:
                    self._traced[task] = task.traced_at(shared, rows)
            task = self._traced[task]
        if program := self._program(task):
            return functools.partial(KernelRunner, program, leaves)
        with _compiling:
            runner = XlaRunner(task, leaves, self.devices, batch)
        return lambda: runner

    def _program(self, task: Task) -> Program | None:
        program = None
        if self._tries_kernel:
            with _compiling:
                program = program_for(task)
        if isinstance(program, Unsupported):
            if self.choice == "kernel":
                raise InputError(f"the kernel cannot compile this flight: {program}; choose auto or xla", "engine")
            line = f"Using XLA, which is slower, as the kernel cannot compile this: {program}."
            if line not in self.fallbacks:
                self.fallbacks.append(line)
                self.tell(line)
            program = None
        self.used.add("kernel" if program else "xla")
        return program


def merged(summaries: Sequence[Mapping[str, str]]) -> dict[str, str]:
    """One summary for flights that had several."""
    names = defaultdict(set)
    for key, value in (entry for summary in summaries for entry in summary.items()):
        names[key].update(value.split("+"))
    return {key: "+".join(sorted(values)) for key, values in names.items()}
