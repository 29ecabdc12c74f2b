"""A study's jobs on a Dask cluster. Each worker opens the scenario once, and chooses its own engine."""

import json
import threading
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple, Self

from jaxacs.engine import Engine
from jaxacs.engine.record import Account, merged
from jaxacs.runs.bundle import Bundle
from jaxacs.runs.cluster import Capacity, Cluster
from jaxacs.runtime import configure_own_process

_prepared: dict[str, Any] = {}
_preparing = threading.Lock()


class ClusterSize(NamedTuple):
    """As it was when the study began. So many `sharers` may be using one card."""

    workers: int = 1
    threads: int = 1
    sharers: int = 1


Prepare = Callable[..., Any]
"""`prepare(scenario, engine, size, *arguments)` compiles on a worker, and gives an object that has that `engine`."""
Work = Callable[[Any, Any], Any]
"""`work(prepared, job)` gives the job's result."""
CapacityOf = Callable[[Any], Capacity]


class _Order(NamedTuple):
    bundle: Bundle
    engine: str
    prepare: Prepare
    arguments: tuple
    size: ClusterSize = ClusterSize()


class Remote:
    """The workers at `address`. What they have to say of their own engines is told to the client's `engine`."""

    def __init__(self, address: str, bundle: Bundle, engine: Engine, prepare: Prepare, *arguments: Any) -> None:
        self._cluster, self._order = Cluster(address), _Order(bundle, engine.asked_for, prepare, arguments)
        self._record, self._planned, self._flown = engine.record, dict[str, str](), dict[str, str]()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._cluster.close()

    @property
    def flown_by(self) -> dict[str, str]:
        """The engines and the devices that the workers have used, or else mean to."""
        return self._flown or self._planned

    def compile(self) -> None:
        """On each worker, so that one that cannot fly this study refuses before anything is stored."""
        threads = self._cluster.threads
        self._order = self._order._replace(size=ClusterSize(len(threads), sum(threads.values()), self._cluster.sharers))
        for account in self._cluster.ask_each(_get_ready, self._order).values():
            self._planned = merged([self._planned, self._record.heard(account)])

    def run(self, work: Work, jobs: Iterable[Any], deliver: Callable[[Any], None]) -> None:
        """Pass each job's result to `deliver` as it arrives."""
        self._cluster.run(partial(_do, work), self._order, jobs, partial(self._receive, deliver))

    def deal(self, work: Work, cases: Iterable[range], deliver: Callable[[Any], None], capacity_of: CapacityOf) -> None:
        """As `run`, but the `cases` are cut for each worker to its own `capacity_of(prepared)`."""
        receive = partial(self._receive, deliver)
        self._cluster.deal(partial(_do, work), self._order, cases, receive, partial(_capacity, capacity_of))

    def _receive(self, deliver: Callable[[Any], None], answer: tuple[Any, Account]) -> None:
        result, account = answer
        self._flown = merged([self._flown, self._record.heard(account)])
        deliver(result)


def _get_ready(order: _Order) -> Account:
    return _prepared_for(order).engine.record.account


def _capacity(capacity_of: CapacityOf, order: _Order) -> Capacity:
    return capacity_of(_prepared_for(order))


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
            _prepared[key] = order.prepare(study, engine, order.size, *order.arguments)
        return _prepared[key]
