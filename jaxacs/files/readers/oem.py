"""An orbit ephemeris: a CCSDS Orbit Ephemeris Message, in KVN or XML, or STK's."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxacs.core.errors import InputError, shown
from jaxacs.files.ephemerides import Entry, EphemerisRow, at_line, date_at, numbers_of, require_room, rows_on
from jaxacs.files.ephemerides.aem import WrittenSegment, begin_block
from jaxacs.files.ephemerides.arcs import StateSegment
from jaxacs.files.ephemerides.frames import Frame
from jaxacs.files.ephemerides.orbit_messages import assignment, is_xml, message_kinds, require_one_of, statements
from jaxacs.files.ephemerides.satellites import Satellite, records_of
from jaxacs.files.ephemerides.stk import is_stk
from jaxacs.files.ephemerides.stk_orbit import read_stk_orbit
from jaxacs.files.ephemerides.tabulating import tabulated
from jaxacs.files.input_warnings import add_warning
from jaxacs.files.text import read_text
from jaxacs.files.time import dates
from jaxacs.truth.sky.tracks import SegmentedTrack

MAX_MEGABYTES = 100
_SCALES = ("UTC", "TAI", "GPS", "TT", "TDB")


def read(path: Path, satellite: str | int | None = None) -> SegmentedTrack:
    """A file is known by its content, whatever its name."""
    text = read_text(path, MAX_MEGABYTES)
    if is_stk(text) and not is_xml(text):
        if satellite is not None:
            raise InputError("an STK ephemeris is of one satellite, and does not name it; remove the key satellite")
        return tabulated(read_stk_orbit(text))
    blocks = [(_satellite(block), block) for block in _blocks(statements(text))]
    return tabulated([_segment(block) for block in records_of(satellite, blocks)])


def _blocks(lines: Sequence[Entry]) -> list[WrittenSegment]:
    if "OEM" not in (kinds := message_kinds(lines)):
        found = f"this is a CCSDS {kinds[0]}" if kinds else "it has no CCSDS_OEM_VERS, and no stk.v"
        raise InputError(f"{found}; give an OEM or an STK .e file, or for mean elements use orbit.omm or orbit.tle")
    blocks, part, count, is_oem = list[WrittenSegment](), "HEADER", 0, False
    for line in lines:
        (key, entry), marker = assignment(line), line.value.upper()
        if kind := message_kinds([line]):  # files may be joined end to end, and XML may hold other messages
            part, is_oem = "HEADER", kind == ["OEM"]
        elif not is_oem:
            continue
        elif marker in ("META_START", "META_STOP", "COVARIANCE_START", "COVARIANCE_STOP"):
            part = marker
            if marker == "META_START":
                begin_block(blocks, line.line)
        elif part == "META_START" and key:
            if blocks[-1].metadata.setdefault(key, entry).value != entry.value:
                raise at_line(line.line, f"{key} is given twice in this segment; keep one")
        elif part == "META_STOP" and blocks and not key:
            require_room(count := count + 1, line.line)
            time, *values = line.value.split(maxsplit=20) or [""]
            blocks[-1].rows.append(EphemerisRow(line.line, time, values[:6] if len(values) == 9 else values))
        elif part not in ("HEADER", "COVARIANCE_START"):
            raise at_line(line.line, f"found {shown(line.value)}, which is out of place; export it again")
    if not blocks:
        raise InputError("it has no segment of states; export it again")
    return blocks


def _satellite(block: WrittenSegment) -> Satellite:
    name, designator = (block.metadata.get(key, Entry(0, "")).value for key in ("OBJECT_NAME", "OBJECT_ID"))
    return Satellite(name, designator=designator)


def _segment(block: WrittenSegment) -> StateSegment:
    require_one_of("CENTER_NAME", block.entry("CENTER_NAME"), "EARTH")
    epoch = block.metadata.get("REF_FRAME_EPOCH")
    frame = Frame.named("REF_FRAME", block.entry("REF_FRAME"), date_at(epoch) if epoch and epoch.value else None)
    if not block.rows:
        raise at_line(block.line, "this segment has no rows; add them, or remove it")
    states = numbers_of(block.rows, 6, "a state") * 1e3
    times, usable = _dates(block)
    return StateSegment(times, states, [row.line for row in block.rows], frame, usable)


def _dates(block: WrittenSegment) -> tuple[np.ndarray, tuple[float, float]]:
    """Of its rows, and of the start and the end of its use."""
    scale = require_one_of("TIME_SYSTEM", block.entry("TIME_SYSTEM"), *_SCALES)
    rows = [Entry(row.line, row.time) for row in block.rows]
    ends = [block.metadata.get(f"USEABLE_{end}_TIME", row) for end, row in (("START", rows[0]), ("STOP", rows[-1]))]
    lines, texts = zip(*rows, *ends, block.metadata.get("STOP_TIME", rows[-1]), strict=True)
    with rows_on(lines):
        instants = dates.instants(texts, scale == "UTC")
    # Its first date as if in UTC, less how far its scale is ahead then; twice, in case a leap second lies between.
    origin = date_at(rows[0])
    for _ in range(2):
        origin += dates.since(dates.instant_of(origin, scale), instants[:1])[0]
    *times, start, stop, promised = origin + dates.since(instants[0], instants)
    if len(times) > 1 and promised > 2 * times[-1] - times[-2] - 1e-3 > times[-1]:
        add_warning(f"line {rows[-1].line}: its rows end here, before its STOP_TIME, so the file may be cut short")
    if times[0] < times[-1] and max(start, times[0]) >= min(stop, times[-1]):
        raise at_line(ends[0].line, "none of this segment's rows lie within its USEABLE times; correct them")
    return np.array(times), (start, stop)
