"""Stability margins of the sampled loop."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxacs.core.errors import InputError, warn_of
from jaxacs.core.numerics import is_concrete
from jaxacs.simulation.plugins.errors import plugin_errors
from jaxacs.simulation.results import known_warnings
from jaxacs.simulation.scenario import Scenario
from jaxacs.synthesis.linear.law import linearise_cycle
from jaxacs.synthesis.linear.omissions import generalities, omissions
from jaxacs.synthesis.linear.periodic import dominant_frequency, lifted
from jaxacs.synthesis.linear.plant import TRACED, linearise
from jaxacs.synthesis.linear.sensing import freshness, linearise_sensing
from jaxacs.synthesis.linear.system import System, frequency_grid, largest_gain

# How far the grid of frequencies reaches below the Nyquist frequency.
_DECADES = 8
_POINTS_PER_DECADE = 60
# A pole nearer than this to the unit circle is on it, but for rounding.
_MARGINAL = 1e-12
# An integrator's S(0) = 0 comes out as a factor below this.
_NO_GAIN = 1e-9
_ON_THE_AXIS = 1e-4


class _Figures(NamedTuple):
    stable: bool
    gain_low: np.ndarray
    gain_high: np.ndarray
    phase: np.ndarray
    delay: np.ndarray
    modulus: np.ndarray
    crossover: np.ndarray
    joint_modulus: float


class Margins(_Figures):
    """Of the loop broken at the demanded torque about x, y or z, with the other two closed. Each is an array of three.

    The loop stays stable with that torque multiplied by any factor between `gain_low` and `gain_high`, turned by
    less than `phase` (rad), or late by less than `delay` (s). `modulus` is the least distance of the loop gain
    from −1, and `crossover` (rad/s) where the phase margin is. `joint_modulus` is 1/‖S‖∞ with all three broken
    at once. An unstable loop has no margins, so all are then NaN.

    It unpacks as those figures. Beside them, `left_out` names what the scenario holds and they do not account for,
    and `growth` is the fastest rate (1/s) at which any motion grows: below zero if the loop is stable.
    """

    left_out: tuple[str, ...] = ()
    growth: float = np.nan

    def _asdict(self) -> dict[str, Any]:
        return {**super()._asdict(), "left_out": self.left_out}

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, left_out={self.left_out!r})"


def margins(scenario: Scenario, controller: str | None = None) -> Margins:
    """The margins of one controller, about the reference and with its sample and hold.

    The vehicle is that of `linearise`, seen through the sensors and the settled estimator. Whatever else may
    matter is warned of. A law that is not linear near zero error raises `RunError`.

    Args:
        scenario: From `load`, with any changes.
        controller: By default the first.
    """
    with plugin_errors(scenario):
        found = quiet_margins(scenario, controller)
    warn_of([*known_warnings(scenario), *margin_warnings(scenario)])
    return found


def margin_warnings(scenario: Scenario) -> list[str]:
    left_out = "; ".join(omissions(scenario))
    return [f"the margins leave out: {left_out}"] if left_out else []


def quiet_margins(scenario: Scenario, controller: str | None = None) -> Margins:
    """`margins`, for a caller that gives the `margin_warnings` itself."""
    if not is_concrete(scenario):
        raise InputError(TRACED)
    cycle, plant = linearise_cycle(scenario, controller, freshness(scenario)), linearise(scenario)
    plant = plant._replace(c=np.eye(6, plant.order), d=np.zeros((6, 3)))
    laws = [law @ sensing for law, sensing in zip(itertools.cycle(cycle), linearise_sensing(scenario))]
    found = margins_of(plant, laws, scenario.simulation.control_period)
    found.left_out = (*omissions(scenario), *generalities(scenario))
    return found


def margins_of(plant: System, laws: System | Sequence[System], period: float) -> Margins:
    """For a continuous plant with no feedthrough, under a discrete law that feeds its outputs back as they are.

    Several `laws` take the samples in turn.
    """
    held, axes = plant.sampled(period), plant.b.shape[1]
    loops = [law @ held for law in ([laws] if isinstance(laws, System) else laws)]
    sensitivity = lifted([System(a + b @ c, b, c, np.eye(axes)) for a, b, c, _ in loops])
    poles, cycle = sensitivity.poles(), period * len(loops)
    found = Margins._make([False, *np.full((6, axes), np.nan), np.nan])
    if abs(poles).max() < 1 - _MARGINAL:
        corners = np.log(np.concatenate([poles, lifted(loops).poles()]) + 1e-300j) / cycle
        grid = frequency_grid(np.pi / cycle / 10**_DECADES, np.pi / cycle, _POINTS_PER_DECADE, corners)
        alone = (sensitivity.channels(slice(k, None, axes), slice(k, None, axes)) for k in range(axes))
        figures = np.array([_one_loop(one, period, grid) for one in alone]).T
        found = Margins._make([True, *figures, _modulus(sensitivity, cycle, grid)])
    found.growth = float(np.log(max(abs(poles).max(), 1e-300)) / cycle)
    return found


def _one_loop(sensitivity: System, period: float, grid: np.ndarray) -> tuple[Any, ...]:
    """From S = 1/(1 + L), which unlike L is finite everywhere: L is real where S is, and |L| = 1 where Re S = ½.

    Over a cycle of several samples S is a matrix, each of whose eigenvalues counts as such an S.
    """
    cycle = period * len(sensitivity.d)

    def loci(frequencies: Any) -> Any:
        values = np.linalg.eigvals(sensitivity.at(np.exp(1j * cycle * np.asarray(frequencies))))
        return np.where(abs(values - 1) < _NO_GAIN, 1, values)  # where L vanishes, rounding would cross for ever

    on_grid = loci(grid)
    real = loci([0, *_roots(loci, np.imag, grid, on_grid), grid[-1]])
    real = real.real[(abs(real.imag) <= _ON_THE_AXIS * abs(real) * abs(real - 1) + _NO_GAIN) & (real != 1)]
    factors = real / (real - 1)
    aliases = _roots(loci, lambda values: values.real - 0.5, grid, on_grid)
    leads, crossovers = np.reshape([_crossover(sensitivity, alias, period) for alias in aliases], (-1, 2)).T
    return (
        factors[(factors > _NO_GAIN) & (factors < 1)].max(initial=0),
        factors[factors > 1].min(initial=np.inf),
        abs(leads).min(initial=np.inf),
        (leads % (2 * np.pi) / crossovers).min(initial=np.inf),
        _modulus(sensitivity, cycle, grid),
        crossovers[abs(leads).argmin()] if len(crossovers) else np.nan,
    )


def _crossover(sensitivity: System, alias: float, period: float) -> tuple[float, float]:
    """The phase to spare where |L| = 1, and the frequency of the motion there."""
    values, motions = np.linalg.eig(sensitivity.at(np.exp(1j * period * len(sensitivity.d) * alias))[0])
    nearest = abs(np.real(values) - 0.5).argmin()
    frequency = dominant_frequency(motions[:, nearest], alias, period)
    return np.angle(1 - 1 / values[nearest]) * np.sign(frequency), abs(frequency)


def _roots(loci: Callable[[Any], np.ndarray], part: Callable, grid: np.ndarray, on_grid: np.ndarray) -> np.ndarray:
    """Where `part` of any of the loci changes sign. Sorted, the parts are continuous however the loci are ordered."""
    from scipy.optimize.elementwise import find_root

    def ranked(frequencies: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        return np.sort(part(loci(frequencies)))[np.arange(len(ranks)), ranks.astype(int)]

    changes, ranks = np.nonzero(np.diff(np.sort(part(on_grid)) > 0, axis=0))
    if not len(changes):
        return np.zeros(0)
    return find_root(ranked, (grid[changes], grid[changes + 1]), args=(ranks,), maxiter=30).x


def _modulus(sensitivity: System, cycle: float, grid: np.ndarray) -> float:
    return 1 / _peak(lambda frequencies: largest_gain(sensitivity.at(np.exp(1j * cycle * frequencies))), grid)


def _peak(function: Callable[[np.ndarray], np.ndarray], grid: np.ndarray) -> float:
    top = int(function(grid).argmax())
    return float(function(np.linspace(grid[max(top - 1, 0)], grid[min(top + 1, len(grid) - 1)], 101)).max())
