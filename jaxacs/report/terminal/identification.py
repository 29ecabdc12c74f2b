"""The identified values, and how well they fit."""

from collections.abc import Iterator, Mapping

from jaxacs.core.modelling.model import unit_at
from jaxacs.report.quantities import digits, labelled, shown, unit_for
from jaxacs.report.terminal import say, show_table
from jaxacs.studies.identification.findings import CONFIDENCE, Identified


def show_identified(title: str, result: Identified, unit: Mapping[str, str]) -> None:
    show_table(title, ["", "before", "identified", f"{CONFIDENCE:.0%} interval", ""], _rows(result))
    if result.scale_rests_on:
        say(f"The inertia is in proportion to {', '.join(result.scale_rests_on)}, taken as exact.\n")
    checked = result.held_out
    rows = [
        [labelled(name, unit[name]), *(digits(sizes[name], unit[name]) for sizes in checked[1:])]
        for name in checked.motion
    ]
    show_table("RMS in held-out windows", ["", "motion", "error before", "error after"], rows)
    say(f"Windows: {result.windows}. Spikes left out: {sum(result.spikes.values())}.")
    say(f"Torque that the model lacks: {result.stray_torque:.2g} N·m RMS about each axis.")
    for stream, delay in result.delays.items():
        say(f"The times of {stream} are {shown(abs(round(delay, 2)), 's')} {'early' if delay < 0 else 'late'}.")


def _rows(result: Identified) -> Iterator[list[str]]:
    for label, (path, index) in result.elements.items():
        found, unit = result.parameters[path], unit_for(path, unit_at(result.scenario, path))
        before, value, low, high = (digits(each[index], unit) for each in (*found[:2], found.low, found.high))
        yield [
            labelled(label, unit),
            before,
            value,
            f"{low} to {high}",
            "" if found.determined[index] else "not determined",
        ]
