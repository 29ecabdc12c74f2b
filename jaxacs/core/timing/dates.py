"""Dates and times of day as numbers, so that they can be dispersed and differentiated like any other."""

import datetime
from dataclasses import dataclass
from typing import Any

from jaxacs.core.modelling.fields import Bounds, Number
from jaxacs.core.modelling.forms import SCALAR

DATE = "s since 1970"
"""The unit of a date: POSIX time, which is UTC counted in days of 86,400 s."""

TIME_OF_DAY = "s since midnight"

DAY = 86400.0
# In seconds. A time beyond it must be a date.
LONGER_THAN_ANY_FLIGHT = 1e8
ADD_EPOCH = "add simulation.epoch, such as 2026-03-01T12:00:00Z"
_ORIGIN = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)


def seconds_of(moment: datetime.date) -> float:
    """A date as a number. One with no time zone is in UTC, wherever the machine is."""
    if not isinstance(moment, datetime.datetime):
        moment = datetime.datetime.combine(moment, datetime.time())
    return (moment.replace(tzinfo=moment.tzinfo or datetime.UTC) - _ORIGIN).total_seconds()


def new_year(year: int) -> float:
    return seconds_of(datetime.date(year, 1, 1))


def written(date: Any, precision: str = "seconds") -> str:
    """In ISO 8601, or as the bare number if that is outside the calendar."""
    try:
        moment = _ORIGIN + datetime.timedelta(seconds=float(date))
    except (OverflowError, ValueError):
        return f"{float(date):g} {DATE}"
    return moment.isoformat(timespec=precision).replace("+00:00", "Z")


@dataclass(frozen=True, kw_only=True)
class Date(Number):
    """A number that Python may also give as a `datetime`."""

    def convert(self, value: Any) -> Any:
        return super().convert(seconds_of(value) if isinstance(value, datetime.date) else value)

    def check(self, value: Any) -> None:
        super().check(self.convert(value))


def date(doc: str) -> Any:
    """Declare an optional date."""
    return Date(doc=doc, unit=DATE, form=SCALAR, bounds=Bounds()).declare(None)
