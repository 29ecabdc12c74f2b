"""Finding a CSV file's header among its titles, and the name and the notes in each heading."""

import csv
import itertools
import re
from collections.abc import Iterator, Sequence

from jaxacs.core.errors import InputError

MAX_COLUMNS = 5000

_DELIMITERS = ",;\t| "
_NO_DELIMITER = "\x1f"
_HEADER_WITHIN_LINES = 200
_LONGEST_HEADER = 100_000
# These two keep the searches below short.
_LONGEST_HEADING = 400
_LONGEST_TRAILING_UNIT = 30
_WITHIN_BRACKETS = r"(?:[^()\[\]]|[(\[](?:[^()\[\]]|\([^()]*+\))*+[)\]])*+"
# An index such as [2] is part of the name, and so is a bracket within a word or a dotted path.
_BRACKET = re.compile(rf"[(\[](?!\d+[)\]]){_WITHIN_BRACKETS}[)\]](?![^\W_]|\.)")
_ANGLE = r"[mu]?deg(?:rees)?|[mu]?rad(?:ians)?|arcsec|°"
_TIME = r"s|secs?|seconds|[muµn]s|[mun]sec|(?:milli|micro|nano)(?:s|seconds)|min|h"
_TRAILING_UNIT = re.compile(
    r"(?<=.)(?:\s+in\s+|\s*/\s*|[\s_]+)"
    rf"(?:(?P<unit>{_ANGLE}|{_TIME}|rpm|rps|m?dps|[mu]?Nm)"
    rf"|(?P<angle>{_ANGLE})(?:[/_ p]|[_ ]?per[_ ]?)(?P<time>s|sec|second|min|h|hr))$",
    re.I,
)
_WIDE_BRACKETS = str.maketrans("（）［］", "()[]")
_NO_UNIT = ("", "-", "–", "1", "unitless", "dimensionless")


def find_header(text: str, names: Sequence[str], file: str) -> tuple[int, str, list[str]]:
    """The line, delimiter and cells that hold the most of `names`, or failing that the most words."""
    keys, best, header = set(map(key_of, names)), (0.0, 0), None
    for number, line in enumerate(itertools.islice(lines_of(text), _HEADER_WITHIN_LINES), 1):
        for delimiter in _DELIMITERS:
            cells = _headings(line[:_LONGEST_HEADER].strip("\n").lstrip("#%"), delimiter)[: MAX_COLUMNS + 1]
            known = len(keys & {key_of(name) for cell in cells for name in (cell, name_and_notes(cell)[0])})
            words = sum(cell[:1].isalpha() for cell in cells)
            # Spaces part the words of any title, so they count only where they do clearly better.
            score = (known, words) if delimiter != " " else (known - 0.5, 0) if known > 1 else (0, 0)
            if score > best:
                best, header = score, (number, delimiter if len(cells) > 1 else _NO_DELIMITER, cells)
    if header is None:
        example = f", such as {', '.join(names[:5])}" if names else ""
        raise InputError(f"found no header; add a first row that names the columns{example}", file=file)
    if len(header[2]) > MAX_COLUMNS:
        found = f"it has more than {MAX_COLUMNS:,} columns, which is the limit"
        raise InputError(f"{found}; keep those that are needed", f"line {header[0]}", file)
    return header


def _headings(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+(?: [(\[]\S*)?', line)]
    return [" ".join(cell.split()) for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def name_and_notes(heading: str, unit_below: str = "") -> tuple[str, tuple[str, ...]]:
    """The bare name, and all that is noted beside it or below it: units, time scales and labels."""
    name, below = heading.removeprefix("'").translate(_WIDE_BRACKETS), unit_below.strip().translate(_WIDE_BRACKETS)
    notes = [match[0][1:-1] for match in _BRACKET.finditer(below)] if below.startswith(("(", "[")) else [below]
    if len(name) <= _LONGEST_HEADING and (bare := " ".join(_BRACKET.sub(" ", name).split()).strip(" _")):
        name, notes = bare, [*(match[0][1:-1] for match in _BRACKET.finditer(name)), *notes]
    # In a dotted path, an ending such as _s is part of the key.
    if "." not in name and not any(notes):
        name, unit = without_trailing_unit(name)
        notes = [unit]
    parts = (part.strip().removeprefix("in ") for note in notes for part in re.split(r"[,;](?!\d)", note))
    return name, tuple(part for part in parts if part.lower() not in _NO_UNIT)


def without_trailing_unit(name: str) -> tuple[str, str]:
    """The two parts of a name such as `rate_deg_s` or `time in ms`. The second is empty if it ends in no unit."""
    if not (match := _TRAILING_UNIT.search(name, len(name) - _LONGEST_TRAILING_UNIT)):
        return name, ""
    return name[: match.start()], match["unit"] or f"{match['angle']}/{match['time']}"


def key_of(name: str) -> str:
    return re.sub(r"[\s_\-\u200b\ufeff]+", "", name.translate(_WIDE_BRACKETS)).casefold()


def lines_of(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r".*\n|.+", text))
