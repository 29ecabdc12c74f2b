"""What the segments of a CCSDS Attitude Ephemeris Message mean (CCSDS 504.0-B-1 and -2), in either notation."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from jaxacs.core.errors import InputError, shown
from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.files.ephemerides import (
    INERTIAL_FRAMES,
    MAX_SEGMENTS,
    Entry,
    EphemerisRow,
    EphemerisSegment,
    at_line,
    axes_of,
    from_euler,
    numbers_of,
    rows_on,
    warn_of_sparse_rows,
)
from jaxacs.files.input_warnings import add_warning
from jaxacs.files.time import dates

_WIDTHS = {"QUATERNION": 4, "QUATERNION/DERIVATIVE": 8, "QUATERNION/RATE": 7, "QUATERNION/ANGVEL": 7}
_WIDTHS |= {"EULER_ANGLE": 3, "EULER_ANGLE/RATE": 6, "EULER_ANGLE/DERIVATIVE": 6, "EULER_ANGLE/ANGVEL": 6}
_BODY = re.compile(r"SC_BODY(_?\w+)?")
_FRAME_KEYS = ("REF_FRAME_A", "REF_FRAME_B")
_USABLE = ("USEABLE_START_TIME", "USEABLE_STOP_TIME")
_KEYS = (
    *("OBJECT_NAME", "OBJECT_ID", "CENTER_NAME", "REF_FRAME_A", "REF_FRAME_B", "ATTITUDE_DIR", "TIME_SYSTEM"),
    *("START_TIME", "STOP_TIME", *_USABLE, "ATTITUDE_TYPE", "QUATERNION_TYPE", "EULER_ROT_SEQ", "RATE_FRAME"),
    *("ANGVEL_FRAME", "INTERPOLATION_METHOD", "INTERPOLATION_DEGREE"),
)


class WrittenSegment(NamedTuple):
    """A segment as it was written, from its first `line`."""

    line: int
    metadata: dict[str, Entry]
    rows: list[EphemerisRow]

    def note(self, key: str, entry: Entry) -> None:
        if key not in _KEYS:
            raise at_line(entry.line, f"unknown keyword {shown(key)}; make it a COMMENT, or one of {', '.join(_KEYS)}")
        if self.metadata.setdefault(key, entry) is not entry:
            raise at_line(entry.line, f"{key} is given twice in this segment; keep one")

    def entry(self, key: str) -> Entry:
        if key not in self.metadata:
            raise at_line(self.line, f"this segment has no {key}; add it")
        return self.metadata[key]

    def choice(self, key: str, choices: Collection[str], default: str | None = None) -> str:
        line, value = self.metadata.get(key, Entry(0, default)) if default else self.entry(key)
        if (choice := _word(value)) not in choices:
            raise at_line(line, f"{key} {shown(value)} is not supported; export it as one of {', '.join(choices)}")
        return choice


def begin_block(blocks: list[WrittenSegment], line: int) -> None:
    if len(blocks) == MAX_SEGMENTS:
        raise at_line(line, f"it has more than {MAX_SEGMENTS:,} segments, which is the limit; split it")
    blocks.append(WrittenSegment(line, {}, []))


def segments_of(
    version: Entry, blocks: Sequence[WrittenSegment], epoch: float | None, named_values: bool
) -> list[EphemerisSegment]:
    """Times count from `epoch`, or the first usable one. With `named_values`, quaternions are already scalar last."""
    if not re.fullmatch(r"[12](\.0+)?", version.value):
        raise at_line(version.line, f"AEM version {shown(version.value)} is not supported; export it as 1.0 or 2.0")
    if not blocks:
        raise InputError("it has no segment of attitudes; export it again")
    # Version 2 has one direction and one order, where version 1 must say which it has.
    is_first = version.value.startswith("1")
    direction, order = None if is_first else "A2B", None if is_first and not named_values else "LAST"
    segments, origin = [], None if epoch is None else dates.instant_of(epoch, _scale(blocks[0]))
    for block in blocks:
        _require_alike(blocks[0], block)
        kind = block.choice("ATTITUDE_TYPE", _WIDTHS)
        inverted = _starts_from_the_body(block) != (block.choice("ATTITUDE_DIR", ("A2B", "B2A"), direction) == "B2A")
        if not block.rows:
            raise at_line(block.line, "this segment has no rows; add them, or remove it")
        values, lines = numbers_of(block.rows, _WIDTHS[kind], kind), [row.line for row in block.rows]
        if kind.startswith("EULER"):
            quaternions = from_euler(axes_of(block.entry("EULER_ROT_SEQ"), "EULER_ROT_SEQ"), values[:, :3])
            rates, slopes = values[:, 3:], None
        else:
            is_last = named_values or block.choice("QUATERNION_TYPE", ("FIRST", "LAST"), order) == "LAST"
            quaternions = np.roll(values[:, :4], int(is_last), axis=1)
            rates = np.degrees(2 * values[:, 4:]) if kind.endswith("DERIVATIVE") else values[:, 4:]
            slopes = np.roll(values[:, 4:], int(is_last), axis=1) if kind.endswith("DERIVATIVE") else None
        origin, times, usable = _times(block, origin, _lead(block, blocks[0]))
        warn_of_sparse_rows(times, np.linalg.norm(rates, axis=1), lines)
        linear = block.metadata.get("INTERPOLATION_METHOD", Entry(0, "")).value.upper() == "LINEAR"
        signs = [1, -1, -1, -1] if inverted else 1
        quaternions, body_rates = quaternions * signs, None
        if slopes is not None:
            body_rates = _from_slopes(quaternions, slopes * signs)
        elif kind.endswith("ANGVEL") and not inverted:
            body_rates = _from_angular_velocity(block, quaternions, rates)
        segments.append(EphemerisSegment(times, quaternions, lines, usable, linear, body_rates))
    if epoch is None and segments[0].times[0] < 0:
        add_warning(f"t = 0 is its USEABLE_START_TIME, which is {-segments[0].times[0]:.10g} s after its first row")
    return segments


def _word(text: str) -> str:
    """CCSDS lets a keyword's value have either case, and a blank for an underscore."""
    return "_".join(text.upper().split())


def _from_slopes(quaternions: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The rates in body axes, ω = 2 q* ⊗ q̇."""
    half = Quaternion.from_wxyz(quaternions).conjugate() @ Quaternion.from_wxyz(slopes)
    return 2 * np.asarray(half.vector.to_array())


def _from_angular_velocity(block: WrittenSegment, quaternions: np.ndarray, degrees: np.ndarray) -> np.ndarray | None:
    """The rates in body axes, if it says which axes they are in."""
    frame = _word(block.metadata.get("ANGVEL_FRAME", Entry(0, "")).value)
    frame = _word(block.metadata[frame].value) if frame in _FRAME_KEYS else frame
    if frame in INERTIAL_FRAMES:
        return np.asarray(Quaternion.from_wxyz(quaternions).to_body(Vec3.from_array(np.radians(degrees))).to_array())
    return np.radians(degrees) if _BODY.fullmatch(frame) else None


def _require_alike(first: WrittenSegment, block: WrittenSegment) -> None:
    def traits(of: WrittenSegment) -> dict[str, str]:
        frames = (_word(of.entry(key).value) for key in _FRAME_KEYS)
        named = {"OBJECT_ID": _word(of.metadata["OBJECT_ID"].value)} if "OBJECT_ID" in of.metadata else {}
        return named | ({"body frame": body} if (body := next(filter(_BODY.fullmatch, frames), "")) else {})

    theirs = traits(first)
    for what, value in traits(block).items():
        if theirs.get(what, value) != value:
            found = f"this segment's {what} is {shown(value)}, but the first one's is {shown(theirs[what])}"
            raise at_line(block.line, f"{found}; export them alike, or split the file")


def _starts_from_the_body(block: WrittenSegment) -> bool:
    """Whether frame A is the body's, once the two are known to be the body's and an inertial one."""
    entries = {key: block.entry(key) for key in _FRAME_KEYS}
    remedy = f"export the attitude between SC_BODY_1 and one of {', '.join(INERTIAL_FRAMES)}"
    for key, (line, frame) in entries.items():
        if frame.upper() not in INERTIAL_FRAMES and not _BODY.fullmatch(_word(frame)):
            raise at_line(line, f"{key} {shown(frame)} is not supported; {remedy}")
    first, second = entries.values()
    if (first.value.upper() in INERTIAL_FRAMES) == (second.value.upper() in INERTIAL_FRAMES):
        raise at_line(first.line, f"found the frames {first.value} and {second.value}; {remedy}")
    return second.value.upper() in INERTIAL_FRAMES


def _scale(block: WrittenSegment) -> str:
    return block.choice("TIME_SYSTEM", ("UTC", *dates.UNIFORM_SCALES))


def _lead(block: WrittenSegment, first: WrittenSegment) -> np.ndarray:
    """How far its time scale is ahead of the first segment's, as a difference of `instants`."""
    own, theirs = _scale(block), _scale(first)
    if own == theirs:
        return np.zeros(2)
    try:
        return dates.instant_of(0, own) - dates.instant_of(0, theirs)
    except InputError:
        found = f"this segment's TIME_SYSTEM is {own}, which has no fixed offset from the first one's, {theirs}"
        raise at_line(block.line, f"{found}; export them in UTC, TAI, GPS, TT or TDB") from None


def _times(
    block: WrittenSegment, origin: np.ndarray | None, lead: np.ndarray
) -> tuple[np.ndarray, np.ndarray, tuple[float, float]]:
    """The instant of t = 0, by default the first segment's, and from it the times of the rows and the usable span."""
    utc = _scale(block) == "UTC"
    rows = [Entry(row.line, row.time) for row in block.rows]
    start, stop = (block.metadata.get(key, row) for key, row in zip(_USABLE, (rows[0], rows[-1]), strict=True))
    lines, texts = zip(*rows, start, stop, strict=True)
    with rows_on(lines):
        instants = dates.instants(texts, utc) - lead
    if origin is None:
        origin = np.array(max(instants[0].tolist(), instants[-2].tolist()))
    *times, first, last = dates.since(origin, instants).tolist()
    if times[0] <= times[-1] and max(first, times[0]) > min(last, times[-1]):
        raise at_line(start.line, "none of this segment's rows lie within its USEABLE times; correct them")
    return origin, np.array(times), (first, last)
