"""What STK's attitude and ephemeris files share: a version, keywords, and rows of one format after their times."""

import itertools
import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from jaxacs.core.errors import InputError, shown
from jaxacs.files.ephemerides import (
    MAX_SEGMENTS,
    Entry,
    EphemerisRow,
    at_line,
    number_at,
    numbered_lines,
    require_room,
    rows_on,
)
from jaxacs.files.input_warnings import add_warning
from jaxacs.files.time import dates

_OPENING = re.compile(r"^[^\S\n]*+(stk\.v\.|BEGIN[^\S\n]++(Attitude|Ephemeris)\b)", re.I | re.M)
_SECONDS = {"epsec": 1, "epmin": 60, "ephr": 3600, "epday": 86400}
# The words that a date takes up on a row.
_DATE_WORDS = {"utcg": 4, "iso-ymd": 1, "iso-yd": 1}
_KEYWORDS = "messagelevel|scenarioepoch|centralbody|interpolation(method|order|samplesm1)|blockingfactor|timeformat"
_BOUNDARIES = "segmentboundarytimes"
# Tables that may follow the rows of an ephemeris.
_TRAILER = re.compile(r"covariancetime|stateerrortransition", re.I)
# Boundaries may be written to fewer digits than the rows.
_SAME_TIME = 1e-3

_Lines = Iterator[tuple[int, str]]


class StkFile(NamedTuple):
    """Its `keywords` are in lower case. `format` is the word that comes before its rows."""

    keywords: dict[str, Entry]
    format: str
    rows: list[EphemerisRow]
    boundaries: list[Entry]

    @property
    def lines(self) -> list[int]:
        return [row.line for row in self.rows]

    @property
    def start(self) -> Entry | None:
        """The date that its times count from: its ScenarioEpoch, or if its rows have dates, the first."""
        first = None if _time_format(self.keywords) in _SECONDS else Entry(self.rows[0].line, self.rows[0].time)
        return self.keywords.get("scenarioepoch", first)

    def times(self, epoch: float | None) -> np.ndarray:
        """Of its rows: since `epoch`, or else its `start`."""
        times = self._since_start([Entry(row.line, row.time) for row in self.rows])
        if epoch is None or self.start is None:
            return times
        return times + dates.since(dates.instant_of(epoch), _instants([self.start]))

    def segments(self) -> list[slice]:
        """Of its rows. Each begins with the last row that is on its boundary, or else the first after it."""
        if not self.boundaries:
            return [slice(0, len(self.rows))]
        times, boundaries = self.times(None), self._since_start(self.boundaries)
        first_on, first_after = (np.searchsorted(times, boundaries + shift) for shift in (-_SAME_TIME, _SAME_TIME))
        starts = {start for start in np.fmax(first_on, first_after - 1).tolist() if 0 < start < len(times) - 1}
        return list(itertools.starmap(slice, itertools.pairwise([0, *sorted(starts), len(times)])))

    def _since_start(self, entries: list[Entry]) -> np.ndarray:
        if self.start is None or _time_format(self.keywords) in _SECONDS:
            return np.array([number_at(*entry) for entry in entries]) * _SECONDS[_time_format(self.keywords)]
        instants = _instants([self.start, *entries])
        return dates.since(instants[0], instants[1:])


def is_stk(text: str) -> bool:
    return bool(_OPENING.search(text))


def parse_stk(text: str, subject: str, formats: Collection[str], own_keywords: str) -> StkFile:
    """A file of the `subject` Attitude or Ephemeris. `own_keywords` is a pattern for those that only it may have."""
    lines = ((number, line) for number, line in numbered_lines(text) if not line.startswith("#"))
    keywords, boundaries = dict[str, Entry](), list[Entry]()
    known = re.compile(f"{_KEYWORDS}|numberof{subject}points|{own_keywords}", re.I)
    kinds = {kind.lower(): kind for kind in formats}
    for number, line in lines:
        word, *rest = line.split()
        key, value = word.lower(), " ".join(rest).strip('"')
        if key in kinds:
            return StkFile(keywords, kinds[key], _rows(lines, keywords, subject), boundaries)
        if known.fullmatch(key):
            if keywords.setdefault(key, Entry(number, value)).value != value:
                raise at_line(number, f"{word} is given twice; keep one")
        elif key == "begin" and value.lower() in (_BOUNDARIES, "trendingcontrol"):
            block = _block(lines, Entry(number, value))
            boundaries += block if value.lower() == _BOUNDARIES else []
        elif key.startswith(subject.lower()):
            raise at_line(number, f"{shown(word)} is not supported; export it as one of {', '.join(formats)}")
        elif key == "begin" and value.lower() != subject.lower():
            raise at_line(number, f"found {shown(line)}, so this is not an STK {subject.lower()} file; give one")
        elif key != "begin" and not key.startswith("stk.v."):
            found = f"{shown(line)} is not supported in an {subject.lower()} file"
            raise at_line(number, f"{found}; remove it, or export another")
    raise InputError(f"it has no line such as {next(iter(formats))}, so no rows; export it again")


def _block(lines: _Lines, name: Entry) -> list[Entry]:
    entries = []
    for number, line in lines:
        if line.lower().split() == ["end", name.value.lower()]:
            return entries
        entries.append(Entry(number, " ".join(line.split())))
        if name.value.lower() == _BOUNDARIES and len(entries) > MAX_SEGMENTS + 1:
            raise at_line(number, f"it has more than {MAX_SEGMENTS:,} segments, which is the limit; split it")
    raise at_line(name.line, f"it has no END {name.value}; add it, or export it again")


def _time_format(keywords: dict[str, Entry]) -> str:
    line, time_format = keywords.get("timeformat", Entry(0, "EpSec"))
    if time_format.lower() not in (*_SECONDS, *_DATE_WORDS):
        raise at_line(line, f"TimeFormat {shown(time_format)} is not supported; export it with EpSec, UTCG or ISO-YMD")
    return time_format.lower()


def _rows(lines: _Lines, keywords: dict[str, Entry], subject: str) -> list[EphemerisRow]:
    rows, ended, time_words = [], False, _DATE_WORDS.get(_time_format(keywords), 1)
    for number, line in lines:
        words = line.split(maxsplit=20)
        if ended:
            raise at_line(number, f"found {shown(line)} after END {subject}; remove it")
        if ended := bool(_TRAILER.match(line)):
            break
        if not (ended := [word.lower() for word in words] == ["end", subject.lower()]):
            rows.append(EphemerisRow(number, " ".join(words[:time_words]), words[time_words:]))
            require_room(len(rows), number)
    if not rows:
        raise InputError("it has no rows; export it again")
    key = f"NumberOf{subject}Points"
    if key.lower() not in keywords:
        if not ended:
            add_warning(f"it has no END {subject}, so it may be cut short")
        return rows
    line, count = keywords[key.lower()]
    if not (whole := re.fullmatch(r"0*+([1-9][0-9]{0,9})(\.0*)?", count)):
        raise at_line(line, f"found {key} {shown(count)}; give a whole number above 0")
    found = f"{key} is {whole[1]}, but there are {len(rows)} rows"
    if (stated := int(whole[1])) > len(rows) and not ended:
        raise at_line(line, f"{found}, so the file is cut short; copy or export it again")
    if stated != len(rows):
        add_warning(f"line {line}: {found}; as in STK, the first {min(stated, len(rows))} are used")
    return rows[:stated]


def _instants(entries: list[Entry]) -> np.ndarray:
    lines, texts = zip(*entries, strict=True)
    with rows_on(lines):
        return dates.instants(texts)
