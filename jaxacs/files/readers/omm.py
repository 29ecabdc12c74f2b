"""A CCSDS Orbit Mean-Elements Message, in KVN or XML, or in the JSON or CSV that catalogues give its keywords in."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxacs.core.errors import InputError, shown
from jaxacs.core.timing.dates import DAY
from jaxacs.files.csv.reading import CsvTable, parse_csv
from jaxacs.files.ephemerides import MAX_ROWS, Entry, at_line, date_at, number_at
from jaxacs.files.ephemerides.orbit_messages import assignment, is_xml, message_kinds, require_one_of, statements
from jaxacs.files.ephemerides.satellites import Satellite, records_of, require_one_element_set
from jaxacs.files.readers.tle import checked, require_sgp4
from jaxacs.files.text import read_text
from jaxacs.truth.sky.tracks import ElementSet

MAX_MEGABYTES = 100
_DEGREES = ("deg", math.radians(1))
# In the order of an `ElementSet`, each with its unit and the size of that.
_NUMBERS = {
    "BSTAR": ("1/er", 1),
    "ECCENTRICITY": ("", 1),
    "ARG_OF_PERICENTER": _DEGREES,
    "INCLINATION": _DEGREES,
    "MEAN_ANOMALY": _DEGREES,
    "MEAN_MOTION": ("rev/day", math.tau / DAY),
    "RA_OF_ASC_NODE": _DEGREES,
}
# The catalogues' JSON and CSV leave these out, as they are always the same.
_IMPLIED = {
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "SDP4"),
    "CENTER_NAME": ("EARTH",),
    "REF_FRAME": ("TEME",),
    "TIME_SYSTEM": ("UTC",),
}
_LABELS = ("OBJECT_NAME", "NORAD_CAT_ID", "OBJECT_ID")
_KEYS = (*_LABELS, *_IMPLIED, "EPHEMERIS_TYPE", "EPOCH", *_NUMBERS)
# A comment may say anything, so KVN is known first, by a line that assigns, which no comment begins as.
_KVN = re.compile(r"^[^\S\n]*+(CCSDS_\w+_VERS|EPOCH)[^\S\n]*+=", re.M | re.I)
_JSON = re.compile(r'^[ \t]*+(\[\s*+)?\{\s*+"', re.M)
_CSV_HEADER = re.compile(r"^[^=<\n]{0,1000}MEAN.?MOTION[^=<\n]*+$", re.M | re.I)

_Record = dict[str, Entry]


def read(path: Path, satellite: str | int | None = None) -> ElementSet:
    text = read_text(path, MAX_MEGABYTES)
    is_message = is_xml(text) or _KVN.search(text)
    if not is_message and (opening := _JSON.search(text)):
        return _elements(_picked(satellite, _from_json(text[opening.start() :].rstrip().removesuffix("```"))))
    if not is_message and _CSV_HEADER.search(text):
        return _elements(_from_csv(parse_csv(text, str(path), ["EPOCH", *_NUMBERS], MAX_ROWS), satellite))
    return _elements(_picked(satellite, _from_statements(statements(text))))


def _picked(satellite: str | int | None, records: Sequence[_Record]) -> _Record:
    if not (records := [record for record in records if "EPOCH" in record]):
        raise _missing("EPOCH")
    picked = records_of(satellite, [(_satellite(record), record) for record in records])
    require_one_element_set([record["EPOCH"].line for record in picked])
    return picked[0]


def _satellite(record: _Record) -> Satellite:
    name, number, designator = (record[key].value if key in record else "" for key in _LABELS)
    return Satellite(name, _whole(number), designator)


def _whole(number: str) -> str:
    """Without the decimals that a spreadsheet may give it."""
    return re.sub(r"[.,]0*$", "", number)


def _elements(record: _Record) -> ElementSet:
    given = {key: entry for key, entry in record.items() if entry.value}
    for key, choices in _IMPLIED.items():
        if key in given:
            require_one_of(key, given[key], *choices)
    if kind := given.get("EPHEMERIS_TYPE"):
        require_sgp4(Entry(kind.line, _whole(kind.value)))
    if missing := [key for key in ("EPOCH", *_NUMBERS) if key not in given]:
        raise _missing(missing[0])
    epoch = date_at(given["EPOCH"])
    return checked(ElementSet(*np.array([epoch, *(_number(key, given[key]) for key in _NUMBERS)])))


def _missing(key: str) -> InputError:
    return InputError(f"it has no {key}; give an OMM of SGP4's elements, or for two lines use orbit.tle")


def _from_statements(lines: Sequence[Entry]) -> list[_Record]:
    if (kinds := message_kinds(lines)) and "OMM" not in kinds:
        raise InputError(f"this is a CCSDS {kinds[0]}; give an OMM, or for an OEM use orbit.oem")
    records: list[_Record] = [{}]
    for key, entry in map(assignment, lines):
        # Catalogues that leave out the headers begin each satellite with its name.
        if key.endswith("_VERS") or (key == "OBJECT_NAME" and key in records[-1]):
            records.append({})
        if key in _KEYS and records[-1].setdefault(key, entry).value != entry.value:
            raise at_line(entry.line, f"{key} is given twice in this element set; keep one")
    return records


def _from_csv(table: CsvTable, satellite: str | int | None) -> _Record:
    columns = {key: column for key in _KEYS if (column := table.find(key))}
    texts = {key: column.texts() for key, column in columns.items()}
    lines = table.lines.tolist()
    records = [{key: Entry(line, cells[row]) for key, cells in texts.items()} for row, line in enumerate(lines)]
    record = _picked(satellite, records)
    # Only its own cells need be numbers, and the table knows their units and their decimal mark.
    row = lines.index(record["EPOCH"].line)
    for key in (key for key in _NUMBERS if key in columns):
        cell = replace(columns[key], cells=columns[key].cells[row : row + 1], lines=table.lines[row : row + 1])
        record[key] = Entry(lines[row], repr(cell.numbers().item()))
    return record


def _from_json(text: str) -> list[_Record]:
    try:
        document = json.loads(text, parse_float=str, parse_int=str)
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not valid JSON ({error}); download it again") from None
    return [
        {key.upper(): Entry(1, str(value or "").strip()) for key, value in record.items() if key.upper() in _KEYS}
        for record in (document if isinstance(document, list) else [document])
        if isinstance(record, dict)
    ]


def _number(key: str, entry: Entry) -> float:
    (digits, _, unit), (expected, size) = entry.value.removesuffix("]").partition("["), _NUMBERS[key]
    if unit.strip().lower() not in ("", expected):
        raise at_line(entry.line, f"found {key} in {shown(unit)}; give it in {expected or 'no unit'}")
    return number_at(entry.line, digits) * size
