"""An AEM in keyword-value notation."""

from collections.abc import Iterator

from jaxacs.core.errors import shown
from jaxacs.files.ephemerides import Entry, EphemerisRow, EphemerisSegment, at_line, numbered_lines, require_room
from jaxacs.files.ephemerides.aem import WrittenSegment, begin_block, segments_of

# The marker that ends each part of the file. The header is read as if a segment's data had just stopped.
_NEXT = {"DATA_STOP": "META_START", "META_START": "META_STOP", "META_STOP": "DATA_START", "DATA_START": "DATA_STOP"}


def read_kvn(text: str, epoch: float | None) -> list[EphemerisSegment]:
    version, blocks, part, count, number = Entry(1, ""), list[WrittenSegment](), "DATA_STOP", 0, 1
    for number, line in _statements(text):
        key, equals, value = (piece.strip() for piece in line.partition("="))
        if line.upper() == _NEXT[part]:
            part = _NEXT[part]
            if part == "META_START":
                begin_block(blocks, number)
        elif part == "DATA_START" and line.upper() not in _NEXT:
            require_room(count := count + 1, number)
            time, *values = line.split(maxsplit=20)
            blocks[-1].rows.append(EphemerisRow(number, time, values))
        elif part == "META_START" and equals:
            blocks[-1].note(key.upper(), Entry(number, value))
        elif equals and not blocks:
            version = Entry(number, value) if key.upper() == "CCSDS_AEM_VERS" else version
        else:
            raise at_line(number, f"found {shown(line)} where {_NEXT[part]} should be; correct it, or export it again")
    if part != "DATA_STOP":
        raise at_line(number, f"the file ends before {_NEXT[part]}, so it is cut short; copy or export it again")
    return segments_of(version, blocks, epoch, named_values=False)


def _statements(text: str) -> Iterator[tuple[int, str]]:
    return ((number, line) for number, line in numbered_lines(text) if line[:7].upper() != "COMMENT")
