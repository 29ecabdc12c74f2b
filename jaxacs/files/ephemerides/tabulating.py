"""From the segments of an orbit ephemeris to the table that is flown. No interpolation crosses a segment's end."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from jaxacs.core.errors import InputError
from jaxacs.core.geometry.geodesy import EARTH_RADIUS
from jaxacs.core.timing.dates import DAY, new_year, written
from jaxacs.files.ephemerides import MAX_SEGMENTS, at_line
from jaxacs.files.ephemerides.arcs import Arc, StateSegment
from jaxacs.files.input_warnings import add_warning
from jaxacs.files.time import dates
from jaxacs.simulation.calendar import FIRST_YEAR, LAST_YEAR, MAX_TLE_DAYS
from jaxacs.truth.orbit import EARTH_MU
from jaxacs.truth.sky.interpolation import POINTS, STEP, Segments
from jaxacs.truth.sky.tracks import SegmentedTrack

_DOUBTFUL_METRES = 50
_WRONG_METRES = 10_000
# Past the Sun–Earth libration points, but short of a low orbit whose metres were taken for kilometres.
_FARTHEST = 5e9
_FASTEST = 1e5
# More than any engine gives, so a faster change of velocity is an impulse.
_MOST_ACCELERATION = 100.0
_MOST_TURN = math.pi / 2
# A gap is coasted across only if it is this short, in seconds.
_LONGEST_GAP = 600.0
# Its two sides must then agree this well.
_GAP_METRES = 10.0
# A shorter one is only the rounding of dates.
_LEAST_GAP = 0.01
_NEW_SEGMENT = "begin a new segment at each manoeuvre"


@dataclass
class _Span:
    """An arc, and the times between which it is flown."""

    arc: Arc
    lines: Sequence[int]
    earth_fixed: bool
    start: float
    stop: float


class _Doubt(NamedTuple):
    """How far off the position may be at a line of the file, with the cause and the remedy."""

    metres: float
    line: int
    message: str


def tabulated(segments: Sequence[StateSegment]) -> SegmentedTrack:
    for segment in segments:
        _check(segment)
    origin = segments[0].dates[0]
    spans = list(itertools.islice((span for one in segments for span in _spans(one, origin)), MAX_SEGMENTS + 1))
    if not spans:
        raise at_line(segments[0].lines[0], "no segment has two usable rows at different times; add more")
    if len(spans) > MAX_SEGMENTS:
        raise InputError(f"its jumps cut it into more than {MAX_SEGMENTS:,} segments, which is the limit; split it")
    for earlier, later in itertools.pairwise(spans):
        if later.start <= earlier.start or later.stop < earlier.stop:
            found = f"this segment runs from {written(origin + later.start)} to {written(origin + later.stop)}"
            before = f"the one before from {written(origin + earlier.start)} to {written(origin + earlier.stop)}"
            raise at_line(later.lines[0], f"{found}, and {before}; put them in order, and remove any that repeats")
    if (days := (spans[-1].stop - spans[0].start) / DAY) > MAX_TLE_DAYS:
        raise _too_long(days)
    for earlier, later in itertools.pairwise(spans):
        _join(earlier, later)
    _remark_on_steps(spans)
    return _track(spans, origin)


def _check(segment: StateSegment) -> None:
    times, states, lines, *_ = segment
    if (backwards := np.diff(times) < 0).any():
        raise at_line(lines[int(backwards.argmax()) + 1], "this row is no later than the one before; sort them by time")
    if (days := (times[-1] - times[0]) / DAY) > MAX_TLE_DAYS:
        raise _too_long(days)
    if times[-1] < new_year(FIRST_YEAR) or times[0] >= new_year(LAST_YEAR):
        raise at_line(lines[0], f"this row is at {written(times[0])}; give dates from {FIRST_YEAR} to {LAST_YEAR - 1}")
    first, last = (dates.instant_of(date)[0] - math.floor(date) for date in times[[0, -1]].tolist())
    if first != last:
        raise at_line(lines[0], "this segment spans a leap second; export the part before it, or the part after")
    radii, speeds = _sizes(states)
    if (wrong := (radii <= EARTH_RADIUS) | (radii > _FARTHEST) | (speeds > _FASTEST)).any():
        row = int(wrong.argmax())
        found = f"this state is {radii[row] / 1e3:,.0f} km from the Earth's centre, at {speeds[row] / 1e3:,.4g} km/s"
        limits = f"above the ground, within {_FARTHEST / 1e3:,.0f} km and below {_FASTEST / 1e3:g} km/s"
        raise at_line(lines[row], f"{found}; check its units, and give states {limits}")


def _sizes(states: np.ndarray) -> np.ndarray:
    """The length of each position, and of each velocity."""
    return np.linalg.norm(states.reshape(-1, 2, 3), axis=2).T


def _too_long(days: float) -> InputError:
    return InputError(f"it spans {days:,.0f} days; the limit is {MAX_TLE_DAYS}, so export fewer")


def _spans(segment: StateSegment, origin: float) -> Iterator[_Span]:
    """Cut wherever the state jumps, as it does in two rows of one time."""
    times, states = segment.dates - origin, segment.frame.to_gcrf(segment.states, segment.dates)
    is_jump = np.linalg.norm(np.diff(states[:, 3:], axis=0), axis=1) >= _MOST_ACCELERATION * np.diff(times)
    for first, end in itertools.pairwise([0, *(np.flatnonzero(is_jump) + 1).tolist(), len(times)]):
        start, stop = max(times[first], segment.usable[0] - origin), min(times[end - 1], segment.usable[1] - origin)
        if start < stop:
            rows = slice(first, end)
            _require_close_rows(times[rows], states[rows], segment.lines[rows])
            yield _Span(Arc(times[rows], states[rows]), segment.lines[rows], segment.frame.is_earth_fixed, start, stop)


def _require_close_rows(times: np.ndarray, states: np.ndarray, lines: Sequence[int]) -> None:
    rates, intervals = np.sqrt(EARTH_MU / np.linalg.norm(states[:, :3], axis=1) ** 3), np.diff(times)
    if (wrong := np.fmax(rates[1:], rates[:-1]) * intervals > _MOST_TURN).any():
        found = (
            f"the next row is {intervals[int(wrong.argmax())]:,.0f} s later, over a quarter of an orbit at this height"
        )
        raise at_line(lines[int(wrong.argmax())], f"{found}; export rows closer together, or begin a new segment there")


def _join(earlier: _Span, later: _Span) -> None:
    """Where they overlap the later one holds. Across a gap each goes on until they meet, if they surely do."""
    gap = later.start - earlier.stop
    if gap < _LEAST_GAP:
        earlier.stop = later.start
    elif gap <= _LONGEST_GAP:
        times = np.linspace(earlier.stop, later.start, 601)
        distances, speeds = _sizes(later.arc.at(times) - earlier.arc.at(times))
        meeting = distances.argmin()
        # A step in position alone is a new estimate of the orbit. A step in velocity is a burn of unknown length.
        apart = min(distances[meeting], speeds[meeting] * gap)
        by_burn = speeds[meeting] * min(times[meeting] - earlier.stop, later.start - times[meeting]) / 4
        if apart + by_burn <= _GAP_METRES:
            earlier.stop = later.start = float(times[meeting])


def _remark_on_steps(spans: Sequence[_Span]) -> None:
    """At the first that is too long to be a new estimate of the same orbit."""
    for earlier, later in itertools.pairwise(spans):
        if earlier.stop == later.start:
            then = np.array([later.start])
            if (metres := _sizes(later.arc.at(then) - earlier.arc.at(then))[0, 0]) > _WRONG_METRES:
                found = f"this segment starts {metres / 1e3:,.0f} km from the one before, and the flight jumps so"
                add_warning(f"line {later.lines[0]}: {found}; check the frame and the time system of each")
                return


def _track(spans: Sequence[_Span], origin: float) -> SegmentedTrack:
    grids = [_grid(span) for span in spans]
    tables = [span.arc.at(grid) for span, grid in zip(spans, grids, strict=True)]
    _report(max(*map(_between_rows, spans), *map(_at_rows, spans, grids, tables)))
    start = spans[0].start
    ends = np.array([(span.start, span.stop) for span in spans]) - start
    layout = Segments(
        boundaries=(ends[:-1, 1] + ends[1:, 0]) / 2,
        origins=np.array([grid[0] for grid in grids]) - start,
        steps=np.array([(grid[-1] - grid[0]) / (len(grid) - 1) for grid in grids]),
        offsets=np.cumsum([0, *map(len, grids)], dtype=np.int32),
    )
    earth_fixed = np.array([span.earth_fixed for span in spans])
    rows = np.concatenate(tables)
    return SegmentedTrack(np.float64(origin + start), ends, layout, rows, earth_fixed if earth_fixed.any() else None)


def _grid(span: _Span) -> np.ndarray:
    """A short segment is drawn out: a flight's table reaches past it, where a quintic of close rows would run wild."""
    spare = max((POINTS - 1) * STEP - (span.stop - span.start), 0) / 2
    count = max(math.ceil((span.stop - span.start) / STEP) + 1, POINTS)
    return np.linspace(span.start - spare, span.stop + spare, count)


def _between_rows(span: _Span) -> _Doubt:
    times = span.arc.times
    errors = span.arc.uncertainties() * ((times[1:] > span.start) & (times[:-1] < span.stop))
    found = f"its velocity and the positions around it disagree by about {errors.max():,.0f} m between rows"
    return _Doubt(
        errors.max(), span.lines[int(errors.argmax())], f"{found}; export rows closer together, and {_NEW_SEGMENT}"
    )


def _at_rows(span: _Span, grid: np.ndarray, table: np.ndarray) -> _Doubt:
    times, positions = span.arc.times, span.arc.states[:, :3]
    flown = make_interp_spline(grid, table[:, :3], POINTS - 1)(np.clip(times, span.start, span.stop))
    errors = np.linalg.norm(flown - positions, axis=1) * ((times >= span.start) & (times <= span.stop))
    found = f"the orbit is flown from rows up to {STEP:g} s apart, which miss this one by {errors.max():,.0f} m"
    return _Doubt(errors.max(), span.lines[int(errors.argmax())], f"{found}; correct the row, or {_NEW_SEGMENT}")


def _report(worst: _Doubt) -> None:
    if worst.metres > _WRONG_METRES:
        raise at_line(worst.line, worst.message)
    if worst.metres > _DOUBTFUL_METRES:
        add_warning(f"line {worst.line}: {worst.message}")
