"""The ± and the σ that datasheets print with a figure. Whether they can be honoured depends on what it is."""

import math
import re

from jaxacs.core.errors import InputError
from jaxacs.core.modelling.fields import Role

_NOISE_DENSITIES = ("rad/s**0.5", "rad/s**1.5", "T/s**0.5")
_EITHER_WAY = re.compile(r"\A\s*+(?:±|\+/?[-−])")
_SIGMA = r"(?:[σ𝜎]|sigma)"


def _qualifier(pattern: str) -> re.Pattern[str]:
    """`pattern` where it stands apart from the unit: after a comma, a space or an @, or in brackets."""
    return re.compile(rf"(?:\A|,? (?:@ ?|at )?|@|-(?=rms)| ?([(\[]))(?:{pattern})\b(?(1)[)\]])", re.I)


_DEVIATIONS = _qualifier(rf"rms|(?P<count>[1-6])[ -]?{_SIGMA}")
_SIDES = _qualifier(r"(?:(?P<one>one|single|1)|two|double|2)[ -]?sided")
_STATISTIC = re.compile(rf"{_SIGMA}|\brms\b|\bp-?p\b", re.I)
_WHY_NO_STATISTIC: dict[Role, str] = {
    "deviation": "it is one standard deviation: mark it once, as in 3σ or rms",
    "half_width": 'it is the half-width of a uniform noise, unless distribution = "normal"',
    "requirement": "the share of cases that must meet a limit is its `probability`, which is 0.997 for 3σ",
}


def without_plus_minus(text: str, role: Role) -> str:
    """A bound holds either way, and so does a number of standard deviations, so their ± says nothing."""
    holds_either_way = role in ("limit", "half_width") or re.search(_SIGMA, text, re.I)
    return _EITHER_WAY.sub("", text) if holds_either_way else text


def without_statistics(given: str, unit: str, role: Role) -> tuple[str, float]:
    """The unit alone, and how many times too large its figure is: 3 for "arcsec (3σ)"."""
    excess = 1.0
    if unit in _NOISE_DENSITIES and (sides := _SIDES.search(given)):
        given = given.replace(sides[0], "", 1)
        # A one-sided density has the power of the negative frequencies folded onto the positive ones.
        excess = math.sqrt(2) if sides["one"] else 1.0
    if unit in _NOISE_DENSITIES:
        role = "deviation"
    if role == "deviation" and (deviations := _DEVIATIONS.search(given)):
        given = given.replace(deviations[0], "", 1)
        excess *= int(deviations["count"] or 1)
    if _STATISTIC.search(given):
        reason = _WHY_NO_STATISTIC.get(role, "it is no standard deviation; for a noise, divide 3σ by 3")
        raise InputError(f"this key takes no such σ, rms or p-p ({reason})")
    return given, excess
