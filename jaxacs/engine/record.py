"""What a study's choice of engine came to, and why."""

import functools
import logging
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

_log = logging.getLogger("jaxacs")


@functools.cache
def log_once(line: str) -> None:
    _log.warning(line)


class Account(NamedTuple):
    """A worker's record, as it is sent to its client."""

    summary: Mapping[str, str]
    fallbacks: Sequence[str]
    reasons: Sequence[str]


class EngineRecord:
    """`used` has the devices of each engine. `tell` is given each of the `fallbacks`, and the log the `reasons`."""

    def __init__(self, tell: Callable[[str], None]) -> None:
        self.tell, self.used = tell, dict[str, frozenset[str]]()
        self.fallbacks, self.reasons = list[str](), list[str]()

    def note(self, engine: str, *devices: str) -> None:
        # Replaced whole, since another thread may be reading it.
        self.used = self.used | {engine: self.used.get(engine, frozenset()).union(devices)}

    def forget(self, engine: str) -> None:
        self.used = {name: devices for name, devices in self.used.items() if name != engine}

    @property
    def summary(self) -> dict[str, str]:
        return merged([{"engine": name, "device": "+".join(devices)} for name, devices in self.used.items()])

    @property
    def account(self) -> Account:
        return Account(self.summary, tuple(self.fallbacks), tuple(self.reasons))

    def heard(self, account: Account) -> Mapping[str, str]:
        """Tells whatever is new in it, and gives its summary."""
        for line in account.reasons:
            self.explain(line)
        for line in account.fallbacks:
            self.warn(line)
        return account.summary

    def warn(self, line: str) -> None:
        if line not in self.fallbacks:
            self.fallbacks.append(line)
            self.tell(line)

    def explain(self, line: str) -> None:
        if line not in self.reasons:
            self.reasons.append(line)
            _log.info(line)


class SideRecord(EngineRecord):
    """Of work that is no flight. Only its fallbacks are told."""

    def __init__(self, main: EngineRecord) -> None:
        super().__init__(main.tell)
        self.fallbacks = main.fallbacks

    def explain(self, line: str) -> None:
        pass


def merged(summaries: Sequence[Mapping[str, str]]) -> dict[str, str]:
    """One summary for flights that had several."""
    names = defaultdict(set)
    for key, value in (entry for summary in summaries for entry in summary.items()):
        names[key].update(value.split("+"))
    return {key: "+".join(sorted(values)) for key, values in names.items()}
