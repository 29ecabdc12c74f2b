"""A two-line element set, with or without a line for its name, alone or in a catalogue."""

import math
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from sgp4 import alpha5, earth_gravity, io

from jaxacs.core.errors import InputError, shown
from jaxacs.core.timing.dates import DAY, new_year
from jaxacs.files.ephemerides import Entry, at_line, numbered_lines
from jaxacs.files.ephemerides.satellites import Satellite, records_of, require_one_element_set
from jaxacs.files.input_warnings import add_warning
from jaxacs.files.text import read_text
from jaxacs.truth.sky.tracks import ElementSet

MAX_MEGABYTES = 10
_WIDTH = 69
_COPY_AGAIN = "copy it again from its source, with its spaces"
# A catalogue number and then an epoch or an angle, which a title or a note that begins with 1 or 2 does not have.
_LINE = re.compile(r"[12] +[A-Z]?\d+[A-Z]? .*\d[.,]\d{4}")
# By ephemeris type. Catalogues write 0 for SGP4.
_SGP4_TYPES = ("", "0", "2", "SGP4")
_OTHER_THEORIES = {"1": "SGP", "3": "PPT3", "4": "SGP4-XP", "5": "SDP8", "6": "special perturbations"}
# The revolutions a day below which SGP4 uses its deep-space terms, once known as SDP4.
_DEEP_SPACE = 6.4


def read(path: Path, satellite: str | int | None = None) -> ElementSet:
    return parse(read_text(path, MAX_MEGABYTES), satellite)


def parse(text: str, satellite: str | int | None = None) -> ElementSet:
    # Web pages and word processors put in spaces and dashes of their own.
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
    text = re.sub(r"(?m)(?<=^1 .{67})(?:\\n|[ \t]+)(?=2 )", "\n", text)  # as a shell or a form joins the two
    if not (catalogue := list(_catalogue(text))):
        raise InputError('found no TLE; give its two lines, which begin with "1 " and "2 ". For an OMM, use orbit.omm')
    pairs = records_of(satellite, catalogue)
    require_one_element_set([first.line for first, _ in pairs])
    return _elements(*pairs[0])


def checked(elements: ElementSet) -> ElementSet:
    if not (0 <= elements.eccentricity < 1 and 0 < elements.mean_motion < 20 * math.tau / DAY):
        found = (
            f"found an eccentricity of {elements.eccentricity:g} and {elements.mean_motion * DAY / math.tau:g} rev/day"
        )
        raise InputError(f"{found}, which is no orbit of the Earth; {_COPY_AGAIN}")
    return elements


def require_sgp4(ephemeris_type: Entry) -> None:
    line, value = ephemeris_type
    if value.upper() not in _SGP4_TYPES:
        found = f"its ephemeris type is {value[:20]}, for {_OTHER_THEORIES.get(value, 'another theory')}"
        raise at_line(line, f"{found}, whose elements are not SGP4's; give elements of type 0, or an OEM")


def _catalogue(text: str) -> Iterator[tuple[Satellite, tuple[Entry, Entry]]]:
    name, first = "", None
    for line in map(Entry._make, numbered_lines(text)):
        if not _LINE.match(line.value):
            name = name if line.value.startswith("#") else line.value.removeprefix("0 ")
        elif line.value[0] == "1" and first is None:
            first = line
        elif line.value[0] == "2" and first is not None:
            yield _satellite(name, first.value), (first, line)
            name, first = "", None
        else:
            raise _unpaired(first or line)
    if first is not None:
        raise _unpaired(first)


def _unpaired(line: Entry) -> InputError:
    return at_line(line.line, f"found no TLE here, but only its line {line.value[0]}; give line 1, and then line 2")


def _satellite(name: str, first: str) -> Satellite:
    number, designator = first[2:7].lstrip("0 "), first[9:17].strip()
    if re.fullmatch(r"[A-Z][0-9]{4}", number):
        number = str(alpha5.from_alpha5(number))
    if re.match("[0-9]{5}", designator):
        designator = f"{_year(designator[:2])}-{designator[2:]}"
    return Satellite(name, number, designator)


def _year(digits: str) -> int:
    return 1957 + (int(digits) - 57) % 100


def _elements(first: Entry, second: Entry) -> ElementSet:
    for line in (first, second):
        _check(line)
    try:
        model = io.twoline2rv(_filled(first.value), second.value, earth_gravity.wgs72)
    except (ValueError, ArithmeticError, TypeError):
        other = first.value[2:7] != second.value[2:7]
        found = "its two lines are of different satellites" if other else "its fields are not those of a TLE"
        raise at_line(first.line, f"{found}; {_COPY_AGAIN}") from None
    ephemeris_type = first.value[62].strip()
    if ephemeris_type == "3" and float(second.value[52:63]) < _DEEP_SPACE:
        add_warning(
            "its ephemeris type, 3, is taken in the old sense of SDP4, which is SGP4; if it is PPT3, give another"
        )
    else:
        require_sgp4(Entry(first.line, ephemeris_type))
    epoch = new_year(_year(first.value[18:20])) + (model.epochdays - 1) * DAY
    angles = (model.argpo, model.inclo, model.mo)
    return checked(ElementSet(*np.array([epoch, model.bstar, model.ecco, *angles, model.no_kozai / 60, model.nodeo])))


def _filled(first: str) -> str:
    """With zeros for B*'s blanks, and for what SGP4 does not use: the two derivatives and the element number."""
    bstar = first[53] + first[54:61].replace(" ", "0")
    return f"{first[:33]} .00000000{first[43]} 00000-0{first[52]}{bstar}{first[61:64]}   0{first[68]}"


def _check(line: Entry) -> None:
    number, text = line
    if not text.isascii():
        foreign = next(character for character in text if not character.isascii())
        raise at_line(number, f"found {shown(foreign)}, which no TLE has; {_COPY_AGAIN}")
    if len(text) != _WIDTH:
        raise at_line(number, f"found {len(text)} characters in {shown(text)}, where a TLE has {_WIDTH}; {_COPY_AGAIN}")
    if text[-1] != str(total := io.compute_checksum(text)):
        raise at_line(
            number, f"its checksum is {text[-1]}, but its digits give {total}, so one is wrong; {_COPY_AGAIN}"
        )
