"""The jobs of a rare-event search on a Dask cluster. Each worker opens the scenario and compiles it once."""

import json
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

from jaxacs.engine import Engine
from jaxacs.engine.record import Account, EngineRecord, merged
from jaxacs.files.bundle import Bundle
from jaxacs.runtime import configure_own_process
from jaxacs.studies.cluster import Cluster
from jaxacs.studies.rare.flights import Flights
from jaxacs.studies.rare.jobs import Job
from jaxacs.studies.rare.target import Target

_opened: dict[str, Flights] = {}
_opening = threading.Lock()


class Order(NamedTuple):
    bundle: Bundle
    requirement: str
    engine: str
    sharers: int = 1


class RemoteSearch:
    """`flown_by` names the engines and the devices that the workers have used."""

    def __init__(self, address: str, order: Order, record: EngineRecord) -> None:
        self._cluster, self._record, self.flown_by = Cluster(address), record, dict[str, str]()
        self._order = order

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._cluster.close()

    def compile(self) -> None:
        """On each worker, so that one that cannot fly this search refuses before anything is stored."""
        self._order = self._order._replace(sharers=self._cluster.sharers)
        self._cluster.ask_each(_get_ready, self._order)

    def dispatch(self, jobs: Sequence[Job], deliver: Callable[[str, Any], None]) -> None:
        def receive(answer: tuple[str, Any, Account]) -> None:
            self.flown_by = merged([self.flown_by, self._record.heard(answer[2])])
            deliver(*answer[:2])

        if jobs:
            self._cluster.run(_do, self._order, jobs, receive)


def _get_ready(order: Order) -> None:
    _flights(order)


def _do(order: Order, job: Job) -> tuple[str, Any, Account]:
    flights = _flights(order)
    return job.name, job.do(flights), flights.engine.record.account


def _flights(order: Order) -> Flights:
    key = json.dumps([order.bundle.identity, *order[1:]], default=str)
    with _opening:
        if key not in _opened:
            configure_own_process()
            target = Target(order.bundle.opened(), order.requirement, order.bundle.controllers[0])
            _opened.clear()
            _opened[key] = Flights(target, Engine(order.engine, lambda _: None, order.sharers))
        return _opened[key]
