"""The steps of `jaxacs mc`: rehearse, or fly, show and publish."""

import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
from rich.text import Text

from jaxacs.cli import shield
from jaxacs.cli.options import warn
from jaxacs.cli.terminal import progress_bar, say, say_engine, show_table, working
from jaxacs.core.errors import InputError
from jaxacs.core.modelling.metric import Units
from jaxacs.engine import Engine
from jaxacs.engine.record import merged
from jaxacs.files.bundle import Bundle
from jaxacs.files.csv_out import stream_csv
from jaxacs.files.folder import Folder
from jaxacs.files.identity import Identity, identity_of, records_code, require_same
from jaxacs.files.json_files import read_json
from jaxacs.files.remote import RemoteCampaign
from jaxacs.files.source import Source
from jaxacs.files.store import Encoded, Store, encode, stored_results, stored_traces, units_of
from jaxacs.files.text import write_text
from jaxacs.files.witnesses import require_agreement, witnesses
from jaxacs.report.compliance import compliance
from jaxacs.report.quantities import labelled, left_out_of_mean, statistic
from jaxacs.report.sensitivity import HEADER, sensitivity_rows
from jaxacs.simulation.library import Library
from jaxacs.studies.campaign import HISTORY_CASES, Campaign, Chunk, draw_columns, split
from jaxacs.studies.cautions import status_cautions, study_warnings
from jaxacs.studies.cluster import Scheduler
from jaxacs.studies.comparison import Comparison
from jaxacs.studies.results import Results, flat_columns
from jaxacs.studies.sensitivity import sensitivity
from jaxacs.studies.step_check import check_campaign
from jaxacs.studies.step_check.cautions import step_cautions
from jaxacs.studies.study import Study
from jaxacs.studies.summary import describe, summarise
from jaxacs.studies.traces import traces

_REHEARSAL_SECONDS = 0.5
_RISKED_CASES = 256
_AFTER_A_CRASH = (
    "The finished cases are kept in {}/cases. With --resume --chunk 1 it stores all before the one that crashes; "
    "build it with -g -fsanitize=address,undefined to find out why."
)
_EARLIER = "cases_by_unknown_code"
_UNKNOWN_CODE = (
    "{} was begun by a release that did not record its code. The few of its {:,} cases that were flown again agree, "
    "but a change that touches none of those would be mixed in; to be sure, start afresh with --force"
)


def fly(
    source: Source,
    names: Sequence[str],
    plugins: Sequence[Path],
    folder: Folder,
    engine: Engine,
    chunk: int | None,
    scheduler: Scheduler | None,
    *,
    sized: bool,
    traced: bool,
    sobol_cases: int | None = None,
    flight_code: tuple[Path, Library] | None = None,
) -> Results:
    """Fly whichever cases the folder lacks, and summarise all of them. `sized` says that --cases was given.

    If `traced`, a few are flown again for the report's plots over time.
    """
    code, library = flight_code or (None, None)
    identity, store = identity_of(source, names, {"--flight-code": code} if code else {}), Store(folder)
    source, begun = _begin(source, identity, folder, store, sized)
    count, earlier = source.study.monte_carlo.cases, _by_unknown_code(begun, store)
    for lost in store.lost:
        warn(f"the stored cases {lost.start} to {lost[-1]} are damaged, and will be flown again")
    missing = store.missing(count)
    remaining = sum(map(len, missing))
    to_fly = max(remaining, 1)
    if folder.resumed and missing and "cases.csv" in folder.patterns:
        warn(f"what was exported to {folder.path} will lack the new cases; run `jaxacs export` again")
    campaign = Campaign(source.study.with_library(library), names, engine, to_fly, chunk)
    with ExitStack() as connection:
        runner = campaign
        if scheduler:
            bundle = Bundle.of(source, names)
            runner = connection.enter_context(RemoteCampaign(scheduler, bundle, engine.record, to_fly, chunk))
        began = time.perf_counter()
        if missing or earlier:
            with working("compiling"):
                runner.compile()
            stored, precision = store.parts, source.study.simulation.precision
            with working("flying a few stored cases again"):
                again = witnesses(stored, campaign.metrics)
                runner.run(again, lambda done: require_agreement(stored, _encoded(done), precision))
        if earlier and missing:
            warn(_UNKNOWN_CODE.format(folder.path, earlier[_EARLIER]))
        flown_by, recording = dict(begun.get("flown_by", {})), threading.Lock()

        def record() -> None:
            folder.write_json("campaign.json", {"cases": count, "identity": identity, "flown_by": flown_by} | earlier)

        def deliver(done: Chunk | Encoded) -> None:
            with recording:  # it may have been begun on another engine, and a card may fail at any time
                if (engines := merged([flown_by, runner.flown_by])) != flown_by:
                    flown_by.update(engines)
                    record()
                folder.commit()  # not while another thread writes the record
            store.write(_encoded(done))

        record()
        compiled = time.perf_counter()
        with progress_bar("cases", count, count - remaining) as advance:
            if missing:
                size = chunk or runner.chunk_size(remaining)
                shield.in_case_of_a_crash(_AFTER_A_CRASH.format(folder.path))
                chunks = split(missing, min(size, _RISKED_CASES) if library and not chunk else size)
                runner.run(chunks, deliver, advance)
        folder.commit()  # even if no case was missing
        timing = {"compile_seconds": compiled - began, "run_seconds": time.perf_counter() - compiled}
    timing["cases_flown"] = remaining
    described = describe(campaign) | flown_by | {"name": Path(source.name).stem, "plugins": list(map(str, plugins))}
    described |= {"flight_code": str(code)} if code else {}
    for warning in (untested := campaign.warnings()):
        warn(warning)
    described["warnings"] = [*study_warnings(source.study), *untested]
    results, flown = stored_results(folder.path, described), time.perf_counter()
    with working("checking the step"):
        checks = {name: check_campaign(campaign, results, name) for name in names if source.study.simulation.step_check}
    timing["step_check_seconds"] = time.perf_counter() - flown
    summary: dict[str, Any] = summarise(campaign, results, checks) | {"timing": timing} | earlier
    if sobol_cases:
        for name, scores in summary["controllers"].items():
            with progress_bar(f"Sobol indices of {name}", len(source.study.dispersions) + 3) as advance:
                scores["sensitivity"] = sensitivity(campaign, name, sobol_cases, advance)
    folder.write_json("summary.json", summary)
    if traced:
        with working("following a few cases over time"):
            folder.write_json("traces.json", traces(campaign, results))
    return stored_results(folder.path, read_json(folder.path / "summary.json"))


def rehearse(study: Study, names: Sequence[str], folder: Folder, engine: Engine, chunk: int | None) -> None:
    """Write the draws, and estimate the campaign's time and size from a few cases."""
    count = study.monte_carlo.cases
    campaign = Campaign(study, names, engine, count, chunk)
    tables = (
        pa.table({"case": list(cases)} | draw_columns(campaign.draw(cases))) for cases in split([range(count)], 2**16)
    )
    stream_csv(folder.file("draws.csv"), (pd.DataFrame(flat_columns(table)) for table in tables))

    began = time.perf_counter()
    with working("timing a few cases"):
        campaign.compile()
        compiling, size = time.perf_counter() - began, campaign.width
        while True:
            began = time.perf_counter()
            sample = encode(campaign.fly(range(min(size, count))))
            seconds, size = time.perf_counter() - began, 4 * size
            if seconds > _REHEARSAL_SECONDS or len(sample.cases) == count:
                break
    flown = len(sample.cases)
    history = len(sample.files["history"]) * min(count, HISTORY_CASES) / min(flown, HISTORY_CASES)
    megabytes = (len(sample.files["cases"]) * count / flown + history) / 1e6
    say(f"Wrote the draws of {count:,} cases to {folder.path / 'draws.csv'}")
    flying = seconds * count / flown / campaign.seats
    say(f"Estimated time: {flying:,.1f} s on {campaign.seats} workers, after {compiling:.1f} s to compile")
    say(f"Estimated disk: {megabytes:,.1f} MB")
    say_engine(engine.summary)


def show(title: str, results: Results) -> None:
    summary, units = results.summary, units_of(results)
    _show_statistics(f"{title}: {summary['cases']:,} cases, seed {summary['seed']}", summary, units)
    controllers = summary["controllers"].items()
    if missed := [[path, name, f"{count:,}"] for name, of in controllers for path, count in of["never_met"].items()]:
        show_table("Never met", ["fault, mode or window", "controller", "in so many cases"], missed, left=2)
    for name, scores in summary["controllers"].items():
        if found := scores.get("sensitivity"):
            rows = [row for outcome in sensitivity_rows(found) for row in outcome]
            show_table(f"Sobol indices of {name}, with 95 % intervals", HEADER, rows, left=2)
            if found["left_out"]:
                say(f"These vary too seldom to have any: {', '.join(found['left_out'])}.\n")

    if judged := compliance(results, units):
        styles = {"pass": "bold green", "fail": "bold red", "not_proven": "bold yellow"}
        header = ["requirement", "controller", "verdict", "limit", "reached", "margin"]
        header += ["failures", "lower bound", "upper bound", "required"]
        rows = []
        for v, limit, reached, margin, *_ in judged:
            word, bounds = Text(v.word, styles.get(v.kind, "dim")), (v.bound, v.upper_bound, v.required)
            rows.append([v.requirement, v.controller, word, limit, reached, margin, f"{v.failures:,}", *bounds])
        show_table("Requirements", header, rows, left=3)
    for verdict, *_ in judged:
        if verdict.remark and verdict.kind != "aside":
            say(f"{verdict.requirement}, {verdict.controller}: {verdict.remark}")
    for name, scores in summary["controllers"].items():
        for caution in (
            *status_cautions(scores["statuses"]),
            *scores["warnings"],
            *step_cautions(scores["step_check"]),
        ):
            warn(f"{name}: {caution}")
    say_engine(summary)
    timing = summary["timing"]
    if flights := timing["cases_flown"] * len(results.controllers):
        rate = f"{flights / timing['run_seconds']:,.0f} a second"
        say(
            f"Compiled in {timing['compile_seconds']:.1f} s; "
            f"flew {flights:,} runs in {timing['run_seconds']:.1f} s, {rate}."
        )
    if any(scores["step_check"] for scores in summary["controllers"].values()):
        say(f"Checked the numerical error in {timing['step_check_seconds']:.1f} s.")


def _show_statistics(title: str, summary: Mapping[str, Any], units: Units) -> None:
    scored = {name: scores["metrics"] for name, scores in summary["controllers"].items()}
    needs_least = any(values["low_is_bad"] for metrics in scored.values() for values in metrics.values())
    keys = ("mean", "min", "p50", "p99", "max") if needs_least else ("mean", "p50", "p99", "max")
    rows, left_out = [], []
    for metric, unit in units.metrics.items():
        for position, (name, metrics) in enumerate(scored.items()):
            cells = [statistic(metrics[metric], key, unit) for key in keys]
            rows.append([labelled(metric, unit) if position == 0 else "", name, *cells])
            if metrics[metric]["finite"] and (count := left_out_of_mean(metrics[metric])) > metrics[metric]["diverged"]:
                left_out.append(f"{count:,} for {metric} of {name}")
    show_table(title, ["metric", "controller", *keys], rows, left=2)
    if any(row[2].endswith("*") for row in rows):
        counts = f" ({'; '.join(left_out)})" if left_out else ""
        say(f"* This mean leaves out cases that are infinite or diverged{counts}.\n")


def publish(
    results: Results,
    folder: Folder,
    *,
    report: bool = True,
    comparison: Comparison | None = None,
    all_plots: bool = False,
) -> None:
    if report:
        from jaxacs.report.page import render

        with working("writing the report"):
            page = render(
                results, folder.path, units_of(results), stored_traces(folder.path, results), comparison, all_plots
            )
            write_text(folder.file("report.html"), page)
    elif "report.html" in folder.patterns:
        folder.file("report.html").unlink(missing_ok=True)  # it would describe fewer cases than the folder holds
    say(f"Wrote {folder.path / 'report.html' if report else folder.path}")


def _begin(
    source: Source, identity: Identity, folder: Folder, store: Store, sized: bool
) -> tuple[Source, dict[str, Any]]:
    """Check this campaign against the folder's record of it. Returns the scenario at its final size, and the record."""
    record, begun = folder.path / "campaign.json", {}
    if folder.resumed and "campaign.json" in folder.patterns and record.exists():
        begun = read_json(record, cases=int, identity=dict)
        require_same(begun["identity"], identity, folder.path)
        if not sized:
            source = source.changed({"monte_carlo.cases": max(begun["cases"], source.study.monte_carlo.cases)})
        if source.study.requirements and source.study.monte_carlo.cases > begun["cases"]:
            warn("extending a campaign until it passes does not keep its confidence; for a verdict, fly a fresh seed")
        if source.study.monte_carlo.cases < (stored := store.extent()):
            raise InputError(
                f"found {source.study.monte_carlo.cases:,}, but {folder.path} already reaches {stored:,}; "
                "ask for at least that many",
                "--cases",
            )
    elif folder.resumed:
        raise InputError(f"{folder.path} holds results that are not a campaign's; choose another folder", "--resume")
    folder.reserve("campaign.json", "summary.json", "traces.json", "report.html")
    folder.save_scenario("scenario.toml", source)
    return source, begun


def _by_unknown_code(begun: dict[str, Any], store: Store) -> dict[str, int]:
    """The entry, if one is due, that keeps on record how many cases a release flew that did not record its code."""
    if begun and not records_code(begun["identity"]):
        return {_EARLIER: sum(len(part.cases) for part in store.parts)}
    return {_EARLIER: begun[_EARLIER]} if _EARLIER in begun else {}


def _encoded(done: Chunk | Encoded) -> Encoded:
    return encode(done) if isinstance(done, Chunk) else done
