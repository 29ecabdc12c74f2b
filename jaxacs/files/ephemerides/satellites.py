"""Picking one satellite out of a file that has several, such as a catalogue."""

import difflib
import re
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

from jaxacs.core.errors import InputError, shown
from jaxacs.files.ephemerides import at_line

T = TypeVar("T")
_MOST_LISTED = 10


class Satellite(NamedTuple):
    """As its file calls it. Any of the three may be empty."""

    name: str = ""
    number: str = ""
    designator: str = ""

    def __str__(self) -> str:
        name, *others = [label for label in self if label] or ["one with no name"]
        return f"{name[:40]} ({others[0][:20]})" if others else name[:40]

    @property
    def identity(self) -> str:
        """Names change, and are shared, so they count last."""
        known = (_folded(label) for label in (self.number, self.designator, self.name) if label.upper() != "UNKNOWN")
        return next(filter(None, known), "")

    def is_called(self, label: str | int) -> bool:
        return _folded(str(label)) in (_folded(own) for own in self if own)


def records_of(wanted: str | int | None, records: Sequence[tuple[Satellite, T]]) -> list[T]:
    """Those of the satellite that is `wanted`, which may be None if there is only one."""
    satellites = list(dict.fromkeys(satellite for satellite, _ in records))
    matches = {one.identity: one for one in satellites if wanted is None or one.is_called(wanted)}
    if not matches:
        choices = _listed(_nearest_first(str(wanted), satellites))
        raise InputError(f"it has no satellite {shown(wanted)}; remove that key, or make it one of: {choices}")
    if len(matches) > 1:
        choices = _listed(list(matches.values()))
        if wanted is None:
            remedy = "pick one with the orbit's key satellite, by name or number"
            raise InputError(f"found {len(matches):,} satellites; {remedy}: {choices}")
        raise InputError(f"found {len(matches):,} satellites called {shown(wanted)}; give the number of one: {choices}")
    return [record for satellite, record in records if satellite.identity in matches]


def require_one_element_set(lines: Sequence[int]) -> None:
    if len(lines) > 1:
        raise at_line(lines[1], f"found {len(lines):,} element sets of the same satellite; keep the one to fly")


def _folded(label: str) -> str:
    """Without what differs between catalogues: the case, the spaces and a number's leading zeros."""
    return re.sub(r"^0+(?=\d+$)", "", "".join(label.split()).upper())


def _nearest_first(wanted: str, satellites: Sequence[Satellite]) -> list[Satellite]:
    """Those whose name holds it, as "ISS (ZARYA)" holds "ISS", and then those spelt most like it."""
    wanted = _folded(wanted[:100])

    def likeness(satellite: Satellite) -> tuple[bool, float]:
        name = _folded(satellite.name[:100])
        return wanted in name, difflib.SequenceMatcher(None, wanted, name).ratio()

    return sorted(satellites, key=likeness, reverse=True)


def _listed(satellites: Sequence[Satellite]) -> str:
    others = f" and {len(satellites) - _MOST_LISTED:,} more" if len(satellites) > _MOST_LISTED else ""
    return ", ".join(map(str, satellites[:_MOST_LISTED])) + others
