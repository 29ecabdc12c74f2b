"""How far the model is from each sample of each window, and how that changes with the unknowns."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxacs.engine import Engine
from jaxacs.studies.identification.experiment import Experiment
from jaxacs.studies.identification.replay import (
    START_RATE,
    UNMODELLED_TORQUE,
    InputHistory,
    own_unknowns,
    replay_and_slope,
)
from jaxacs.studies.identification.smoothing import smoother
from jaxacs.studies.identification.unknowns import Unknowns
from jaxacs.studies.identification.windows import TelemetryWindows
from jaxacs.studies.telemetry import ATTITUDE, RATE
from jaxacs.studies.telemetry.attitudes import attitudes_at
from jaxacs.studies.telemetry.series import Series

_NUDGE_OF_DELAY = 1e-4


class Linearised(NamedTuple):
    """Model less measurement, by window and sample, and its slopes along the shared unknowns and the window's own."""

    residuals: np.ndarray
    shared: np.ndarray
    own: np.ndarray


class LeastSquares:
    """A point holds the coordinates of the `unknowns`, then the delay of each of the `late` files, in rows."""

    def __init__(self, setting: Experiment, unknowns: Unknowns, windows: TelemetryWindows, engine: Engine) -> None:
        self.setting, self.unknowns, self.windows = setting, unknowns, windows
        recorded, roles = setting.recorded, setting.roles
        self._smoothers = {setting.drives[name]: smoother(recorded[setting.drives[name]]) for name in roles.prescribed}
        self.recorded, self.row = self._smoothed(lambda series: series.values), recorded[RATE[0]].period
        # The rates keep the time. Anything else may be stamped late, even in the same file.
        self.late = list(dict.fromkeys(map(self._stream, (*setting.drives.values(), *roles.observed[len(RATE) :]))))
        self.size = unknowns.size + len(self.late)
        self.period = setting.vehicle.simulation.control_period
        self.grid = (windows.first[:, None] + np.arange(windows.periods + 1)) * self.period
        self.attitude = np.tile([1.0, 0, 0, 0], (len(self.grid), 1))
        if setting.vehicle.orbit is not None and ATTITUDE[0] in recorded:
            self.attitude = attitudes_at(recorded, self.grid[:, 0])
        rows = self._rows(np.zeros(self.size), self.first_guess())
        shared = (setting.vehicle, unknowns)
        self._runner = engine.bind(replay_and_slope, shared, (*rows, rows[1]), len(self.grid), roles=roles)

    def first_guess(self) -> np.ndarray:
        """Each window's own unknowns, as the telemetry gives them."""
        vehicle, roles, start = self.setting.vehicle, self.setting.roles, self.windows.time[:, 0]
        own = np.zeros((len(start), own_unknowns(vehicle, roles)))
        own[:, START_RATE] = np.transpose([self.recorded[name].at(start) for name in RATE])
        for column, name in enumerate(roles.free, UNMODELLED_TORQUE.stop):
            state = vehicle.actuators[name].state_column
            series = self.recorded.get(f"{name}.{state}")
            own[:, column] = series.at(start) if series else vehicle.get(f"actuators.{name}.initial_{state}")
        return own

    def delays(self, point: np.ndarray) -> dict[str, float]:
        """By how many seconds each stream's times are later than the rates'."""
        return dict(zip(self.late, (point[self.unknowns.size :] * self.row).tolist(), strict=True))

    def delays_of_observed(self, point: np.ndarray) -> np.ndarray:
        delays = self.delays(point)
        return np.array([0 if name in RATE else delays[self._stream(name)] for name in self.setting.roles.observed])

    def trusted(self, point: np.ndarray) -> np.ndarray:
        """The samples at whose time every prescribed wheel speed is known."""
        delays, trusted = self.delays(point), self.windows.real.copy()
        for drive in (self.setting.drives[name] for name in self.setting.roles.prescribed):
            trusted &= self.recorded[drive].covers(self.windows.time + delays[self._stream(drive)])
        return trusted

    def shaken(self, rng: np.random.Generator) -> LeastSquares:
        """The same, with as much noise again on what leads the model."""
        shaken = copy.copy(self)
        shaken.recorded = self._smoothed(lambda series: rng.normal(series.values, series.noise))
        return shaken

    def flown(self, point: np.ndarray, own: np.ndarray) -> np.ndarray:
        """The observed quantities by window, period and quantity."""
        rows = self._rows(point, own)
        return self._runner((*rows, tuple(map(np.zeros_like, rows[1]))))[0]

    def residuals(self, point: np.ndarray, own: np.ndarray) -> np.ndarray:
        return self._sampled(self.flown(point, own), self._stencil(point)) - self.windows.value

    def linearised(self, point: np.ndarray, own: np.ndarray) -> Linearised:
        rows, stencil, count = self._rows(point, own), self._stencil(point), self.unknowns.size
        slopes = []
        for direction in np.eye(count + own.shape[1]):
            along = tuple(np.split(np.tile(direction, (len(own), 1)), [count], axis=1))
            slopes.append(self._sampled(self._runner((*rows, along))[1], stencil))
        residuals = self.residuals(point, own)
        nudges = _NUDGE_OF_DELAY * np.eye(self.size)[count:]
        by_delay = [(self.residuals(point + nudge, own) - residuals) / _NUDGE_OF_DELAY for nudge in nudges]
        return Linearised(residuals, np.stack([*slopes[:count], *by_delay], -1), np.stack(slopes[count:], -1))

    def _smoothed(self, values_of: Callable[[Series], np.ndarray]) -> dict[str, Series]:
        recorded = dict(self.setting.recorded)
        for name, matrix in self._smoothers.items():
            recorded[name] = replace(recorded[name], values=matrix @ values_of(recorded[name]))
        return recorded

    def _stream(self, quantity: str) -> str:
        source = self.setting.recorded[quantity].source
        return f"{source} (commands)" if quantity.endswith(".command") else source

    def _rows(self, point: np.ndarray, own: np.ndarray) -> tuple[InputHistory, tuple[np.ndarray, np.ndarray]]:
        delays, starts = self.delays(point), {}
        commands = {name: np.zeros_like(self.grid[:, 1:]) for name in self.setting.vehicle.actuators}
        for name, drive in self.setting.drives.items():
            series, times = self.recorded[drive], self.grid + delays[self._stream(drive)]
            if name in self.setting.roles.prescribed:
                course = series.at(times)
                starts[name], commands[name] = course[:, 0], np.diff(course) / self.period
            else:
                commands[name] = series.mean_between(times)
        numbers = self.windows.first[:, None] + np.arange(self.windows.periods, dtype=np.int32)
        history = InputHistory(self.attitude, starts, numbers, commands)
        return history, (np.tile(point[: self.unknowns.size], (len(own), 1)), own)

    def _stencil(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The four periods about each sample, and their weights in a cubic through them."""
        late = self.delays_of_observed(point)[self.windows.quantity]
        place = (self.windows.time - late - self.grid[:, :1]) / self.period
        first = np.clip(np.floor(place).astype(int) - 1, 0, self.windows.periods - 4)
        a, b, c, d = (place - first - k for k in range(4))
        weights = np.stack([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6], axis=-1)
        return first[..., None] + np.arange(4), weights

    def _sampled(self, flown: np.ndarray, stencil: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        periods, weights = stencil
        near = flown[np.arange(len(flown))[:, None, None], periods, self.windows.quantity[..., None]]
        return np.einsum("wsk,wsk->ws", near, weights)
