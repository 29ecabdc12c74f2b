"""From a unit as it is printed, such as "oz-in-sec2" or "°/√hr", to its words and their powers."""

import re
import unicodedata
from fractions import Fraction
from typing import NamedTuple

from jaxacs.core.errors import InputError

MAX_CHARACTERS = 80
MAX_WORDS = 6


class Term(NamedTuple):
    """In "1/Nms^2" the whole word has the `power` −1, and its last symbol alone the `exponent` 2."""

    word: str
    exponent: float = 1.0
    power: float = 1.0


Terms = list[Term]

_LOOKALIKES = str.maketrans("º˚−–‐‑⋅∙•×’”[]", "°°----···*′″()") | {ord("½"): "^0.5", 0x200B: None}
_WORD = r"(?:[^\W\d]|[°%‰′″])+"
_REWRITES = {
    r"\"|''|′′": "″",
    r"'": "′",
    r"(?i)\barc[\s-]+(?=sec|min)": "arc",
    r"(?i)\b(nano|micro|milli|kilo)[\s-]+": r"\1",
    r"\b[Mm]illi(?=Nm|N\b|Am2|A\b)": "m",
    r"\b[Mm]icro(?=Nm|N\b|Am2|A\b)": "μ",
    r"\s[xX]\s": "*",
    r"°(?=(?:hr?|s|min)[-^⁻])": "°*",
    r"(?i)\br\.p\.m\.?|\b(?:r|U|tr)\s*/\s*min\b": "rpm",
    r"(?i)\b(pound|ounce|gram|kilogram)s?[\s-]+force\b": r"\1_force",
    r"(?i)\b(A|amp(?:ere)?s?)[\s*·.-]*turns?\b": r"\1",
    r"(?i)\b(?:unit[\s-]+)?pole[\s*·.-]*cm\b": "(mA*m^2)",
    r"(?i)[\s-]*\bper\b[\s-]*": "/",
    r"(?i)\b(?:sq[\s-]?rt|square[\s-]root|root|rt)(?:[\s_-]+|(?=[(h])|(?=s(?:ec)?\b))": "√",
    rf"(?i)\b(?:square|sq\.?)[\s-]+({_WORD})": r"\1^2",
    rf"(?i)\bcubic[\s-]+({_WORD})": r"\1^3",
    r"(?i)[\s-]+squared\b": "^2",
    r"^1?\s*/": "1/",
    r"\.(?=[\s/-]|$)": "",
}
_EXPONENT = r"[-+]?\d{1,2}(?:\.\d{1,6}|/[1-9](?!\d))?|[-+]?\.\d"
_TOKEN = re.compile(
    rf"\s*(?:\*\*|\^)\s*(?:[({{]\s*(?P<bracketed>{_EXPONENT})\s*[)}}]|(?P<raised>{_EXPONENT}))"
    rf"|(?<=[^\s\d(/*^.+-])(?P<bare>{_EXPONENT})(?!\d)|\s*(?:(?P<word>{_WORD}|1(?=/))|(?P<mark>[-*/·.()√]))"
)


def groupings(unit: str) -> list[Terms]:
    """The terms of `unit` from left to right, then as loose quotients such as "°/h√h" and "Nm/rad/s" are meant."""
    if len(unit) > MAX_CHARACTERS:
        raise InputError(f"a unit has at most {MAX_CHARACTERS} characters")
    text = re.sub("[⁻⁺⁰¹²³⁴-⁹]+", r"^\g<0>", unit.strip().translate(_LOOKALIKES))
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("^^", "^")
    for pattern, replacement in _REWRITES.items():
        text = re.sub(pattern, replacement, text)
    per_rate = re.sub(r"(?i)/\s*((?:rad|deg|rev)\s*/\s*(?:sec|s|min))\s*$", r"/(\1)", text)
    try:
        readings = [_terms(text, False), _terms(text, True), _terms(per_rate, False)]
    except ValueError:
        raise InputError(f"{unit!r} is not a product of units and their powers, such as kg*m^2/s") from None
    if len(readings[0]) > MAX_WORDS:
        raise InputError(f"a unit has at most {MAX_WORDS} factors")
    return [terms for position, terms in enumerate(readings) if terms not in readings[:position]]


def _terms(text: str, divides_all: bool) -> Terms:
    """With `divides_all`, a slash reaches as far as the next slash or asterisk."""
    tokens: list[str | float] = []
    position = 0
    while position < len(text):
        if not (match := _TOKEN.match(text, position)):
            raise ValueError(text)
        power = match["bracketed"] or match["raised"] or match["bare"]
        tokens.append(float(Fraction(power)) if power else match["word"] or match["mark"])
        position = match.end()
    tokens.reverse()
    terms = _product(tokens, divides_all)
    if tokens:
        raise ValueError(text)
    return terms


def _product(tokens: list[str | float], divides_all: bool) -> Terms:
    terms, sign = _factor(tokens, divides_all), 1
    while tokens and tokens[-1] != ")":
        mark = tokens.pop() if tokens[-1] in ("*", "/", "-", "·", ".") else " "
        sign = -1 if mark == "/" else sign if divides_all and mark != "*" else 1
        terms += _raised(_factor(tokens, divides_all), sign)
    return terms


def _factor(tokens: list[str | float], divides_all: bool) -> Terms:
    token = tokens.pop() if tokens else ")"
    if token == "√":
        return _raised(_factor(tokens, divides_all), 0.5)
    if token == "(":
        terms = _product(tokens, divides_all)
        if not tokens or tokens.pop() != ")":
            raise ValueError(token)
        return _raised(terms, _exponent(tokens))
    if not isinstance(token, str) or token in "-*/·.)":
        raise ValueError(token)
    return [] if token == "1" else [Term(token, _exponent(tokens))]


def _exponent(tokens: list[str | float]) -> float:
    return float(tokens.pop()) if tokens and isinstance(tokens[-1], float) else 1.0


def _raised(terms: Terms, power: float) -> Terms:
    return [term._replace(power=term.power * power) for term in terms]
