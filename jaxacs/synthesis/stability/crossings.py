"""Gain, phase and delay margins, from where the eigenvalues of L meet the real axis and the unit circle.

They are sought on S = 1/(1 + L), which unlike L is finite everywhere: L is real where S is, and |L| = 1 where Re S = ½.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.extremes import clip, minimum
from jaxacs.core.numerics import positive_part, select, straight_through
from jaxacs.synthesis.stability.complex_arrays import Complex
from jaxacs.synthesis.stability.schur import Schur
from jaxacs.synthesis.stability.sensitivity import SensitivityFunction

# An eigenvalue that stays at 0 would cross the real axis for ever by rounding, so a line just below stands in for it.
_ROUNDING = 1e-9
# Sensors that hold their readings leave L with repeated zeros, which rounding scatters. Those this small stay above it.
_NO_GAIN = 1e-6
# A crossing is pinned down to this share of a step. One step of Newton's method then squares the error.
_FINEST = 1e-5
# Each step covers this share of the way to where the next crossing is expected.
_APPROACH = 0.95
_MOST_STEPS = 200_000
_GAIN_LOW, _GAIN_HIGH, _PHASE, _DELAY = range(4)


class Crossings(NamedTuple):
    """Of one change made at all the channels alike. `delay` is in samples, and `crossover` in rad per sample."""

    gain_low: jax.Array
    gain_high: jax.Array
    phase: jax.Array
    delay: jax.Array
    crossover: jax.Array


class _Least(NamedTuple):
    """For each of the four margins: its least so far, and the angle, eigenvalue and harmonic at which that was."""

    margin: jax.Array
    angle: jax.Array
    value: Complex
    harmonic: jax.Array


class _Sweep(NamedTuple):
    """The eigenvalues at the last `angle`, and the `step` to try from there."""

    angle: Any
    values: Complex
    step: Any
    count: Any
    least: _Least


def crossings(sensitivity: SensitivityFunction, samples: int, *, with_gains: bool = True) -> Crossings:
    """Of a stable loop whose cycle has so many `samples`. Most of the search's steps go to the gain margins."""
    least = _searched(jax.lax.stop_gradient(sensitivity), samples, with_gains)

    def refined(found: tuple[_Least, Any]) -> tuple[jax.Array, Complex]:
        (margin, angle, value, _), is_gain = found
        moved, slope = sensitivity.perturbed(angle, *Schur.of(sensitivity.at(angle)).eigenvectors(value))
        value = value.map(straight_through, moved)
        height, rise = select(is_gain, (value.imag, slope.imag), (value.real - 0.5, slope.real))
        is_met = jnp.isfinite(margin) & (rise != 0) & (angle > 0) & (angle < np.pi)
        newton = jnp.where(is_met, -height, 0) / jnp.where(is_met, rise, 1)
        return angle + newton, value + slope * newton

    angles, values = jax.lax.map(refined, (least, np.arange(4) < _PHASE))
    frequencies = _frequency(angles, least.harmonic, samples)
    margins = jnp.diagonal(_margins(values, frequencies))
    margins = jnp.where(jnp.isfinite(least.margin), margins, least.margin)
    crossover = jnp.where(jnp.isfinite(margins[_PHASE]), abs(frequencies[_PHASE]), jnp.nan)
    return Crossings(1 / margins[_GAIN_LOW], margins[_GAIN_HIGH], margins[_PHASE], margins[_DELAY], crossover)


def _margins(values: Complex, frequencies: jax.Array) -> jax.Array:
    """A row for each margin: what it would be if these eigenvalues of S lay where it is read."""
    rest = values.real - 1
    fall = rest / jnp.where(values.real < 0, values.real, -1)
    rise = values.real / jnp.where(rest > 0, rest, 1)
    lead = jnp.arctan2(jnp.where(frequencies < 0, -values.imag, values.imag), values.squared_modulus() - values.real)
    delay = jnp.where(lead < 0, lead + 2 * np.pi, lead) / jnp.where(frequencies == 0, 1, abs(frequencies))
    return jnp.stack([fall, rise, abs(lead), delay])


def _frequency(angle: Any, harmonic: jax.Array, samples: int) -> jax.Array:
    """In rad per sample, from −π to π: one of those that look like `angle` once in a cycle."""
    return (angle + 2 * np.pi * jnp.where(2 * harmonic < samples, harmonic, harmonic - samples)) / samples


def _searched(sensitivity: SensitivityFunction, samples: int, with_gains: bool) -> _Least:
    """One sweep from 0 to π. Its steps close in on each crossing, and only the shortest may pass one."""

    def advance(now: _Sweep) -> _Sweep:
        angle, is_first = minimum(now.angle + now.step, np.pi), now.count == 0
        response, step = sensitivity.at(angle), angle - now.angle
        values = Schur.of(response).eigenvalues
        longest = sensitivity.step_from_zero(angle) if with_gains else sensitivity.step(angle)
        heights, before = _heights(values, with_gains), _heights(now.values, with_gains)
        nearest = _of_the_nearest(values, now.values, before)
        has_crossed, rates = ((heights > 0) != (nearest > 0)) & ~is_first, (heights - nearest) / step
        # Two that lie close together may be taken for each other, but then their number on each side tells.
        is_recounted = ((heights > 0).sum(axis=1) != (before > 0).sum(axis=1)).any() & ~is_first
        is_too_long = (has_crossed.any() | is_recounted) & (step > 2 * _FINEST * longest)

        # Near zero frequency an eigenvalue leaves the real axis so slowly that it meets the line below, but no axis.
        is_real, is_unit = has_crossed[0] & (abs(rates[0]) * angle > 100 * _ROUNDING), has_crossed[1]
        is_real |= (is_first | (angle == np.pi)) & (abs(values.imag) < _ROUNDING) & with_gains
        least = jax.lax.cond(
            (is_real | is_unit).any() & ~is_too_long,
            # Factored again, as the eigenvalues alone are much cheaper.
            lambda: _with_crossings(now.least, Schur.of(response), angle, is_real, is_unit, samples),
            lambda: now.least,
        )
        ahead = jnp.where((heights * rates < 0) & ~is_first, -heights / rates, jnp.inf).min()
        following = clip(_APPROACH * ahead, _FINEST * longest, longest)
        return select(
            is_too_long,
            now._replace(step=step / 2, count=now.count + 1),
            _Sweep(angle, values, following, now.count + 1, least),
        )

    zeros = jnp.zeros(4)
    nothing = _Least(zeros + jnp.inf, zeros + 1, Complex(zeros + 0.5, zeros + 1), jnp.zeros(4, int))
    start = _Sweep(
        jnp.where(sensitivity.is_stable, 0.0, np.pi), Complex.of(np.zeros(len(sensitivity.c))), 0.0, 0, nothing
    )
    end = jax.lax.while_loop(lambda now: (now.angle < np.pi) & (now.count < _MOST_STEPS), advance, start)
    is_complete = (end.angle == np.pi) & jnp.isfinite(end.values.real).all()
    return end.least._replace(margin=jnp.where(is_complete, end.least.margin, jnp.nan))


def _heights(values: Complex, with_gains: bool) -> jax.Array:
    """A row with each eigenvalue's height above the real axis, and one with how far it is beyond Re S = ½."""
    lift = _ROUNDING + 2 * positive_part(_NO_GAIN - abs(values - 1))
    return jnp.stack([jnp.where(with_gains, values.imag + lift, 1), values.real - 0.5])


def _of_the_nearest(values: Complex, earlier: Complex, heights: jax.Array) -> jax.Array:
    """For each of the `values`, the `heights` of the nearest of the `earlier` ones."""
    nearest = (values[:, None] - earlier[None]).squared_modulus().argmin(axis=1)
    return jnp.where((nearest[:, None] == np.arange(len(values))[None])[None], heights[:, None], 0).sum(axis=2)


def _with_crossings(least: _Least, form: Schur, angle: Any, is_real: Any, is_unit: Any, samples: int) -> _Least:
    values, harmonics = form.eigenvalues, _strongest_harmonics(form, angle, samples)
    counts = jnp.stack([is_real & (values.real < -_ROUNDING), is_real & (values.real > 1 + _NO_GAIN), is_unit, is_unit])
    margins = jnp.where(counts, _margins(values, _frequency(angle, harmonics, samples)), jnp.inf)
    which = margins.argmin(axis=1)
    new = _Least(margins.min(axis=1), jnp.full(4, angle), values[which], harmonics[which])
    return select(new.margin < least.margin, new, least)


def _strongest_harmonics(form: Schur, angle: Any, samples: int) -> jax.Array:
    """In a periodic loop each motion mixes several frequencies. A delay is taken to act on the strongest."""
    if samples == 1:
        return jnp.zeros(len(form.t), int)
    times = np.arange(samples)
    waves = Complex.on_the_circle(-(angle + 2 * np.pi * times[:, None]) * times[None] / samples)

    def strongest(value: Complex) -> jax.Array:
        motion = form.eigenvectors(value)[1].map(lambda part: part.reshape(samples, -1))
        return (waves @ motion).squared_modulus().sum(axis=1).argmax()

    return jax.lax.map(strongest, form.eigenvalues)
