"""The ephemerides that `jaxacs sim` is asked for."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxacs.core.errors import InputError, located, unknown
from jaxacs.core.timing.dates import written
from jaxacs.files.ephemerides.writing import write_aem, write_stk
from jaxacs.files.time import dates
from jaxacs.simulation.results import Trajectory
from jaxacs.simulation.scenario import Scenario
from jaxacs.simulation.settings import Simulation

_FORMATS = {"aem": (".aem", write_aem), "stk": (".a", write_stk)}
_DEFAULT_EPOCH = "2000-01-01T12:00:00Z"


class Export(NamedTuple):
    formats: list[str]
    epoch: str

    @staticmethod
    def of(formats: Iterable[str], epoch: str | None, simulation: Simulation) -> Export:
        """From the command line's words, which are checked before anything flies."""
        export = Export(list(dict.fromkeys(map(str.lower, formats))), _DEFAULT_EPOCH if epoch is None else epoch)
        for name in export.formats:
            if name not in _FORMATS:
                raise unknown("format", name, _FORMATS, "--ephemeris")
        if epoch is not None:
            with located("--epoch"):
                if not export.formats:
                    raise InputError("it dates only an AEM or an STK file; add --ephemeris aem or --ephemeris stk")
                if simulation.epoch is not None:
                    raise InputError("the scenario has an epoch of its own; leave this out, or --set simulation.epoch")
                next(dates.calendar(epoch, np.array([0, simulation.duration])))
        return export

    def dated(self, scenario: Scenario) -> Export:
        """With the epoch that was flown, if there is one."""
        epoch = scenario.actual().simulation.epoch
        return self if epoch is None else self._replace(epoch=written(epoch, "microseconds"))

    def names(self, controllers: Sequence[str]) -> list[str]:
        """Of the files that it writes."""
        return [stem + _FORMATS[name][0] for stem in _stems(controllers) for name in self.formats]

    def write(self, flights: Sequence[Trajectory], file: Callable[[str], Path]) -> None:
        """`file` gives the path for a name."""
        if not self.formats:
            return
        for flight, stem in zip(flights, _stems([flight.controller for flight in flights]), strict=True):
            end = float(flight.failure_time) - flight.control_period / 2 if flight.status == "diverged" else np.inf
            sound = flight.time < max(end, flight.control_period / 2)
            times, quaternions = flight.time[sound], np.asarray(flight.quaternion)[sound]
            for suffix, write in map(_FORMATS.__getitem__, self.formats):
                write(file(stem + suffix), flight.controller, self.epoch, times, quaternions)


def _stems(controllers: Sequence[str]) -> list[str]:
    """Names that are safe and distinct on any file system."""
    if len(controllers) == 1:
        return ["attitude"]
    safe = [re.sub(r"[^\w-]", "_", name)[:50] for name in controllers]
    distinct = len(set(map(str.casefold, safe))) == len(safe)
    return [f"attitude-{name}" if distinct else f"attitude-{number}-{name}" for number, name in enumerate(safe, 1)]
