"""Orbits that are worked out on the host and flown from a table: by SGP4, or from another tool's ephemeris."""

import datetime
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.geometry.geodesy import EARTH_RADIUS
from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.numerics import Scalar
from jaxacs.core.timing.dates import DAY, seconds_of
from jaxacs.truth.sky.earth import earth_frame, teme_frame
from jaxacs.truth.sky.interpolation import POINTS, STEP, Segments, interpolated

REACH = 600.0
"""For how many seconds beyond its ends a track still gives a state, for the rows that surround a flight."""

_SGP4_ORIGIN = seconds_of(datetime.date(1949, 12, 31))
# SGP4 itself goes on to the ground, and can come back up from it.
_REENTRY = EARTH_RADIUS + 80e3
_ROWS_AT_ONCE = 2**15


class Track(NamedTuple):
    """Rows of position and velocity, `step` seconds apart from the date `start`."""

    start: Any
    step: Any
    rows: Any

    @property
    def end(self) -> Any:
        return self.start + self.step * (len(self.rows) - 1)

    def state(self, epoch: Scalar, time: Scalar) -> tuple[Vec3, Vec3]:
        """`time` seconds after `epoch`. Off the table it is NaN, so that a flight there fails."""
        elapsed = epoch - self.start + time
        halves = [interpolated(half, elapsed / self.step) for half in (self.rows[:, :3], self.rows[:, 3:])]
        known = (elapsed >= -REACH) & (epoch + time <= self.end + REACH)
        position, velocity = (Vec3.from_array(jnp.where(known, half, jnp.nan)) for half in halves)
        return position, velocity


class SegmentedTrack(NamedTuple):
    """Another tool's ephemeris. Its times count from the date `start`.

    `spans` has the first and the last time of each segment. A segment that was `earth_fixed` is turned into GCRF as if
    UT1 were UTC; that is None if none was.
    """

    start: Any
    spans: Any
    segments: Segments
    rows: Any
    earth_fixed: Any

    @property
    def end(self) -> Any:
        return self.start + self.spans[-1, 1]

    @property
    def gaps(self) -> np.ndarray:
        """The first and the last date of each stretch for which it has no states."""
        between = np.column_stack([self.spans[:-1, 1], self.spans[1:, 0]])
        return self.start + between[between[:, 0] < between[:, 1]]

    def states_flown(self, epoch: Any, duration: float) -> np.ndarray:
        """On the host: at the ends of a flight and of each segment in it, and at least every `STEP` between."""
        from scipy.interpolate import make_interp_spline

        _, origins, steps, offsets = self.segments
        elapsed, pieces = epoch - self.start, []
        for segment, (begin, end) in enumerate(np.clip(self.spans, elapsed, elapsed + duration)):
            if begin < end:
                times = np.linspace(begin, end, math.ceil((end - begin) / STEP) + 1)
                places = (times - origins[segment]) / steps[segment]
                rows = self.rows[offsets[segment] : offsets[segment + 1]]
                near = np.arange(max(int(places[0]) - POINTS, 0), min(int(places[-1]) + POINTS, len(rows)))
                pieces.append(make_interp_spline(near, rows[near], POINTS - 1)(places))
        return np.concatenate(pieces) if pieces else self.rows[:1]

    def state(self, epoch: Scalar, time: Scalar, ut1_offset: Scalar, segment: jax.Array | None) -> tuple[Vec3, Vec3]:
        """`time` seconds after `epoch`, on the segment that holds then or on the one given. Far from that it is NaN."""
        elapsed = epoch - self.start + time
        segment = self.segments.at(elapsed) if segment is None else segment
        first, last = jnp.asarray(self.spans)[segment]
        known = (elapsed >= first - REACH) & (elapsed <= last + REACH)
        state = jnp.where(known, self.segments.interpolated(self.rows, elapsed, segment), jnp.nan)
        position, velocity = Vec3.from_array(state[:3]), Vec3.from_array(state[3:])
        if self.earth_fixed is None:
            return position, velocity
        offset = jnp.where(jnp.asarray(self.earth_fixed)[segment], ut1_offset, 0.0)
        turn = earth_frame(epoch + time, offset) @ earth_frame(epoch + time, 0.0).conjugate()
        return turn.to_reference(position), turn.to_reference(velocity)


class ElementSet(NamedTuple):
    """The mean elements of a TLE or an OMM, in SI units but for B*, which is in inverse Earth radii."""

    epoch: Any
    bstar: Any
    eccentricity: Any
    arg_periapsis: Any
    inclination: Any
    mean_anomaly: Any
    mean_motion: Any
    raan: Any

    def track(self, first: float, last: float) -> Track:
        """Between two dates. Its rows fall on whole steps from the epoch, so their values never depend on its span."""
        skipped = math.floor((first - self.epoch) / STEP)
        elapsed = (skipped + np.arange(math.ceil((last - first) / STEP) + 2)) * STEP
        rows = np.empty((len(elapsed), 6))
        for row in range(0, len(rows), _ROWS_AT_ONCE):
            piece = slice(row, row + _ROWS_AT_ONCE)
            rows[piece] = from_teme(self._states(elapsed[piece]), self.epoch + elapsed[piece])
        return Track(np.float64(self.epoch + elapsed[0]), np.float64(STEP), rows)

    def decay(self, date: float) -> float | None:
        """The first date, on the way from its epoch to this one, at which SGP4 has no orbit to give."""
        elapsed = np.linspace(0, date - self.epoch, 2 + round(abs(date - self.epoch) / (5 * STEP)))
        flying = np.linalg.norm(self._states(elapsed)[:, :3], axis=1) > _REENTRY
        return None if flying.all() else float(self.epoch + elapsed[flying.argmin()])

    def _states(self, elapsed: np.ndarray) -> np.ndarray:
        """In TEME, and NaN where SGP4 fails."""
        from sgp4.api import WGS72, Satrec

        epoch, bstar, *shape, mean_motion, raan = map(float, self)
        model: Any = Satrec()
        model.sgp4init(WGS72, "i", 0, (epoch - _SGP4_ORIGIN) / DAY, bstar, 0.0, 0.0, *shape, mean_motion * 60, raan)
        errors, *states = model.sgp4_array(np.full_like(elapsed, model.jdsatepoch), model.jdsatepochF + elapsed / DAY)
        return np.where(errors[:, None], np.nan, np.hstack(states) * 1e3)


def from_teme(states: np.ndarray, dates: Any) -> np.ndarray:
    """Rows of position and velocity, turned into GCRF."""
    return turned(states, teme_frame(dates))


def turned(states: np.ndarray, frame: Quaternion) -> np.ndarray:
    return np.hstack([frame.to_reference(Vec3.from_array(half)).to_array() for half in np.hsplit(states, 2)])
