"""The peaks of S, of T and of S − ½, whose inverse is the disk margin.

Disk margins are as in Seiler, Packard and Gahinet, "An introduction to disk margins", with no skew.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.extremes import minimum
from jaxacs.core.numerics import Scalar, select, straight_through
from jaxacs.synthesis.stability.complex_arrays import Complex
from jaxacs.synthesis.stability.schur import without_symmetry
from jaxacs.synthesis.stability.sensitivity import SensitivityFunction

# After the sweep of all frequencies, so many more are made about the peak, each this many times finer.
_ZOOMS = 3
_MAGNIFICATION = 6
# Each squaring doubles the steps of the power method. Of the last zoom, and of all before.
_SQUARINGS = (30, 8)
_SCALING_STEPS = (400, 16)
_OSBORNE_SWEEPS = 4
# The matrix of a long cycle is first brought down to so many columns.
_LANCZOS_STEPS = 20
# An axis's share of a motion counts as at least this, so that an uncoupled one has a finite scale.
_LEAST_SHARE = 1e-24


class _Gain(NamedTuple):
    """left·M·right, for the directions that make that largest."""

    value: Any
    left: Complex
    right: Complex


class _Summit(NamedTuple):
    """Where a peak is thought to be, the step that was taken there, and its 1/gain²."""

    angle: Any
    step: Any
    depth: Any


class _PeakSweep(NamedTuple):
    """`angles` and `depths` are of the last two points, and `highest` is the best point with its angle."""

    following: Any
    angles: jax.Array
    depths: jax.Array
    summit: _Summit
    highest: tuple[Any, _Gain]


def peak(sensitivity: SensitivityFunction, shift: Any, axes: int = 1) -> Scalar:
    """The largest gain of S − shift·I of a stable loop: μ for so many `axes` that vary apart, and σ̄ for one."""
    angle, gain = _searched(*jax.lax.stop_gradient((sensitivity, shift)), axes)
    return straight_through(gain.value, sensitivity.perturbed(angle, gain.left, gain.right)[0].real)


def _searched(sensitivity: SensitivityFunction, shift: Any, axes: int) -> tuple[Any, _Gain]:
    size = len(sensitivity.c)

    def sweep(about: _Summit, is_last: Any) -> tuple[_Summit, tuple[Any, _Gain]]:
        """From one step before a summit to one after. S is symmetric about 0 and π, so that may pass them."""

        def advance(now: _PeakSweep) -> _PeakSweep:
            angle, step = now.following, minimum(sensitivity.step(now.following), about.step)
            gain = _structured_gain(sensitivity.at(angle) - shift * np.eye(size), axes, is_last)
            angles, depths = jnp.append(now.angles, angle), jnp.append(now.depths, 1 / gain.value**2)
            summit = _summit(angles, depths, step / _MAGNIFICATION)
            return _PeakSweep(
                jnp.where(angle < last, minimum(angle + step, last), jnp.inf),
                angles[1:],
                depths[1:],
                select(summit.depth < now.summit.depth, summit, now.summit),
                select(gain.value < now.highest[1].value, now.highest, (angle, gain)),
            )

        first, last = jnp.where(sensitivity.is_stable, about.angle - about.step, jnp.inf), about.angle + about.step
        unknown, nothing = jnp.full(2, jnp.nan), _Gain(0.0, *[Complex.of(np.zeros(size))] * 2)
        start = _PeakSweep(first, unknown, unknown, about._replace(depth=jnp.inf), (1.0, nothing))
        end = jax.lax.while_loop(lambda now: now.following <= last, advance, start)
        return end.summit, end.highest

    _, highest = jax.lax.scan(sweep, _Summit(np.pi / 2, np.pi / 2, 0.0), np.arange(_ZOOMS + 1) == _ZOOMS)
    return jax.tree.map(lambda each: each[-1], highest)


def _summit(angles: jax.Array, depths: jax.Array, step: Any) -> _Summit:
    """The last of three points, unless the middle one is a peak. About a resonance, 1/gain² is a parabola."""
    before, after = jnp.diff(depths) / jnp.diff(angles)
    curvature = (after - before) / (angles[2] - angles[0])
    slope = before + curvature * (angles[1] - angles[0])
    vertex = _Summit(angles[1] - slope / (2 * curvature), step, depths[1] - slope * slope / (4 * curvature))
    return select((before < 0) & (after > 0), vertex, _Summit(angles[2], step, depths[2]))


def _structured_gain(matrix: Complex, axes: int, is_fine: Any) -> _Gain:
    """σ̄(D M D⁻¹), with a scale in D for each axis. That is never below μ, and for three axes the best D gives μ.

    Osborne's scales are tried, and then those of Packard and Doyle's power method.
    """
    if axes == 1:
        return _largest_gain(matrix, is_fine)
    members = jnp.tile(jnp.eye(axes), (len(matrix) // axes, 1))

    def ratios(above: jax.Array, below: jax.Array) -> jax.Array:
        """For each channel, the root of the ratio of its axis's shares of two sets of squares."""
        shares = [squares @ members / squares.sum() + _LEAST_SHARE for squares in (above, below)]
        return members @ jnp.sqrt(shares[0] / shares[1])

    def osborne(_: Any, scales: jax.Array) -> jax.Array:
        squares = matrix.squared_modulus() * (scales[:, None] / scales[None]) ** 2
        return scales * jnp.sqrt(ratios(squares.sum(axis=0), squares.sum(axis=1)))

    def attempt(scales: jax.Array, _: None) -> tuple[jax.Array, _Gain]:
        scaled = matrix * (scales[:, None] / scales[None])
        gain = _largest_gain(scaled, is_fine)

        def iterate(_: Any, last: tuple[Complex, jax.Array]) -> tuple[Complex, jax.Array]:
            output = scaled @ (last[0] / last[1])
            weighted = output * ratios(last[0].squared_modulus(), output.squared_modulus())
            back = (weighted.conjugate() @ scaled).conjugate()
            return back / back.norm(), ratios(back.squared_modulus(), output.squared_modulus())

        _, change = jax.lax.fori_loop(0, jnp.where(is_fine, *_SCALING_STEPS), iterate, (gain.right, scales / scales))
        return scales * jnp.sqrt(change), _Gain(gain.value, gain.left * scales, gain.right / scales)

    first = jax.lax.fori_loop(0, _OSBORNE_SWEEPS, osborne, jnp.ones(len(matrix)))
    _, gains = jax.lax.scan(attempt, first, length=2)
    return jax.tree.map(lambda both: jnp.where(gains.value[1] < gains.value[0], both[1], both[0]), gains)


def _largest_gain(matrix: Complex, is_fine: Any) -> _Gain:
    """σ̄, by squaring MᴴM until only its greatest eigenvalue is left."""

    def squared(_: Any, gram: Complex) -> Complex:
        gram = gram / gram.norm()
        return gram @ gram

    def strongest(part: Complex) -> Complex:
        gram = jax.lax.fori_loop(0, jnp.where(is_fine, *_SQUARINGS), squared, part.T.conjugate() @ part)
        return gram @ without_symmetry(len(gram))

    if len(matrix) > _LANCZOS_STEPS:
        basis = _lanczos_basis(matrix)
        right = strongest(matrix @ basis.T) @ basis
    else:
        right = strongest(matrix) if len(matrix) > 1 else without_symmetry(1)
    right = right / right.norm()
    output = matrix @ right
    return _Gain(output.norm(), output.conjugate() / output.norm(), right)


def _lanczos_basis(matrix: Complex) -> Complex:
    """Orthonormal rows that span the first powers of MᴴM on a vector, and so its strongest directions."""

    def extend(row: Any, found: tuple[Complex, Complex]) -> tuple[Complex, Complex]:
        basis, new = found
        for _ in range(2):  # once leaves rounding as large as what is left
            new = new - (basis.conjugate() @ new) @ basis
        new = new / (new.norm() + np.finfo(float).tiny)
        return basis.map(lambda rows, own: rows.at[row].set(own), new), (
            (matrix @ new).conjugate() @ matrix
        ).conjugate()

    start = Complex.of(np.zeros((_LANCZOS_STEPS, len(matrix)))), without_symmetry(len(matrix))
    return jax.lax.fori_loop(0, _LANCZOS_STEPS, extend, start)[0]
