"""What flights were meant to go through and did not: faults and other timed events, modes, and indices' windows."""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping

import numpy as np

from jaxacs.flight.modes import modes_of
from jaxacs.simulation.checks.timeline import TIMES, acts_within, timed_models
from jaxacs.simulation.description import Description
from jaxacs.simulation.scoring.accumulators import Accumulator
from jaxacs.simulation.scoring.events import MODE_CHANGES

ColumnByName = Callable[[str], np.ndarray]
"""Gives one controller's results by case: a metric, a draw, or `ok`."""

# Modes chatter if they change this often in all, and on average sooner than so many samples.
_MANY_CHANGES = 20
_BRIEF_SAMPLES = 100


def never_met(
    scenario: Description, controller: str, column: ColumnByName, drawn: Container[str] = ()
) -> dict[str, int]:
    """By path, how many cases never meet each that some miss. Of timed events, only those whose times are `drawn`."""
    law, ok, missed = scenario.controllers[controller], column("ok"), {}
    for mode in modes_of(law):
        missed[f"controllers.{controller}.modes.{mode}"] = ok & np.isinf(column(f"time_to_{mode}"))
    for name, index in scenario.indices.items():
        if index.scores(law) and "." not in name:  # one with a dot is a study's copy of another
            missed[f"indices.{name}"] = ok & np.isnan(column(name))
    return missed_events(scenario, column, drawn) | _counted(missed)


def missed_events(scenario: Description, column: ColumnByName, drawn: Container[str]) -> dict[str, int]:
    missed = {}
    for path, model in timed_models(scenario.actual()).items() if drawn else ():
        if times := {name: column(f"{path}.{name}") for name in TIMES if f"{path}.{name}" in drawn}:
            for name, values in times.items():
                # The cases go before any axes, so that a time for each axis that is not drawn fits them all.
                model = model.replaced(name, values.reshape(len(values), -1))
            missed[path] = ~acts_within(model, scenario.simulation).any(axis=1)
    return _counted(missed)


def _counted(missed: Mapping[str, np.ndarray]) -> dict[str, int]:
    return {path: int(cases.sum()) for path, cases in missed.items() if cases.any()}


def coverage_warnings(missed: Mapping[str, int], cases: int) -> Iterator[str]:
    """A mode that only some cases enter is not warned of, as that is what a safe mode is for."""
    for path, count in missed.items():
        who = "the flight never meets" if cases == 1 else f"{count:,} of the {cases:,} cases never meet"
        table = path.partition(".")[0]
        if table == "indices":
            yield f"{who} the window of {path}, and with no value it fails any requirement; check its mode and times"
        elif table != "controllers" or path.rsplit(".", 2)[1] != "modes":
            yield f"{who} {path}, and so do not test it; unless that is meant, draw its times earlier"
        elif count == cases:
            yield f"{who} the mode {path.rpartition('.')[2]!r}, so nothing is shown of it"


def untested_warnings(
    accumulators: Mapping[str, Accumulator], names: Iterable[str], column: ColumnByName
) -> Iterator[str]:
    """Of the named metrics that are 0 in some cases only because nothing put them to a test."""
    for name in dict.fromkeys(names):
        if (
            name in accumulators
            and (needed := accumulators[name].tested_by)
            and (untested := column(needed) == 0).any()
        ):
            cases = untested.size
            who = "the flight meets" if cases == 1 else f"{untested.sum():,} of the {cases:,} cases meet"
            yield f"{who} no fault of an actuator, so a {name} of 0 shows nothing; give one that starts in time"


def chatter_warnings(scenario: Description, controller: str, column: ColumnByName) -> Iterator[str]:
    modes, periods = modes_of(scenario.controllers[controller]), scenario.simulation.periods
    if not modes or MODE_CHANGES in scenario.indices:
        return
    is_scheduled = all(exit_.when == "time" for mode in modes.values() for exit_ in mode.exits.values())
    changes = column(MODE_CHANGES)
    chatters = changes >= max(_MANY_CHANGES, periods / _BRIEF_SAMPLES)
    if chatters.any() and not is_scheduled:
        how = f"{np.nanmax(changes):,.0f} times"
        how = how if len(changes) == 1 else f"up to {how} in {chatters.sum():,} of the {len(changes):,} cases"
        yield f"the mode changes {how}; leave a gap between the thresholds of its exits, or give them a `for`"
