"""All the margins of a sensitivity. Under `jit`, those that nobody reads cost nothing."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.core.extremes import maximum
from jaxacs.core.jaxprs import in_loops
from jaxacs.core.numerics import Scalar
from jaxacs.synthesis.linear.system import System
from jaxacs.synthesis.stability.crossings import crossings
from jaxacs.synthesis.stability.peaks import peak
from jaxacs.synthesis.stability.sensitivity import SensitivityFunction

# A loop whose every pole is at zero has no logarithm.
_LEAST_RADIUS = 1e-150


class Figures(NamedTuple):
    """As `Margins` has them, in SI units. Those of an unstable loop mean nothing, but for its `growth`."""

    stable: Any
    growth: Any
    gain_low: Any
    gain_high: Any
    phase: Any
    delay: Any
    crossover: Any
    disk: Any
    peak_s: Any
    peak_t: Any
    common_delay: Any
    joint_disk: Any
    joint_peak_s: Any
    joint_peak_t: Any


@in_loops
def figures_of(system: System, period: Any, *, axes: int = 3) -> Figures:
    """Of S over a cycle of samples that are a `period` apart, each of which has a channel for so many `axes`."""
    whole, samples = SensitivityFunction.of(jax.tree.map(_once_differentiable, system)), len(system.d) // axes

    def one_loop(channels: jax.Array) -> tuple[Any, ...]:
        alone = whole.broken_at(channels)
        return crossings(alone, samples), peak(alone, 0.5), _peaks_of_s_and_t(alone)

    each, shifted, peaks = jax.lax.map(one_loop, _channels(samples, axes))
    joint_peaks = _peaks_of_s_and_t(whole)
    return Figures(
        stable=whole.is_stable,
        growth=jnp.log(maximum(whole.spectral_radius(), _LEAST_RADIUS)) / (samples * period),
        gain_low=each.gain_low,
        gain_high=each.gain_high,
        phase=each.phase,
        delay=each.delay * period,
        crossover=each.crossover / period,
        disk=_inverse(shifted),
        peak_s=peaks[:, 0],
        peak_t=peaks[:, 1],
        common_delay=crossings(whole, samples, with_gains=False).delay * period,
        joint_disk=_inverse(peak(whole, 0.5, axes)),
        joint_peak_s=joint_peaks[0],
        joint_peak_t=joint_peaks[1],
    )


def _channels(samples: int, axes: int) -> np.ndarray:
    """For each axis, the columns of the identity that pick its channel at each sample."""
    return np.eye(samples * axes).reshape(-1, samples, axes).transpose(2, 0, 1)


def _peaks_of_s_and_t(sensitivity: SensitivityFunction) -> Any:
    return jax.lax.map(lambda shift: peak(sensitivity, shift), np.array([0.0, 1.0]))


def _inverse(peak: Scalar) -> jax.Array:
    return 1 / jnp.where(peak == 0, 1, peak)  # it is 0 where no search was made


@jax.custom_jvp
def _once_differentiable(matrix: jax.Array) -> jax.Array:
    """A second derivative would miss how the critical frequency and motion change, so it is refused."""
    return matrix


@jax.custom_jvp
def _not_differentiable(matrix: jax.Array) -> jax.Array:
    return matrix


@_not_differentiable.defjvp
def _refuse(*_: Any) -> Any:
    raise InputError("margins have first derivatives only; take finite differences of their gradient")


_once_differentiable.defjvp(lambda primals, tangents: (_not_differentiable(*primals), *tangents))
