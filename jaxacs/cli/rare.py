"""The steps of `jaxacs rare`: search, publish and show."""

import shlex
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from jaxacs.cli.options import warn
from jaxacs.cli.terminal import progress_bar, say, say_engine, show_table, working
from jaxacs.core.errors import InputError
from jaxacs.core.modelling.model import unit_at
from jaxacs.engine.record import merged
from jaxacs.engine.threads import share_out
from jaxacs.files.bundle import Bundle
from jaxacs.files.csv_out import write_csv
from jaxacs.files.folder import Folder
from jaxacs.files.identity import Identity, identity_of, records_code, require_same
from jaxacs.files.journal import Journal
from jaxacs.files.json_files import read_json
from jaxacs.files.remote_search import Order, RemoteSearch
from jaxacs.files.source import Source
from jaxacs.report.quantities import Unit, digits, labelled, shown, unit_for
from jaxacs.report.rare import plot_probability, plot_traits
from jaxacs.report.verdicts import in_words
from jaxacs.simulation.idealisations import idealisations
from jaxacs.studies.cluster import Scheduler
from jaxacs.studies.rare import RareEvent, investigate
from jaxacs.studies.rare.flights import Flights
from jaxacs.studies.rare.jobs import Job
from jaxacs.studies.rare.replays import WANTED, Replay
from jaxacs.studies.rare.search import Search
from jaxacs.studies.rare.target import Target
from jaxacs.studies.rare.traits import Trait

_RECORD, _TRAITS_SHOWN = "search.json", 8
_WRITTEN = ("summary.json", "curve.csv", "probability.png", "failures.png", "nearest.toml")


def search(
    source: Source,
    flights: Flights,
    folder: Folder,
    runs: int,
    tolerance: float,
    gradient: bool,
    scheduler: Scheduler | None,
) -> tuple[RareEvent, dict[str, Any]]:
    """Do whichever jobs the folder lacks. Returns what was found, and how."""
    target, engine, seed = flights.target, flights.engine, source.study.monte_carlo.seed
    options, began = {"--requirement": target.name, "--runs": runs, "--tolerance": tolerance}, time.perf_counter()
    _begin(source, identity_of(source, [target.controller]), options, folder)

    def dispatch(jobs: Sequence[Job], deliver: Callable[[str, Any], None]) -> None:
        share_out(lambda job: deliver(job.name, job.do(flights)), jobs, engine.workers)

    with ExitStack() as stack:
        remote = None
        if scheduler:
            order = Order(Bundle.of(source, [target.controller]), target.name, scheduler.engine)
            remote = stack.enter_context(RemoteSearch(scheduler.address, order, engine.record))
            with working("compiling on the workers"):
                remote.compile()
        advance = stack.enter_context(progress_bar("runs, of at most", runs))
        journal = Journal(folder, remote.dispatch if remote else dispatch, advance, warn)
        journal.require_same_physics(flights)
        found = investigate(source.study, flights, Search(flights, journal, seed, runs, tolerance), gradient)
    about = {"seed": seed, "most_runs": runs, "tolerance": tolerance, "seconds": time.perf_counter() - began}
    return found, about | merged([engine.summary, remote.flown_by if remote else {}])


def publish(
    source: Source, found: RareEvent, target: Target, folder: Folder, about: Mapping[str, Any]
) -> dict[Path, Replay]:
    """Returns the cases that can be flown again, by their files."""
    named = {f"failure-{number}.toml": one for number, one in enumerate(found.failures, 1)}
    replays = {}
    for name, one in ({"nearest.toml": found.nearest} if found.nearest else named).items():
        noise = {path: one.scenario.get(path) for path in ("simulation.seed", "simulation.case")}
        truth = {f"truth.{path}": value for path, value in one.draws.items()}
        replays[folder.save_scenario(name, source.changed({"dispersions": None} | noise | truth))] = one
    cases = [{"file": path.name, "value": one.value, "status": one.status} for path, one in replays.items()]
    check = found.step_check and found.step_check._asdict() | {"probability": found.finer}
    summary = {"command": "rare"} | {
        key: getattr(found, key)
        for key in ("requirement", "controller", "probability", "low", "high", "abrupt", "runs", "repeats", "verdict")
    }
    summary |= {"passed": found.verdict == "pass", "terms": target.terms}
    summary |= {"failures": [], "nearest": cases[0]} if found.nearest else {"failures": cases, "nearest": None}
    summary |= {"importance": found.importance and found.importance._asdict()}
    summary |= {"without_importance": found.without_importance, "outlasting": found.outlasting}
    summary |= {"traits": {path: trait.summary for path, trait in found.traits.items()}, "step_check": check}
    summary |= {"warnings": found.warnings, "idealisations": idealisations(source.study)}
    write_csv(folder.file("curve.csv"), [found.curve])
    plot_probability(
        found, target, source.units.metrics.get(target.column, target.fold.unit), folder.file("probability.png")
    )
    if found.traits:
        plot_traits(found.traits, _units(found, target), folder.file("failures.png"))
    folder.write_json("summary.json", summary | dict(about))
    return replays


def show(
    found: RareEvent,
    target: Target,
    about: Mapping[str, Any],
    replays: Mapping[Path, Replay],
    plugins: Sequence[Path],
    engine: str,
    unit: Unit,
) -> None:
    metric, units = target.terms["metric"], _units(found, target)
    if found.traits:
        rows = [_row(trait, units[path]) for path, trait in list(found.traits.items())[:_TRAITS_SHOWN]]
        header = ["", "distance", "in the failures", "in all cases"]
        show_table("What the failures have in common (numbers from 5 to 95 %)", header, rows)
    if found.outlasting is not None:
        say(f"In other noise, {found.outlasting:.0%} of the failures still fail.")
    verdict = found.verdict.replace("_", " ").upper()
    say(f"{found.requirement}, {found.controller}: {verdict}, for {in_words(target.terms, unit)}.")
    effort = f"in {found.runs:,} runs and {found.repeats} repeats"
    if found.nearest:
        say(f"No failure was found, {effort}. The nearest case has {metric} = {shown(found.nearest.value, unit)}.")
        say(f"The probability of failing is under {found.high:.2g}.")
    else:
        say(f"Probability of failing: {found.probability:.3g} (95 %: {found.low:.3g} to {found.high:.3g}), {effort}.")
    if found.abrupt > found.high:
        say(f"A way to fail that nothing leads up to could be missed, if it is less likely than {found.abrupt:.2g}.")
    if second := found.importance:
        remark = {True: "which agrees", False: "which DISAGREES", None: "which is too rough to compare"}[second.agrees]
        say(f"By importance sampling: {second.probability:.3g} ({second.low:.3g} to {second.high:.3g}), {remark}.")
    else:
        say(f"There is no second estimate: {found.without_importance}.")
    if found.probability and found.finer is not None:
        say(f"At a finer integration step: about {found.finer:.3g}.")
    for warning in found.warnings:
        warn(warning)
    say_engine(about)
    extras = [f"--controller={found.controller}", *(f"--plugin={path}" for path in plugins)]
    extras += [f"--engine={engine}"] * (engine != "auto")
    for path, one in replays.items():
        outcome = f"{metric} = {shown(one.value, unit)}" if one.status == "ok" else one.status
        say(f"{shlex.join(['jaxacs', 'sim', str(path), *extras])}    # {outcome}")


def _begin(source: Source, identity: Identity, options: Mapping[str, Any], folder: Folder) -> None:
    """Check this search against the folder's record of it, or make that record."""
    if folder.resumed and _RECORD in folder.patterns and (folder.path / _RECORD).exists():
        begun = read_json(folder.path / _RECORD, identity=dict, options=dict)
        require_same(begun["identity"], identity, folder.path)
        for option, value in options.items():
            if (before := begun["options"].get(option)) != value:
                remedy = "give that again, or start afresh with --force"
                raise InputError(f"found {value}, but {folder.path} was begun with {before}; {remedy}", option)
        if not records_code(begun["identity"]):
            identity = begun["identity"]  # so that it warns for as long as the folder holds those jobs
            warn(
                f"{folder.path} was begun by a release that did not record its code. A change that touches none of the "
                "cases that are flown again would be mixed in; to be sure, start afresh with --force"
            )
    elif folder.resumed:
        raise InputError(f"{folder.path} holds results that are not a search's; choose another folder", "--resume")
    folder.reserve(*_WRITTEN, *(f"failure-{number + 1}.toml" for number in range(WANTED)))
    folder.write_json(_RECORD, {"identity": identity, "options": options})
    folder.save_scenario("scenario.toml", source)


def _units(found: RareEvent, target: Target) -> dict[str, Unit]:
    numeric = {path: one.usual.dtype.kind == "f" for path, one in found.traits.items()}
    return {path: unit_for(path, unit_at(target.study, path)) if numeric[path] else "" for path in numeric}


def _row(trait: Trait, unit: Unit) -> list[str]:
    sides = [trait.summary[side] for side in ("failing", "usual")]
    if isinstance(sides[0], dict):
        name = max(sides[0], key=lambda name: sides[0][name] - sides[1][name])
        cells = [f"{name} in {shares[name]:.1%}" for shares in sides]
    else:
        cells = [f"{digits(low, unit)} to {digits(high, unit)}" for low, _, high in sides]
    return [labelled(trait.element, unit), f"{trait.distance:.2f}", *cells]
