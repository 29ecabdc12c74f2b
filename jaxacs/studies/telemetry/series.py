"""One recorded quantity, at its own times: its gaps, its spikes, its noise and its values between samples."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

GAP = 1.5
"""An interval this many times the usual one is a gap."""

# A spike stands out this many times more than its neighbours do without it.
_OVER_NEIGHBOURS = 4
# It also stands out this many times more than the noise does.
_OVER_NOISE = 6
_WITHIN_SIGMA = 0.6827


@dataclass(frozen=True, eq=False)
class Series:
    """Values in SI at increasing times, from the table `source` of `[telemetry]`. `spikes` have been taken out."""

    time: np.ndarray
    values: np.ndarray
    source: str = ""
    spikes: int = 0

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def period(self) -> float:
        return float(np.median(np.diff(self.time)))

    @property
    def noise(self) -> float:
        """The standard deviation of white noise that would be as rough. Smooth motion adds little to it."""
        if len(self) < 5:
            return 0.0
        time, values = (np.lib.stride_tricks.sliding_window_view(each, 5) for each in (self.time, self.values))
        weights = 1 / np.prod(time[:, :, None] - time[:, None, :] + np.eye(5), axis=2)  # of a fourth difference
        return float(np.quantile(abs((weights * values).sum(1)) / np.linalg.norm(weights, axis=1), _WITHIN_SIGMA))

    def only(self, kept: np.ndarray) -> Series:
        return replace(self, time=self.time[kept], values=self.values[kept])

    def at(self, times: np.ndarray) -> np.ndarray:
        """By a cubic spline, since straight lines would cut every peak short. It goes on for one period at each end."""
        return self._spline(np.clip(times, self.time[0] - self.period, self.time[-1] + self.period))

    def mean_between(self, times: np.ndarray) -> np.ndarray:
        """Between `times` along their last axis, of a quantity that holds from each sample until the next."""
        beyond = np.minimum(times - self.time[0], 0) * self.values[0]
        beyond += np.maximum(times - self.time[-1], 0) * self.values[-1]
        return np.diff(np.interp(times, self.time, self._integral) + beyond) / np.diff(times)

    def covers(self, times: np.ndarray, gap: float = GAP) -> np.ndarray:
        """Whether each time is next to a sample, or between two that are no more than `gap` periods apart."""
        later = np.clip(np.searchsorted(self.time, times), 1, len(self) - 1)
        since, until = times - self.time[later - 1], self.time[later] - times
        inside = (since >= 0) & (until >= 0) & (since + until <= gap * self.period)
        return inside | (np.minimum(abs(since), abs(until)) <= self.period / 4)

    def without_spikes(self) -> Series:
        """Less each single sample that leaves a smooth course and returns to it. A corner or a step is no spike."""
        if len(self) < 5:
            return self
        # Mirrored through the ends, so that the second and the last but one can be judged too.
        time, values = (np.pad(each, 2, "reflect", reflect_type="odd") for each in (self.time, self.values))
        rows = np.arange(len(self)) + 2

        def off_line(own: int, before: int, after: int) -> np.ndarray:
            share = (time[rows + own] - time[rows + before]) / (time[rows + after] - time[rows + before])
            return abs(values[rows + own] - (1 - share) * values[rows + before] - share * values[rows + after])

        height, neighbours = off_line(0, -1, 1), np.maximum(off_line(-1, -2, 1), off_line(1, -1, 2))
        spikes = (height > _OVER_NEIGHBOURS * neighbours) & (height > _OVER_NOISE * np.median(height))
        spikes &= height > 1e-9 * abs(values).max()
        return replace(self.only(~spikes), spikes=self.spikes + int(spikes.sum()))

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.time, self.values, bc_type="natural")

    @cached_property
    def _integral(self) -> np.ndarray:
        return np.append(0, np.cumsum(self.values[:-1] * np.diff(self.time)))
