"""The time scale or the time zone that a file's dates are in, from the name that the file gives it."""

from __future__ import annotations

import datetime
import functools
import re
import zoneinfo
from dataclasses import dataclass

from jaxacs.core.errors import InputError, shown

NAME_ONE = "give UTC, GPS, TAI, TT or TDB, an offset such as UTC+9, or a zone such as Europe/Berlin"

# With the G that STK adds for a Gregorian date.
_SCALES = {
    "UTC": "UTC UTCG GMT Z ZULU",
    "GPS": "GPS GPST GPSG",
    "TAI": "TAI TAIG",
    "TT": "TT TDT TDTG",
    "TDB": "TDB TDBG",
    "TCB": "TCB",
    "TCG": "TCG",
    "UT1": "UT1",
}
# The abbreviations that have one meaning, under a place that keeps that time.
_ZONES = {
    "Asia/Tokyo": "JST",
    "Asia/Seoul": "KST",
    "Asia/Hong_Kong": "HKT",
    "Europe/Moscow": "MSK",
    "Europe/Athens": "EET EEST",
    "Europe/Berlin": "CET CEST",
    "Europe/Lisbon": "WET WEST",
    "Africa/Johannesburg": "SAST",
    "America/New_York": "EDT",
    "America/Denver": "MDT",
    "America/Los_Angeles": "PDT",
    "Australia/Perth": "AWST",
    "Australia/Brisbane": "AEST",
    "Australia/Sydney": "AEDT",
    "Pacific/Auckland": "NZST NZDT",
}
_AMBIGUOUS = re.compile(r"LOCAL|LCLG?|LT|ET|UT|CT|MT|PT|[ABCEGHIMP]ST|[ABCDHI]DT|DST|SGT|MES?Z|GNSS|GLONASST?")
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+−–]) ?(\d\d?)(?::?([0-5]\d)|\.(5))?h?", re.I)
# These hold marks that would otherwise part words. They take in typos too, which must not be left to read as UTC.
_LIKE_AN_OFFSET = r"(?:(?:UTC|GMT)[ _]?(?:[-+−–]|plus|minus)?|(?<!\w)[-+−–])[ _]?\d[\d:.]*h?"
_LIKE_A_ZONE = r"(?:Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific|Etc|US|Canada)/[\w/+-]+"
_WORD = re.compile(rf"{_LIKE_AN_OFFSET}|{_LIKE_A_ZONE}|UT1|[^\W\d_]+|\d+", re.I)
_TIME_IN_A_WORD = re.compile(r"(?:date)?time(?:stamp)?", re.I)
_FARTHEST_ZONE = datetime.timedelta(hours=14)


@dataclass(frozen=True)
class TimeScale:
    """A scale, and for UTC any `zone`. With an `abbreviation`, the zone must be keeping that time on the day."""

    name: str = "UTC"
    zone: datetime.tzinfo | None = None
    abbreviation: str = ""

    def ahead_at(self, reading: datetime.datetime) -> int:
        """The seconds by which the zone's clocks are ahead of UTC when they show `reading`."""
        if self.zone is None:
            return 0
        # The two differ in the hour that clocks repeat or skip.
        moments = [reading.replace(tzinfo=self.zone, fold=fold) for fold in (0, 1)]
        offsets = {moment.utcoffset() for moment in moments if self.abbreviation in ("", moment.tzname())}
        if not offsets:
            raise InputError(f"{self.abbreviation} is not in force on that day, but {moments[0].tzname()} is")
        if len(offsets) > 1:
            raise InputError(f"the clocks of {self.zone} repeat or skip that hour")
        return round((offsets.pop() or datetime.timedelta()).total_seconds())

    def abbreviates(self, other: TimeScale) -> bool:
        """Whether this is an abbreviation of which `other` is the offset, as in "JST (UTC+9)"."""
        if not (self.abbreviation and isinstance(other.zone, datetime.timezone)):
            return False
        seasons = (datetime.datetime(2025, month, 1, tzinfo=self.zone) for month in (1, 7))
        return (self.abbreviation, other.zone.utcoffset(None)) in ((day.tzname(), day.utcoffset()) for day in seasons)


UTC = TimeScale()


def words_of(text: str) -> list[str]:
    """The words of a heading, of which an offset or a zone's name is one, and `GpsTime` is two."""
    return _WORD.findall(_TIME_IN_A_WORD.sub(r" \g<0> ", text))


def is_ambiguous(word: str) -> bool:
    """Whether `word` is about the time scale but does not settle it, as "CST", "local" and "UTC+99" do not."""
    is_malformed = re.fullmatch(rf"{_LIKE_AN_OFFSET}|{_LIKE_A_ZONE}", word, re.I) and not scale_named(word)
    return bool(_AMBIGUOUS.fullmatch(word.upper()) or is_malformed)


def names_a_place(word: str) -> bool:
    """As in "Tokyo time", which is not UTC."""
    return not _TIME_IN_A_WORD.fullmatch(word) and word.lower() in _places()


@functools.cache
def _places() -> set[str]:
    places = {re.split("[/_]", zone)[-1].lower() for zone in zoneinfo.available_timezones()}
    return (places | {"beijing", "china", "india", "korea"}) - {"universal", "greenwich"}


def scale_named(word: str) -> TimeScale | None:
    """None unless `word` names exactly one scale or zone."""
    for name, spellings in _SCALES.items():
        if word.upper() in spellings.split():
            return TimeScale(name)
    if match := _OFFSET.fullmatch(word):
        offset = datetime.timedelta(hours=int(match[2]), minutes=30 if match[4] else int(match[3] or 0))
        if offset > _FARTHEST_ZONE:
            return None
        return TimeScale(zone=datetime.timezone(offset if match[1] == "+" else -offset)) if offset else UTC
    place = next((place for place, names in _ZONES.items() if word.upper() in names.split()), None)
    if place is None and "/" not in word:
        return None
    try:
        return TimeScale(zone=zoneinfo.ZoneInfo(place or word), abbreviation=word.upper() if place else "")
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        return None


def required_scale(word: str) -> TimeScale:
    if scale := scale_named(word):
        return scale
    raise InputError(f"{why_not_a_scale(word)}; {NAME_ONE}")


def why_not_a_scale(word: str) -> str:
    if _AMBIGUOUS.fullmatch(word.upper()):
        return f"{shown(word)} may be any of several time scales or zones"
    return f"{shown(word)} is no time scale or zone that is known here"


def without_scale(text: str) -> tuple[str, str]:
    """A date such as "2026-03-01 12:00:00 TAI", and apart from it the name at its end, if it has one."""
    match = re.fullmatch(r"(.*:\d\d(?:[.,]\d*)?(?: ?[AP]M)?) ?[(\[]?((?![AP]M)[A-Z][\w/]*)[)\]]?", text[:100], re.I)
    return (match[1], match[2]) if match else (text, "")
