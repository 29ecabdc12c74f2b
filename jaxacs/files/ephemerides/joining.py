"""From segments of rows to one spline. Each segment is interpolated on its own, as its rates may jump at its ends."""

from collections.abc import Sequence

import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.files.ephemerides import EphemerisSegment, at_line
from jaxacs.files.ephemerides.short_segments import filled_in
from jaxacs.files.input_warnings import add_warning
from jaxacs.flight.guidance.tabulated import AttitudeSpline

_LENGTH_TOLERANCE = 0.05
# In seconds. Times that differ by less than half of this count as the same.
_LEAST_INTERVAL = 1e-9
# In seconds. A time farther from zero than this is refused.
_LATEST = 1e12
_MOST_BEND_DEGREES = 0.1


def joined(segments: Sequence[EphemerisSegment], fill_in: bool) -> AttitudeSpline:
    """A gap between two segments is bridged by the shortest turn. Short segments get more rows if `fill_in`."""
    starts, pieces, gaps = [], [], []
    stop, last = -np.inf, None
    for segment in segments:
        _check(segment)
        times, coefficients, first, final = _usable_part(filled_in(segment) if fill_in else segment)
        if stop - times[0] >= _LEAST_INTERVAL / 2:
            found = f"this segment starts at {times[0]:.10g} s, before the previous one ends at {stop:.10g} s"
            raise at_line(segment.lines[0], f"{found}; sort them, and part their USEABLE times")
        sign = -1 if last is not None and last @ first < 0 else 1
        if last is not None and times[0] - stop >= _LEAST_INTERVAL / 2:
            starts.append([stop])
            pieces.append([[0 * last, 0 * last, (sign * first - last) / (times[0] - stop), last]])
            gaps.append(f"{stop:.10g} to {times[0]:.10g} s")
        starts.append(times[:-1])
        pieces.append(sign * coefficients)
        stop, last = times[-1], sign * final
    if not sum(map(len, pieces)):
        raise InputError('found one row; give at least two, or for a fixed attitude use type = "hold"')
    if gaps:
        others = f" and in {len(gaps) - 1} more gaps" if gaps[1:] else ""
        add_warning(
            f"its segments give no attitude from {gaps[0]}{others}; the reference takes the shortest way across"
        )
    return AttitudeSpline(np.concatenate([*starts, [stop]]), np.concatenate(pieces))


def _check(segment: EphemerisSegment) -> None:
    times, quaternions, lines, *_ = segment
    if (wrong := abs(times) > _LATEST).any():
        raise at_line(lines[int(wrong.argmax())], f"found {times[wrong.argmax()]:g} s; count the time from the start")
    if (wrong := np.diff(times) < _LEAST_INTERVAL / 2).any():
        row = int(wrong.argmax()) + 1
        found = f"found {times[row]:.10g} s after {times[row - 1]:.10g} s"
        raise at_line(lines[row], f"{found}; sort the rows by time, and give each time once")
    lengths = np.hypot.reduce(quaternions, axis=1)
    if (wrong := abs(lengths - 1) > _LENGTH_TOLERANCE).any():
        row = int(wrong.argmax())
        found = f"found {quaternions[row].tolist()}, of length {lengths[row]:.4g}"
        raise at_line(lines[row], f"{found}; give a unit quaternion, to within {_LENGTH_TOLERANCE:.0%}")


def _usable_part(segment: EphemerisSegment) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Its times and its cubics, and its quaternions at the two ends."""
    if len(segment.times) == 1:
        only = segment.quaternions[0] / np.linalg.norm(segment.quaternions[0])
        return segment.times, np.empty((0, 4, 4)), only, only
    spline = AttitudeSpline.through(segment.times, segment.quaternions)
    if segment.linear:
        _remark_on_bends(spline, segment.lines)
    start, stop = np.clip(segment.usable, segment.times[0], segment.times[-1])
    times = np.unique(np.clip(segment.times, start, stop))
    rows = np.searchsorted(segment.times[:-1], times, side="right") - 1
    cubic, square, linear, constant = np.moveaxis(spline.coefficients[rows], 1, 0)
    # Each cubic again, about its new start.
    shift = (times - segment.times[rows])[:, None]
    values = ((cubic * shift + square) * shift + linear) * shift + constant
    slopes = (3 * cubic * shift + 2 * square) * shift + linear
    return times, np.stack([cubic, 3 * cubic * shift + square, slopes, values], axis=1)[:-1], values[0], values[-1]


def _remark_on_bends(spline: AttitudeSpline, lines: Sequence[int]) -> None:
    pieces, spans = np.arange(len(spline.times) - 1), np.diff(spline.times)
    start, middle, end = (spline.piece(pieces, spans * share) for share in (0, 0.5, 1))
    bends = np.degrees(np.asarray(((start + end).normalised().conjugate() @ middle).angle()))
    if bends.max() > _MOST_BEND_DEGREES:
        add_warning(
            f"line {lines[int(bends.argmax())]}: the file is for linear interpolation, from which the spline departs "
            f"by {bends.max():.3g}° after this row; write rows closer together"
        )
