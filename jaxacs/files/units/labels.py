"""Telling a label in a heading's brackets, such as "filtered", from a unit, even one that is misspelt or unknown."""

import difflib
import re

from jaxacs.core.errors import InputError
from jaxacs.files.units.spelling import groupings
from jaxacs.files.units.vocabulary import meanings

# What telemetry is given in, which includes a converter's counts, a bare prefix and other languages' degrees.
_USUAL_WORDS = re.findall(
    r"\S+",
    "deg degs degree degrees rad rads radian radians mrad mdeg arcsec arcmin rev revs revolutions rpm rps dps mdps dph "
    "sec secs second seconds msec minute minutes hour hours hz hertz nm mnm nms newton newtons volts percent pct "
    "count counts cnt cnts cts lsb dn adu tick ticks bits milli micro nano kilo scaled grad grade grados degres gradi",
)
# A quotient by a time or by a word of another script, or a mark that only units have.
_MARK_OF_A_UNIT = re.compile(r"(/|per) ?(s|se[ckg]|h|hr|min)\b|/ ?[^\x00-\x7f]|[°º%‰µμ√^*·×²³⁻′″]", re.I)
# As in x100, 1e-3 and 0.01, but not the 2 of "gyro 2".
_FACTOR = re.compile(r"\bx ?\d|\d ?x\b|\de[-+]?\d|\b10+\b|\b0[.,]\d|^[\d./]+(\s|$)", re.I)
# Of difflib's ratio: one typo in a word of four letters or more, and one typo in a word of three.
_MISSPELT = 0.8
_SIMILAR = 0.66


def looks_like_a_unit(note: str) -> bool:
    """Whether it would be a mistake to pass over `note`."""
    return (
        bool(_MARK_OF_A_UNIT.search(note) or _FACTOR.search(note))
        or _is_a_unit(note)
        or _is_near_a_unit(note, _MISSPELT)
    )


def may_be_a_unit(label: str) -> bool:
    """Whether a label is one letter from a unit. Both "rpn" and "raw" are, so this is ground only for a warning."""
    return _is_near_a_unit(label, _SIMILAR)


def _is_a_unit(note: str) -> bool:
    try:
        return all(meanings(term.word) or meanings(term.word, any_case=True) for term in groupings(note)[0])
    except InputError:
        return False


def _is_near_a_unit(note: str, likeness: float) -> bool:
    for word in re.findall(r"[^\W\d_]+", note.lower()):
        of_like_length = [usual for usual in _USUAL_WORDS if abs(len(usual) - len(word)) <= 1]
        is_transposed = any(sorted(word) == sorted(usual) for usual in of_like_length)
        if is_transposed or difflib.get_close_matches(word, of_like_length, 1, likeness):
            return True
    return False
