"""Second-order digital filters by the prewarped Tustin rule, in state-variable form.

The states are those of two trapezoidal integrators in a loop. A direct form has the same response, but keeps a low
frequency in the last digits of coefficients near 1 and 2, which float32 loses.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import jax.numpy as jnp

from jaxacs.core.geometry.trigonometry import cos_sin
from jaxacs.core.geometry.vectors import PerAxis, Vec3
from jaxacs.core.numerics import Scalar

# So that the Nyquist frequency itself counts as reached, whatever the rounding.
_MARGIN = 1e-6


class BiquadState(NamedTuple):
    """The integrators whose outputs are the band-pass and the low-pass."""

    band: Vec3
    low: Vec3

    @staticmethod
    def at_rest() -> BiquadState:
        return BiquadState(Vec3.zero(), Vec3.zero())


def is_below_nyquist(frequency: Scalar, period: Scalar) -> Scalar:
    return frequency * period < math.pi * (1 - _MARGIN)


def notch(
    state: BiquadState, signal: Vec3, frequency: PerAxis, depth: PerAxis, width: PerAxis, period: Scalar
) -> tuple[BiquadState, Vec3]:
    """A gain of 1/`depth` at `frequency`, and a squared gain halfway from that to 1 at two that are `width` apart."""
    gain = _prewarped(frequency, period)
    # Tustin's rule squeezes the band as well as moving it, and this undoes that.
    damping = _prewarped(width, period) * (gain + 1 / gain)
    state, band, _ = _step(state, signal, gain, damping)
    return state, signal - band * (damping * (1 - 1 / depth))


def butterworth(state: BiquadState, signal: Vec3, corner: PerAxis, period: Scalar) -> tuple[BiquadState, Vec3]:
    """A low-pass with a gain of 1/√2 at `corner`."""
    state, _, low = _step(state, signal, _prewarped(corner, period), math.sqrt(2))
    return state, low


def _step(state: BiquadState, signal: Vec3, gain: Vec3, damping: PerAxis) -> tuple[BiquadState, Vec3, Vec3]:
    """The next state, and the signal through s/(s² + damping·s + 1) and through 1/(s² + damping·s + 1)."""
    # Each state gains an increment, so a rounded coefficient is an error in that alone, and is no false damping.
    high = (signal - state.low - state.band * (gain + damping)) * (1 / (1 + gain * (gain + damping)))
    band = state.band + high * gain
    low = state.low + band * gain
    return BiquadState(band + high * gain, low + band * gain), band, low


def _prewarped(frequency: PerAxis, period: Scalar) -> Vec3:
    """tan(ωT/2). A traced frequency cannot be refused, so one that would alias gives NaN."""

    def tangent(one: Scalar) -> Scalar:
        cosine, sine = cos_sin(one * period / 2)
        return jnp.where(is_below_nyquist(one, period), sine / cosine, jnp.nan)

    return frequency.map(tangent) if isinstance(frequency, Vec3) else Vec3.of(tangent(frequency))
