"""What the heading of a time column says of its times: their unit, their time scale and their origin."""

import math
import re
from dataclasses import dataclass

from jaxacs.core.errors import InputError
from jaxacs.files.csv.reading import CsvColumn, CsvTable
from jaxacs.files.time.scales import TimeScale, is_ambiguous, names_a_place, scale_named, words_of
from jaxacs.files.units import factor
from jaxacs.files.units.labels import looks_like_a_unit

_ORIGINS = {"unix": "unix", "posix": "unix", "1970": "unix", "jd": "JD", "mjd": "MJD"}
# Words that say nothing of the scale. A date's layout, such as yyyy-mm-dd hh:mm:ss.fff, is among them.
_NEUTRAL = re.compile(r"time|stamp|timestamp|date|datetime|epoch|since|start|boot|launch|elapsed|relative|in|of", re.I)
_LAYOUT = re.compile(r"iso|rfc|8601|3339|doy|mon|mi|24|[ymdhsft]|([ymdhsf])\1+(t?([ymdhsf])\3+)*z?", re.I)
# Mission elapsed time, and onboard time.
_CLOCKS = re.compile(r"met|obt", re.I)


@dataclass(frozen=True)
class TimeFormat:
    """`origin` is "unix", "JD", "MJD" or empty.

    `unknown_scale` is a word that may name a time scale, but no known one.
    """

    unit: str = ""
    scale: TimeScale | None = None
    origin: str = ""
    unknown_scale: str = ""
    has_keys: bool = False  # whether the scenario could give what the heading lacks

    def or_key(self, key: str, value: str = "") -> str:
        """The end of a remedy that names the scenario's key, where there is one."""
        if not self.has_keys:
            return ""
        return f', or set {key} = "{value}"' if value else f" or in `{key}`"


def format_of(table: CsvTable, column: CsvColumn, given: TimeFormat | None, is_dated: bool) -> TimeFormat:
    """What the heading says, completed by what is `given`. The two must not disagree."""
    notes = [_words(note) for note in _own_notes(table, column)]
    noted = [word for note in notes for word in note]
    words = [*words_of(column.name), *noted]
    origin = next((_ORIGINS[word.lower()] for word in words if word.lower() in _ORIGINS), "")
    scale = _one_scale(column, [*map(scale_named, noted), given and given.scale]) or _scale_in_name(column)
    units = [word.lower() for word in noted if _is_a_time(word)] + ([given.unit] if given and given.unit else [])
    if not is_dated:
        _require_one_unit(column, units, notes)
    unknown_scale = "" if given and given.scale else _unknown_scale(words, notes, scale, is_dated)
    return TimeFormat(next(iter(units), ""), scale, origin, unknown_scale, has_keys=given is not None)


def _words(note: str) -> list[str]:
    """A unit stays whole, as "milli-seconds" must, and so does a note that holds only marks."""
    return [note] if _is_a_time(note) else words_of(note) or [note]


def _one_scale(column: CsvColumn, named: list[TimeScale | None]) -> TimeScale | None:
    scales = set(filter(None, named))
    scales = {scale for scale in scales if not any(map(scale.abbreviates, scales))}
    if len(scales) > 1:
        raise column.error("it is given several time scales or zones; keep the one that its times are in")
    return next(iter(scales), None)


def _scale_in_name(column: CsvColumn) -> TimeScale | None:
    """It yields to one that is stated, since a `gps_time` may be the UTC that a GPS receiver gave."""
    scale, first = _one_scale(column, list(map(scale_named, words_of(column.name)))), column.cells[0].as_py()
    if scale and scale.name != "UTC" and first.upper().endswith("Z"):
        remedy = f"head it '{column.name} (UTC)' or '{column.name} ({scale.name})'"
        raise column.error(f"its name says {scale.name}, but the Z of {first[:60]!r} says UTC; {remedy}", 0)
    return scale


def _unknown_scale(words: list[str], notes: list[list[str]], scale: TimeScale | None, is_dated: bool) -> str:
    """A name may hold any word, such as "packet", but one in brackets is a label only once the scale is named."""
    unknown = list(filter(is_ambiguous, words)) if scale is None or scale.zone is None else []
    if scale is None and is_dated:
        unknown += filter(names_a_place, words)
    for note in notes:
        if scale is None or any(map(scale_named, note)):
            unknown += [word for word in note if not (_is_understood(word, is_dated) or is_ambiguous(word))]
    return next(iter(unknown), "")


def _own_notes(table: CsvTable, column: CsvColumn) -> list[str]:
    """Without a label that other headings carry too, such as the vehicle's name."""

    def is_a_label(note: str) -> bool:
        names_a_scale = any(scale_named(word) or is_ambiguous(word) for word in words_of(note))
        is_everywhere = sum(note in other.notes for other in table.columns) > 2
        return is_everywhere and not names_a_scale and not looks_like_a_unit(note)

    return [note for note in column.notes if not is_a_label(note)]


def _is_understood(word: str, is_dated: bool) -> bool:
    if (_LAYOUT if is_dated else _CLOCKS).fullmatch(word):
        return True
    return bool(_NEUTRAL.fullmatch(word) or word.lower() in _ORIGINS or _is_a_time(word) or scale_named(word))


def _is_a_time(word: str) -> bool:
    try:
        return factor(word.lower(), "s") > 0
    except InputError:
        return False


def _require_one_unit(column: CsvColumn, units: list[str], notes: list[list[str]]) -> None:
    for note in notes:
        is_a_label = units and not looks_like_a_unit(" ".join(note)) and not any(map(_is_a_time, note))
        unknown = [word for word in note if not (_is_understood(word, is_dated=False) or is_ambiguous(word))]
        if unknown and not is_a_label:
            raise column.error(f"found {unknown[0]!r}, which is no unit of time; give one such as s or ms in its place")
    sizes = [factor(unit, "s") for unit in units]
    if sizes and not math.isclose(min(sizes), max(sizes)):
        raise column.error(f"it is given the units {' and '.join(units)}; keep the one that its times are in")
