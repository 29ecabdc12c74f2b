"""A campaign on a Dask cluster. Each worker chooses its own engine, and says how large a chunk suits it."""

import itertools
import json
import math
import threading
from collections.abc import Callable, Iterable
from typing import NamedTuple, Self

from jaxacs.engine import Engine
from jaxacs.engine.record import Account, EngineRecord, merged
from jaxacs.engine.task import Advance, unwatched
from jaxacs.files.bundle import Bundle
from jaxacs.files.store import Encoded, encode
from jaxacs.runtime import configure_own_process
from jaxacs.studies.campaign import Campaign
from jaxacs.studies.cluster import Capacity, Cluster, Scheduler

# However few workers begin, a card is not given so much at once that none is left for those that join. But it is
# given enough to fill it.
_CHUNKS_EACH, _FULL_CARD = 16, 2**15

_opened: dict[str, Campaign] = {}
_opening, _threads, _this_thread = threading.Lock(), itertools.count(), threading.local()


class Order(NamedTuple):
    """A campaign of which `cases` are yet to be flown. It began with so many `workers`, and `threads` in all."""

    bundle: Bundle
    engine: str
    cases: int
    chunk: int | None
    workers: int = 1
    threads: int = 1
    sharers: int = 1


class RemoteCampaign:
    """Compiles and runs as a `Campaign` does. What the workers have to say is told to the client's `record`."""

    def __init__(
        self, scheduler: Scheduler, bundle: Bundle, record: EngineRecord, cases: int, chunk: int | None
    ) -> None:
        self._cluster, self._order = Cluster(scheduler.address), Order(bundle, scheduler.engine, cases, chunk)
        self._record, self._planned, self._flown = record, dict[str, str](), dict[str, str]()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._cluster.close()

    @property
    def flown_by(self) -> dict[str, str]:
        return self._flown or self._planned

    def compile(self) -> None:
        threads, sharers = self._cluster.threads, self._cluster.sharers
        self._order = self._order._replace(workers=len(threads), threads=sum(threads.values()), sharers=sharers)
        for account in self._cluster.ask_each(_get_ready, self._order).values():
            self._planned = merged([self._planned, self._record.heard(account)])

    def chunk_size(self, cases: int) -> int:
        """All of them, since `run` cuts them for each worker."""
        return cases

    def run(self, chunks: Iterable[range], deliver: Callable[[Encoded], None], advance: Advance = unwatched) -> None:
        def receive(answer: tuple[Encoded, Account]) -> None:
            done, account = answer
            self._flown = merged([self._flown, self._record.heard(account)])
            deliver(done)
            advance(len(done.cases))

        self._cluster.deal(_fly, self._order, chunks, receive, _capacity)


def _get_ready(order: Order) -> Account:
    campaign = _campaign(order)
    campaign.compile()
    return campaign.engine.record.account


def _capacity(order: Order) -> Capacity:
    campaign = _campaign(order)
    return Capacity(order.chunk or campaign.chunk_size(order.cases, order.threads), campaign.seats)


def _fly(order: Order, cases: range) -> tuple[Encoded, Account]:
    if not hasattr(_this_thread, "number"):
        _this_thread.number = next(_threads)  # so that a worker's threads spread over its devices
    campaign = _campaign(order)
    return encode(campaign.fly(cases, _this_thread.number)), campaign.engine.record.account


def _campaign(order: Order) -> Campaign:
    bundle = order.bundle
    key = json.dumps([bundle.scenario, bundle.identity, *order[1:]], default=str)
    with _opening:
        if key not in _opened:
            configure_own_process()
            engine, share = Engine(order.engine, lambda _: None, order.sharers), math.ceil(order.cases / order.workers)
            chunk = order.chunk or max(share // _CHUNKS_EACH, _FULL_CARD)
            _opened.clear()
            _opened[key] = Campaign(bundle.opened(), bundle.controllers, engine, share, chunk)
        return _opened[key]
