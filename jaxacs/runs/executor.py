"""Who does a study's jobs: this machine's cores and cards, or the workers of a Dask cluster."""

import abc
import json
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from typing import Any, NamedTuple, Protocol

from jaxacs.engine import Engine
from jaxacs.engine.record import Account, merged
from jaxacs.engine.task import Advance, unwatched
from jaxacs.engine.threads import share_out
from jaxacs.files.scenario.source import Source
from jaxacs.runs.bundle import Bundle
from jaxacs.runs.cluster import Capacity, Cluster
from jaxacs.runtime import configure_own_process
from jaxacs.studies.campaign import split

_prepared: dict[str, Any] = {}
_preparing = threading.Lock()


class ClusterSize(NamedTuple):
    """As it was when the study began. So many `sharers` may be using one card."""

    workers: int = 1
    threads: int = 1
    sharers: int = 1


class Worker(Protocol):
    """A study, as one machine has it ready. That of a campaign can also `fly` cases, and tell its `capacity`."""

    @property
    def engine(self) -> Engine: ...
    @property
    def threads(self) -> int: ...
    def compile(self) -> None: ...


Prepare = Callable[..., Worker]
"""Makes one on a cluster's machine, from the scenario, an engine, the `ClusterSize` and any further arguments."""
Work = Callable[[Any, Any], Any]
"""Gives a job's result, from a worker and that job."""
Deliver = Callable[[Any], None]


class Executor(abc.ABC):
    @property
    @abc.abstractmethod
    def flown_by(self) -> dict[str, str]:
        """The engines and the devices that have been used, or else are to be."""

    @abc.abstractmethod
    def compile(self) -> None:
        """On every machine, so that one that cannot fly this study refuses before anything is stored."""

    @abc.abstractmethod
    def run(self, work: Work, jobs: Sequence[Any], deliver: Deliver) -> None:
        """Pass each job's result to `deliver` as it arrives, from any thread."""

    @abc.abstractmethod
    def fly(self, cases: Iterable[range], deliver: Deliver, advance: Advance = unwatched) -> None:
        """As `run`, with the `cases` cut into chunks that suit each machine."""


@contextmanager
def executor_for(
    here: Worker, scheduler: str | None, source: Source | None, names: Sequence[str], prepare: Prepare, *arguments: Any
) -> Iterator[Executor]:
    """The worker that is `here`, or else a `scheduler`'s, which are sent the `source` and `prepare` themselves."""
    if not (scheduler and source):
        yield _ThisMachine(here)
        return
    order = _Order(Bundle.of(source, names), here.engine.asked_for, prepare, arguments)
    with closing(Cluster(scheduler)) as cluster:
        yield _Remote(cluster, order, here.engine)


class _ThisMachine(Executor):
    def __init__(self, worker: Any) -> None:
        self._worker = worker

    @property
    def flown_by(self) -> dict[str, str]:
        return self._worker.engine.summary

    def compile(self) -> None:
        self._worker.compile()

    def run(self, work: Work, jobs: Iterable[Any], deliver: Deliver) -> None:
        share_out(lambda job: deliver(work(self._worker, job)), jobs, self._worker.threads)

    def fly(self, cases: Iterable[range], deliver: Deliver, advance: Advance = unwatched) -> None:
        self.run(lambda worker, chunk: worker.fly(chunk, advance), split(cases, self._worker.capacity().chunk), deliver)


class _Order(NamedTuple):
    bundle: Bundle
    engine: str
    prepare: Prepare
    arguments: tuple
    size: ClusterSize = ClusterSize()


class _Remote(Executor):
    """Each worker opens the scenario once, and chooses its own engine. What it says of that is told to the client's."""

    def __init__(self, cluster: Cluster, order: _Order, clients_engine: Engine) -> None:
        self._cluster, self._order, self._record = cluster, order, clients_engine.record
        self._planned, self._flown = dict[str, str](), dict[str, str]()

    @property
    def flown_by(self) -> dict[str, str]:
        return self._flown or self._planned

    def compile(self) -> None:
        threads = self._cluster.threads
        self._order = self._order._replace(size=ClusterSize(len(threads), sum(threads.values()), self._cluster.sharers))
        for account in self._cluster.ask_each(_get_ready, self._order).values():
            self._planned = merged([self._planned, self._record.heard(account)])

    def run(self, work: Work, jobs: Sequence[Any], deliver: Deliver) -> None:
        if jobs:
            self._cluster.run(partial(_do, work), self._order, jobs, lambda answer: deliver(self._heard(answer)))

    def fly(self, cases: Iterable[range], deliver: Deliver, advance: Advance = unwatched) -> None:
        def receive(answer: tuple[Any, Account]) -> None:
            deliver(chunk := self._heard(answer))
            advance(len(chunk.cases))

        self._cluster.deal(partial(_do, _fly), self._order, cases, receive, _capacity)

    def _heard(self, answer: tuple[Any, Account]) -> Any:
        result, account = answer
        self._flown = merged([self._flown, self._record.heard(account)])
        return result


def _get_ready(order: _Order) -> Account:
    return _prepared_for(order).engine.record.account


def _capacity(order: _Order) -> Capacity:
    return _prepared_for(order).capacity()


def _fly(worker: Any, cases: range) -> Any:
    return worker.fly(cases)


def _do(work: Work, order: _Order, job: Any) -> tuple[Any, Account]:
    prepared = _prepared_for(order)
    return work(prepared, job), prepared.engine.record.account


def _prepared_for(order: _Order) -> Any:
    bundle = order.bundle
    key = json.dumps([bundle.scenario, bundle.identity, *order[1:]], default=str)
    with _preparing:
        if key not in _prepared:
            configure_own_process()
            study, engine = bundle.opened(), Engine(order.engine, lambda _: None, order.size.sharers)
            _prepared.clear()
            worker = order.prepare(study, engine, order.size, *order.arguments)
            worker.compile()
            _prepared[key] = worker
        return _prepared[key]
