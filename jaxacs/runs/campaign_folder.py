"""A campaign in its folder: which cases it lacks, and flying those on this machine or on a cluster."""

import itertools
import math
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxacs.core.errors import InputError
from jaxacs.engine import Engine
from jaxacs.engine.record import merged
from jaxacs.engine.task import Advance, unwatched
from jaxacs.files.json_files import read_json
from jaxacs.runs.campaign_results import FILES, RECORD, REPORT, CampaignResults
from jaxacs.runs.cluster import Capacity
from jaxacs.runs.executor import ClusterSize, Executor, executor_for
from jaxacs.runs.feedback import Feedback
from jaxacs.runs.output import Output
from jaxacs.runs.storage.chunks import Encoded, Store, encode, stored_results
from jaxacs.runs.storage.identity import identity_of, records_code
from jaxacs.runs.storage.replay_check import cases_to_replay, require_agreement
from jaxacs.studies.campaign import Campaign
from jaxacs.studies.results import Results
from jaxacs.studies.study import Study

# The most that a crash of flight code may lose on each core.
_RISKED_CASES = 256
# However few workers begin, a card is not given so much at once that none is left for those that join. But it is
# given enough to fill it.
_CHUNKS_FOR_EACH_WORKER = 16
_FULL_CARD = 2**15
_BY_UNKNOWN_CODE = "cases_by_unknown_code"
_UNKNOWN_CODE = (
    "{} was begun by a release that did not record its code. The few of its {:,} cases that were flown again agree, "
    "but a change that touches none of those would be mixed in; to be sure, start afresh with --force"
)

_threads, _this_thread = itertools.count(), threading.local()


class CampaignFolder:
    """`study` has the campaign's final size: unless it `is_sized`, at least that with which it was begun."""

    def __init__(
        self, output: Output, names: Sequence[str], flight_code: Path | None, feedback: Feedback, is_sized: bool
    ) -> None:
        (folder, source), self._feedback, self._has_flight_code = output, feedback, flight_code is not None
        self._identity = identity_of(source, names, {"--flight-code": flight_code} if flight_code else {})
        self._folder, self._store, self._recording = folder, Store(folder), threading.Lock()
        if begun := output.begun(RECORD, self._identity, "campaign", cases=int):
            if not is_sized:
                source = source.changed({"monte_carlo.cases": max(begun["cases"], source.study.monte_carlo.cases)})
            self._check_size(source.study, begun["cases"])
        folder.reserve(*FILES)
        folder.save_scenario("scenario.toml", source)
        self._source, self.study, self.flown_by = source, source.study, dict(begun.get("flown_by", {}))
        self._by_unknown_code = self._flown_by_unknown_code(begun)
        self._missing = self._store.missing(self.study.monte_carlo.cases)
        self.remaining = sum(map(len, self._missing))
        for lost in self._store.lost:
            feedback.warn(f"the stored cases {lost.start} to {lost[-1]} are damaged, and will be flown again")
        if folder.resumed and self._missing and "cases.csv" in folder.patterns:
            feedback.warn(f"what was exported to {folder.path} will lack the new cases; run `jaxacs export` again")

    def fly(self, campaign: Campaign, chunk: int | None, scheduler: str | None) -> dict[str, float]:
        """The cases that are missing. Returns the timing."""
        count = max(self.remaining, 1)
        here = _CampaignWorker(campaign, chunk, count, most=_RISKED_CASES if self._has_flight_code else None)
        elsewhere = (_CampaignWorker.on_a_cluster, campaign.controllers, count, chunk)
        with executor_for(here, scheduler, self._source, campaign.controllers, *elsewhere) as executor:
            return self._fly_on(executor, campaign.metrics)

    def results(self, summary: Mapping[str, Any]) -> Results:
        return stored_results(self._folder.path, summary)

    def finish(self, summary: Mapping[str, Any]) -> CampaignResults:
        self._folder.write_json("summary.json", {**summary, **self._by_unknown_code})
        return CampaignResults.stored_in(self._folder.path, read_json(self._folder.path / "summary.json"))

    def publish(self, results: CampaignResults, traces: Mapping[str, Any] | None) -> None:
        """With no `traces`, no report is wanted."""
        if traces is not None:
            self._folder.write_json("traces.json", traces)
            with self._feedback.working("writing the report"):
                results._report_in(self._folder)
        elif REPORT in self._folder.patterns:
            self._folder.file(REPORT).unlink(missing_ok=True)  # it would describe fewer cases than the folder holds

    def _fly_on(self, executor: Executor, metrics: Mapping[str, Any]) -> dict[str, float]:
        count, began = self.study.monte_carlo.cases, time.perf_counter()
        if self._missing or self._by_unknown_code:
            with self._feedback.working("compiling"):
                executor.compile()
            stored, precision = self._store.parts, self.study.simulation.precision
            with self._feedback.working("flying a few stored cases again"):
                executor.fly(
                    cases_to_replay(stored, metrics), lambda again: require_agreement(stored, again, precision)
                )
        if self._missing and self._by_unknown_code:
            self._feedback.warn(_UNKNOWN_CODE.format(self._folder.path, self._by_unknown_code[_BY_UNKNOWN_CODE]))
        self._write_record()
        compiled = time.perf_counter()
        with self._feedback.bar("cases", count, count - self.remaining) as advance:
            if self._missing:
                self._feedback.storing_in(self._folder.path)
                executor.fly(self._missing, lambda done: self._keep(done, executor.flown_by), advance)
        self._folder.commit()  # even if no case was missing
        flying = time.perf_counter() - compiled
        return {"compile_seconds": compiled - began, "run_seconds": flying, "cases_flown": self.remaining}

    def _keep(self, done: Encoded, flown_by: Mapping[str, str]) -> None:
        with self._recording:  # it may have been begun on another engine, and a card may fail at any time
            if (engines := merged([self.flown_by, flown_by])) != self.flown_by:
                self.flown_by = engines
                self._write_record()
            self._folder.commit()  # not while another thread writes the record
        self._store.write(done)

    def _write_record(self) -> None:
        record = {"cases": self.study.monte_carlo.cases, "identity": self._identity, "flown_by": self.flown_by}
        self._folder.write_json(RECORD, record | self._by_unknown_code)

    def _check_size(self, study: Study, begun_with: int) -> None:
        count, stored = study.monte_carlo.cases, self._store.extent()
        if study.requirements and count > begun_with:
            remedy = "for a verdict, fly a fresh seed"
            self._feedback.warn(f"extending a campaign until it passes does not keep its confidence; {remedy}")
        if count < stored:
            found = f"found {count:,}, but {self._folder.path} already reaches {stored:,}"
            raise InputError(f"{found}; ask for at least that many", "--cases")

    def _flown_by_unknown_code(self, begun: Mapping[str, Any]) -> dict[str, int]:
        """The entry, if one is due, that keeps on record how many cases a release flew that did not record its code."""
        if begun and not records_code(begun["identity"]):
            return {_BY_UNKNOWN_CODE: sum(len(part.cases) for part in self._store.parts)}
        return {_BY_UNKNOWN_CODE: begun[_BY_UNKNOWN_CODE]} if _BY_UNKNOWN_CODE in begun else {}


@dataclass
class _CampaignWorker:
    """One machine's part in a campaign of which so many `cases` are yet to be flown, by so many `all_threads`.

    Unless a `chunk` is asked for, each is of the size that suits this machine, and at `most` so large.
    """

    campaign: Campaign
    chunk: int | None
    cases: int
    all_threads: int | None = None
    most: int | None = None

    @staticmethod
    def on_a_cluster(
        study: Study, engine: Engine, size: ClusterSize, names: Sequence[str], cases: int, chunk: int | None
    ) -> "_CampaignWorker":
        share = math.ceil(cases / size.workers)
        batch = chunk or max(share // _CHUNKS_FOR_EACH_WORKER, _FULL_CARD)
        return _CampaignWorker(Campaign(study, names, engine, share, batch), chunk, cases, size.threads)

    @property
    def engine(self) -> Engine:
        return self.campaign.engine

    @property
    def threads(self) -> int:
        return self.campaign.workers

    def compile(self) -> None:
        self.campaign.compile()

    def capacity(self) -> Capacity:
        suiting = self.campaign.chunk_size(self.cases, self.all_threads)
        return Capacity(self.chunk or min(suiting, self.most or suiting), self.campaign.seats)

    def fly(self, cases: range, advance: Advance = unwatched) -> Encoded:
        if not hasattr(_this_thread, "number"):
            _this_thread.number = next(_threads)  # so that a cluster's threads spread over their machine's devices
        return encode(self.campaign.fly(cases, _this_thread.number, advance))
