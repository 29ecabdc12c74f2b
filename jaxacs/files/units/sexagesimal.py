"""Angles as maps and star catalogues give them: in degrees, minutes and seconds, with a hemisphere, or in hours."""

import re

from jaxacs.core.errors import InputError
from jaxacs.core.modelling.fields import Role

_MARKS = str.maketrans({"º": "°", "˚": "°", "′": "'", "’": "'", "‘": "'", "´": "'", "″": '"', "”": '"', "−": "-"})
_PART = r"(\d++(?:\.\d*+)?)"
_MARKED = re.compile(
    rf"""{_PART} ?(?:°|d|deg|degrees?) ?{_PART} ?(?:'|m|min|arcmin)(?: ?{_PART} ?(?:"|''|s|sec|arcsec)?)?"""
)
_UNMARKED = re.compile(rf"{_PART}(?:° ?|[: ]){_PART}(?:[: ]{_PART})?")
_IN_HOURS = re.compile(rf"{_PART} ?h(?: ?{_PART} ?m(?: ?{_PART} ?s)?)?")

_POINT = r"(?i:north|south|east|west|[NSEW])"
_POINT_FIRST = re.compile(rf"(?P<point>{_POINT})[ :]?(?P<size>[-+]?[\d.].*)")
# The last letter of "degrees" and of 54m12s is no hemisphere.
_POINT_LAST = re.compile(
    rf"(?!.*m ?[\d.]+ ?s$)(?P<size>.*?[^ ,_])(?:[ ,_]+|(?<![a-zA-Z])|(?<=deg)(?!s)|(?<=\ds))(?P<point>{_POINT})"
)
_HEMISPHERES: dict[Role, tuple[str, str, int]] = {"latitude": ("N", "S", 90), "longitude": ("E", "W", 360)}
_DEGREES_IN_AN_HOUR = 15


def degrees_of(text: str, role: Role) -> float | None:
    """The degrees in an angle of one of these forms, or None if `text` has none of them."""
    text = " ".join(text.translate(_MARKS).split())
    if role in _HEMISPHERES and (match := _POINT_FIRST.fullmatch(text) or _POINT_LAST.fullmatch(text)):
        return _in_hemisphere(match["size"], match["point"][0].upper(), role)
    size = _size(text[1:].lstrip() if text.startswith(("-", "+")) else text, role)
    # The sign is the whole angle's, which its degrees alone cannot show in -0°30'.
    return -size if size and text.startswith("-") else size


def _in_hemisphere(text: str, point: str, role: Role) -> float:
    positive, negative, greatest = _HEMISPHERES[role]
    if point not in (positive, negative):
        raise InputError(f"a {role} is {positive} or {negative}, so latitude and longitude may be swapped")
    if text.startswith(("-", "+")):
        raise InputError("it has both a sign and a hemisphere (keep one)")
    if re.search(r"\d,\d", text):
        raise InputError("its decimals take a point")
    decimal = re.fullmatch(rf"{_PART} ?(?i:°|d|degs?|degrees?)?", text)
    size = float(decimal[1]) if decimal else _size(text, role)
    if size is None:
        raise InputError(f"with a hemisphere it is in degrees, as in 33.9°{negative} or 33°54′{negative}")
    if size > greatest:
        raise InputError(f"a {role} is at most {greatest}° (part the degrees from the minutes, as in 33°54′{point})")
    return size if point == positive else -size


def _size(text: str, role: Role) -> float | None:
    if match := _MARKED.fullmatch(text):
        return _added(match)
    if role in _HEMISPHERES and (match := _UNMARKED.fullmatch(text)):
        return _added(match)
    if role == "right_ascension" and (match := _IN_HOURS.fullmatch(text)):
        return _added(match) * _DEGREES_IN_AN_HOUR
    if role == "right_ascension" and _UNMARKED.fullmatch(text):
        raise InputError("it may be in hours or in degrees (write 6h45m09s or 101°17′15″)")
    return None


def _added(match: re.Match[str]) -> float:
    parts = [part for part in match.groups() if part]
    if any("." in part for part in parts[:-1]) or any(float(part) >= 60 for part in parts[1:]):
        raise InputError("minutes and seconds are below 60, and only the last part has decimals")
    return sum(float(part) / 60**place for place, part in enumerate(parts))
