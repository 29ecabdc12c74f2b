"""An orbit between the rows of one segment: a coast from the row before, corrected to meet the row after.

Gravity does most of the work, so two rows are enough, rows may be uneven, and a burn disturbs only its own rows.
A spline through all the rows takes over where it is plainly better, as for sparse rows near the Moon.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import BSpline, PchipInterpolator, make_interp_spline

from jaxacs.core.geometry.geodesy import EARTH_RADIUS
from jaxacs.files.ephemerides.frames import Frame
from jaxacs.truth.orbit import EARTH_J2, EARTH_MU

SPLINE_DEGREE = 7
_ROWS_AT_ONCE = 2**14
# Long enough that the rounding of velocities is not taken for thrust.
_THRUST_SECONDS = 30.0


class StateSegment(NamedTuple):
    """Rows of position and velocity in SI units. Those outside the `usable` dates only shape the others."""

    dates: np.ndarray
    states: np.ndarray
    lines: Sequence[int]
    frame: Frame
    usable: tuple[float, float] = (-np.inf, np.inf)


class Arc:
    """Through two or more states, at increasing times."""

    def __init__(self, times: np.ndarray, states: np.ndarray) -> None:
        self.times, self.states, self.intervals = times, states, np.diff(times)
        # A design tool's orbit may be a plain ellipse, which J₂ would only spoil.
        misses = {j2: states[1:] - _coasted(states[:-1], self.intervals, j2) for j2 in (EARTH_J2, 0.0)}
        self._j2 = min(misses, key=lambda j2: np.median(np.linalg.norm(misses[j2][:, :3], axis=1)))
        position_miss, self._velocity_miss = np.hsplit(misses[self._j2], 2)
        # What a steady thrust between the two rows would not explain.
        self._defect = position_miss - self._velocity_miss * self.intervals[:, None] / 2
        # Velocities are interpolated apart, since the slope between close rows is mostly their positions' rounding.
        self._delta_v = PchipInterpolator(times, np.cumsum([np.zeros(3), *self._velocity_miss], axis=0))
        self._spline = self._better_spline()

    def at(self, times: np.ndarray) -> np.ndarray:
        """Beyond either end it goes on under gravity, and whatever else was acting there."""
        nearest = np.clip(times, self.times[0], self.times[-1])
        states = self._corrected_coast(nearest) if self._spline is None else self._spline(nearest)
        if (beyond := times != nearest).any():
            ends, seconds = nearest[beyond], (times - nearest)[beyond]
            inside = np.clip(ends - np.sign(seconds) * _THRUST_SECONDS, self.times[0], self.times[-1])
            gained = (self._delta_v(ends) - self._delta_v(inside)) * (seconds / (ends - inside))[:, None]
            pushed = np.hstack([gained * seconds[:, None] / 2, gained])
            states[beyond] = _coasted(states[beyond], seconds, self._j2) + pushed
        return states

    def uncertainties(self) -> np.ndarray:
        """For each pair of rows, about how far off the position may be between them."""
        intervals = self.intervals
        # A velocity that is off by δ moves the curve by δh/4, and makes the acceleration jump by 12δ/h at each row.
        by_defect = np.linalg.norm(self._defect, axis=1) / 4
        if len(intervals) == 1:
            return by_defect
        thrust, bend = self._velocity_miss / intervals[:, None], 6 * self._defect / intervals[:, None] ** 2
        jumps = np.linalg.norm((thrust + bend)[1:] - (thrust - bend)[:-1], axis=1)
        by_jumps = np.fmax(np.append(jumps, 0), np.append(0, jumps)) * intervals**2 / 48
        # An impulse that the neighbours do not share may have come at any time, and is then off by Δv·h/8.
        sizes = np.pad(np.linalg.norm(thrust, axis=1), 1)
        by_impulse = (sizes[1:-1] - np.fmax(sizes[:-2], sizes[2:])) * intervals**2 / 8
        return np.fmax(np.fmin(by_defect, by_jumps), by_impulse)

    def _better_spline(self) -> BSpline | None:
        """One that is ten times nearer to a spline of a higher degree than to the coast, halfway between rows."""
        if len(self.times) <= SPLINE_DEGREE + 2:
            return None
        spline, finer = (make_interp_spline(self.times, self.states, k) for k in (SPLINE_DEGREE, SPLINE_DEGREE + 2))
        halfway = self.times[:-1] + self.intervals / 2
        to_finer, to_coast = (
            np.linalg.norm((spline(halfway) - other(halfway))[:, :3], axis=1).max()
            for other in (finer, self._corrected_coast)
        )
        return spline if 10 * to_finer < to_coast else None

    def _corrected_coast(self, times: np.ndarray) -> np.ndarray:
        row = np.searchsorted(self.times[:-1], times, side="right") - 1
        seconds = times - self.times[row]
        share = (seconds / self.intervals[row])[:, None]
        moved = self._velocity_miss[row] * seconds[:, None] * share / 2 + self._defect[row] * share**2 * (3 - 2 * share)
        gained = self._delta_v(times) - self._delta_v(self.times[row])
        return _coasted(self.states[row], seconds, self._j2) + np.hstack([moved, gained])


def _coasted(states: np.ndarray, seconds: np.ndarray, j2: float) -> np.ndarray:
    """Each state, its own number of seconds later."""
    pieces = [slice(row, row + _ROWS_AT_ONCE) for row in range(0, len(states), _ROWS_AT_ONCE)]
    return np.concatenate([_integrated(states[piece], seconds[piece], j2) for piece in pieces])


def _integrated(states: np.ndarray, seconds: np.ndarray, j2: float) -> np.ndarray:
    """As one system, in which each row's time runs from 0 to 1."""

    def slopes(_: float, flat: np.ndarray) -> np.ndarray:
        position, velocity = np.hsplit(flat.reshape(-1, 6), 2)
        return (np.hstack([velocity, _gravity(position, j2)]) * seconds[:, None]).ravel()

    solution = solve_ivp(slopes, (0, 1), states.ravel(), "DOP853", [1], first_step=1, rtol=1e-11, atol=1e-6)
    return solution.y.reshape(-1, 6)


def _gravity(position: np.ndarray, j2: float) -> np.ndarray:
    # A faulty row may lead through the Earth's centre, where the solver would stall.
    radius = np.fmax(np.linalg.norm(position, axis=1, keepdims=True), EARTH_RADIUS / 2)
    oblateness = 1.5 * j2 * (EARTH_RADIUS / radius) ** 2 * ([1, 1, 3] - 5 * (position[:, 2:] / radius) ** 2)
    return -EARTH_MU * position / radius**3 * (1 + oblateness)
