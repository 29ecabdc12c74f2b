"""Stability margins of the sampled loop, for one vehicle."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxacs.core.errors import InputError, RunError, unknown, warn_of
from jaxacs.core.numerics import is_concrete
from jaxacs.engine import Engine
from jaxacs.engine.transformed import over_cases
from jaxacs.flight.modes import modes_of
from jaxacs.simulation.flight import Flight
from jaxacs.simulation.plugins.errors import plugin_errors
from jaxacs.simulation.results import known_warnings
from jaxacs.simulation.scenario import Scenario
from jaxacs.synthesis.linear.law_on_target import LawOnTarget
from jaxacs.synthesis.linear.loop import HEALTHY, LinearLoop, in_mode
from jaxacs.synthesis.linear.omissions import generalities, omissions
from jaxacs.synthesis.linear.periodic import waves
from jaxacs.synthesis.linear.plant import TRACED, on_the_host
from jaxacs.synthesis.linear.system import System, frequency_grid
from jaxacs.synthesis.linear.timing import Timing
from jaxacs.synthesis.stability.figures import figures_of

_POINTS_PER_DECADE = 20
# Each step of that grid is cut in so many, so that a resonance is drawn as a curve.
_REFINEMENT = 4
# The frequency response starts this far below the lowest crossover.
_BELOW_CROSSOVER = 100
_UNKNOWN = np.broadcast_to(np.nan, 3)
_BESIDE = ("common_delay", "joint_disk", "joint_peak_s", "joint_peak_t", "disk", "peak_s", "peak_t")


class _Released(NamedTuple):
    stable: bool
    gain_low: np.ndarray
    gain_high: np.ndarray
    phase: np.ndarray
    delay: np.ndarray
    modulus: np.ndarray
    crossover: np.ndarray
    joint_modulus: float


class Margins(_Released):
    """How much the loop can bear at the demanded torque. An unstable one has no margins, so all are then NaN.

    With all three axes changed at once, which is what to trust on a coupled vehicle:

    - `common_delay` (s) is the least delay, the same on each, that makes it unstable.
    - `joint_disk` is the disk margin α, for a change of gain and phase that may differ from axis to axis.
    - `joint_peak_s` and `joint_peak_t` are ‖S‖∞ and ‖T‖∞, and `joint_modulus` is 1/‖S‖∞.

    With the loop broken about x, y or z, and the other two closed, each is an array of three:

    - It stays stable with that torque multiplied by any factor between `gain_low` and `gain_high`, turned by less
      than `phase` (rad), or late by less than `delay` (s). `crossover` (rad/s) is where the phase margin is.
    - `disk`, `peak_s`, `peak_t` and `modulus` are as above.
    - `response` has a column with the loop gain L of each, at the `frequencies` (rad/s).

    `left_out` names what the scenario holds and they do not account for, and `growth` is the fastest rate (1/s) at
    which any motion grows. It unpacks as `stable`, `gain_low`, `gain_high`, `phase`, `delay`, `modulus`, `crossover`
    and `joint_modulus`.
    """

    # These stay as they are here in one that is rebuilt from the tuple, as by `_replace`.
    common_delay: float = np.nan
    joint_disk: float = np.nan
    joint_peak_s: float = np.nan
    joint_peak_t: float = np.nan
    disk: np.ndarray = _UNKNOWN
    peak_s: np.ndarray = _UNKNOWN
    peak_t: np.ndarray = _UNKNOWN
    left_out: tuple[str, ...] = ()
    growth: float = np.nan
    _warned_of: tuple[str, ...] = ()
    _sensitivity: System
    _period: float

    @functools.cached_property
    def frequencies(self) -> np.ndarray:
        """Up to the Nyquist frequency, and closer together about each resonance of the closed or an open loop."""
        each = self._of_each_axis()
        samples, nyquist = len(each[0].d), np.pi / self._period
        systems = (self._sensitivity, *(alone.inverse() for alone in each))
        poles = np.log(np.concatenate([one.poles() for one in systems]) + 1e-300j)
        aliases = np.add.outer(poles, 2j * np.pi * np.arange(samples // 2 + 1)).ravel() / (samples * self._period)
        lowest = np.nanmin([*self.crossover, nyquist / (10 if self.stable else 100)]) / _BELOW_CROSSOVER
        grid = frequency_grid(lowest, nyquist, _POINTS_PER_DECADE, aliases)
        return np.interp(np.arange(_REFINEMENT * (len(grid) - 1) + 1) / _REFINEMENT, np.arange(len(grid)), grid)

    @functools.cached_property
    def response(self) -> np.ndarray:
        """If sensors are slower than the controller, it is what a sine sweep would measure at the sine's frequency."""
        each, angles = self._of_each_axis(), self.frequencies * self._period
        samples = len(each[0].d)
        sines, points = waves(angles, samples), np.exp(1j * samples * angles)
        columns = [np.einsum("fi,fij,fj->f", sines.conj(), alone.at(points), sines) for alone in each]
        return 1 / np.transpose(columns) - 1

    def _of_each_axis(self) -> list[System]:
        """S with the other loops closed. It has a channel for each sample of the cycle."""
        axes = len(self.phase)
        return [self._sensitivity.channels(slice(k, None, axes), slice(k, None, axes)) for k in range(axes)]

    def _asdict(self) -> dict[str, Any]:
        beside = {name: getattr(self, name) for name in _BESIDE}
        return {"stable": self.stable, **beside, **super()._asdict(), "left_out": self.left_out}

    def __repr__(self) -> str:
        return f"Margins({', '.join(f'{name}={value!r}' for name, value in self._asdict().items())})"


def margins(
    scenario: Scenario, controller: str | None = None, *, mode: str | None = None, fault: str | None = None
) -> Margins:
    """The margins of one controller, about the reference and with its sample and hold.

    The vehicle is that of `linearise`, seen through the sensors and the settled estimator. Whatever else may
    matter is warned of. A law that is not linear near zero error raises `RunError`.

    Args:
        scenario: From `load`, with any changes.
        controller: By default the first.
        mode: Which of its modes, if it has any.
        fault: Take the loop as it is after this one. By default it is healthy.
    """
    with plugin_errors(scenario):
        found = quiet_margins(scenario, controller, mode, fault)
    warn_of([*known_warnings(scenario), *margin_warnings(found)])
    return found


def margin_warnings(found: Margins) -> list[str]:
    return [f"the margins leave out: {'; '.join(found._warned_of)}"] if found._warned_of else []


def quiet_margins(
    scenario: Scenario, controller: str | None = None, mode: str | None = None, fault: str | None = None
) -> Margins:
    """`margins`, for a caller that gives the `margin_warnings` itself."""
    sensitivity, of_the_law = linearised(scenario, controller, mode, fault)
    found = margins_of(sensitivity, scenario.simulation.control_period)
    own = in_mode(scenario, scenario.controller_name(controller), mode)
    found._warned_of = (*of_the_law, *omissions(own, fault is not None))
    found.left_out = (*found._warned_of, *generalities(own))
    return found


def sensitivity_of(scenario: Scenario, controller: str | None = None, mode: str | None = None) -> System:
    return linearised(scenario, controller, mode)[0]


def linearised(
    scenario: Scenario, controller: str | None, mode: str | None, fault: str | None = None
) -> tuple[System, list[str]]:
    """S, and a phrase for each thing about the law that it leaves out. `RunError` says why a law has none."""
    if not is_concrete(scenario):
        raise InputError(TRACED)
    name, faults = scenario.controller_name(controller), list(scenario.faults)
    modes = modes_of(scenario.controllers[name])
    if modes and mode is None:
        raise RunError(f"it has modes, and margins are those of one law; name one of {', '.join(modes)} as the `mode`")
    for what, chosen, known in (("mode", mode, modes), ("fault", fault, faults)):
        if chosen is not None and chosen not in known:
            raise unknown(what, chosen, known, what)
    flight = Flight.of(scenario, name)._replace(library=None)
    number = np.int32(HEALTHY if fault is None else faults.index(fault)) if faults else None
    system, is_finite, is_linear, omitted = _now(_linear_loop, flight, number, timing=Timing.of(scenario), mode=mode)
    if not is_finite:
        raise RunError("it has no finite slope at zero error")
    if not is_linear:
        raise RunError("it is not linear near zero error")
    if not all(np.isfinite(matrix).all() for matrix in system):
        raise InputError("the vehicle's equations have no finite derivative")
    # Of a law with many weights, most are left as states that nothing reads.
    read = system.a.any(axis=0) | system.c.any(axis=0)
    reduced = System(system.a[read][:, read], system.b[read], system.c[:, read], system.d)
    return reduced, [phrase for phrase, is_omitted in omitted.items() if is_omitted]


def margins_of(sensitivity: System, period: float, axes: int = 3) -> Margins:
    """From S over a cycle of samples, each with a channel for so many `axes`."""
    figures = _now(figures_of, sensitivity, np.float64(period), axes=axes)
    if np.isnan(figures.growth) or (figures.stable and np.isnan([figures.common_delay, *figures.phase]).any()):
        raise RunError("the search for its poles or its crossovers did not converge")
    known = {name: np.where(figures.stable, value, np.nan)[()] for name, value in figures._asdict().items()}
    known |= {
        "stable": bool(figures.stable),
        "modulus": 1 / known["peak_s"],
        "joint_modulus": 1 / known["joint_peak_s"],
    }
    found = Margins._make(known[name] for name in Margins._fields)
    vars(found).update({name: known[name] for name in _BESIDE}, _sensitivity=sensitivity, _period=period)
    found.growth = float(figures.growth)
    return found


def _linear_loop(flight: Flight, fault: Any, *, timing: Timing, mode: str | None) -> Sequence[Any]:
    loop = LinearLoop.of(flight, timing, mode)
    return loop.sensitivity(fault), loop.law.is_finite, loop.law.is_linear, LawOnTarget(loop.flight).omissions()


def _now(function: Any, *arguments: Any, **static: Any) -> Any:
    """Its result in NumPy. No flight is slowed by an engine that cannot serve, so nobody is told of that."""
    engine = Engine(tell=lambda _: None)
    return on_the_host(lambda: jax.device_get(over_cases(engine, function, arguments, (), **static)))
