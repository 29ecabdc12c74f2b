"""The complex Schur form, by the QR algorithm, as in Golub and Van Loan, "Matrix Computations".

It is made of plane rotations alone, at places that are the same in every case, so cases go side by side.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.numerics import select
from jaxacs.synthesis.stability.complex_arrays import Complex

_EPSILON = np.finfo(float).eps
_MOST_SWEEPS_FOR_EACH_EIGENVALUE = 40
# Wilkinson's shift can stall, as it does on a delay line, so every so many sweeps take another.
_EXCEPTIONAL_SWEEP = 10
_BALANCING_SWEEPS = 12
# Inverse iteration is done this far from the eigenvalue: far above rounding, and far below any gap that matters.
_BESIDE = 1e-11


class Schur(NamedTuple):
    """A matrix as q·t·qᴴ, with t upper triangular and q unitary. It is NaN if the iteration did not converge."""

    t: Complex
    q: Complex

    @staticmethod
    def of(matrix: Complex) -> Schur:
        return _schur(matrix)

    @property
    def eigenvalues(self) -> Complex:
        return _diagonal(self.t)

    def solve(self, z: Complex, right: Complex) -> Complex:
        """(z − t)⁻¹·right, for a vector or a matrix."""
        return _back_substituted(self.t, z, right)

    def solve_left(self, z: Complex, left: Complex) -> Complex:
        """left·(z − t)⁻¹, for a vector."""
        return _back_substituted(self.t.T[::-1, ::-1], z, left[::-1])[::-1]

    def eigenvectors(self, value: Complex) -> tuple[Complex, Complex]:
        """The left and the right one of an eigenvalue, whose product is 1."""
        near, start = value + _BESIDE, without_symmetry(len(self.t))
        left, right = self.solve_left(near, start) @ self.q.T.conjugate(), self.q @ self.solve(near, start)
        right = right / right.norm()
        return left / (left @ right), right


def without_symmetry(size: int) -> Complex:
    """A vector to start an iteration from, which no symmetry of a vehicle makes orthogonal to what is sought."""
    return Complex(*np.random.default_rng(0).uniform(0.5, 1.5, (2, size)))


def balancing(a: jax.Array) -> jax.Array:
    """Scales s for which a·s[j]/s[i] has rows and columns of like size, so that its eigenvalues keep their digits."""
    squares = a * a + np.eye(len(a))

    def sweep(_: Any, weights: jax.Array) -> jax.Array:
        rows, columns = squares @ weights / weights, (1 / weights) @ squares * weights
        return weights * jnp.sqrt(jnp.sqrt(rows / columns))  # half of Osborne's step, as all are taken at once

    return jnp.sqrt(jax.lax.fori_loop(0, _BALANCING_SWEEPS, sweep, jnp.ones(len(a))))


@jax.jit
def _schur(matrix: Complex) -> Schur:
    size = len(matrix)
    form = Schur(matrix, Complex.of(np.eye(size)))
    if size == 1:
        return form
    negligible = (_EPSILON * matrix.norm()) ** 2

    def deflated(form: Schur) -> tuple[Schur, jax.Array]:
        """With zeros where rounding is all that is left, and which rows are still linked to the next."""
        linked = _diagonal(form.t, -1).squared_modulus() > negligible
        rows, columns = (jax.lax.broadcasted_iota(int, (size, size), axis) for axis in range(2))
        kept = (rows <= columns) | (rows == columns + 1) & jnp.append(linked, False)[None]
        return form._replace(t=form.t.map(lambda part: jnp.where(kept, part, 0))), linked

    def sweep(state: tuple[Schur, jax.Array, Any]) -> tuple[Schur, jax.Array, Any]:
        form, linked, count = state
        return *deflated(_qr_step(form, linked, _shift(form.t, linked, count))), count + 1

    most = _MOST_SWEEPS_FOR_EACH_EIGENVALUE * size
    start = (*deflated(_hessenberg(form)), 0)
    form, linked, _ = jax.lax.while_loop(lambda state: state[1].any() & (state[2] < most), sweep, start)
    return form._replace(t=form.t * jnp.where(linked.any(), jnp.nan, 1))


def _hessenberg(form: Schur) -> Schur:
    size = len(form.t)
    places = [(row, column) for column in range(size - 2) for row in range(size - 2, column, -1)]

    def clear(form: Schur, place: jax.Array) -> tuple[Schur, None]:
        return _rotated(form, place[0], _element(form.t, *place), _element(form.t, place[0] + 1, place[1])), None

    return jax.lax.scan(clear, form, jnp.asarray(np.array(places)))[0] if places else form


def _shift(t: Complex, linked: jax.Array, count: Any) -> Complex:
    """Wilkinson's: the eigenvalue of the last linked 2×2 block that is nearer to its corner."""
    is_last = jnp.arange(len(linked)) == jnp.where(linked, jnp.arange(len(linked)), 0).max()
    diagonal = _diagonal(t)
    a, b, c, d = (
        line.map(lambda part: jnp.where(is_last, part, 0).sum())
        for line in (diagonal[:-1], _diagonal(t, 1), _diagonal(t, -1), diagonal[1:])
    )
    half = (a - d) * 0.5
    root = (half * half + b * c).sqrt()
    move = half - select((half * root.conjugate()).real > 0, root, -root)
    return d + select(count % _EXCEPTIONAL_SWEEP == _EXCEPTIONAL_SWEEP - 1, c * Complex(0.75, 0.4), move)


def _qr_step(form: Schur, linked: jax.Array, shift: Complex) -> Schur:
    """Each block of linked rows starts a bulge with the shift, and chases it out."""

    def chase(form: Schur, step: tuple[Any, Any, Any]) -> tuple[Schur, None]:
        row, is_linked, goes_on = step
        column = row - goes_on
        above, below = _element(form.t, row, column), _element(form.t, row + 1, column)
        return _rotated(form, row, select(goes_on, above, above - shift), below * is_linked.astype(float)), None

    goes_on = jnp.append(False, linked[:-1]).astype(int)
    return jax.lax.scan(chase, form, (jnp.arange(len(linked)), linked, goes_on))[0]


@jax.jit
def _rotated(form: Schur, row: Any, above: Complex, below: Complex) -> Schur:
    """After the rotation of `row` and the next that takes (above, below) to (their length, 0)."""
    squared_length = above.squared_modulus() + below.squared_modulus()
    is_needed = below.squared_modulus() > 0
    scale = jnp.where(is_needed, 1 / jnp.sqrt(squared_length), 0)
    cos, sin = above * scale + jnp.where(is_needed, 0.0, 1.0), below * scale

    def mixed(matrix: Complex, axis: int, cos: Complex, sin: Complex) -> Complex:
        first, second = (matrix.map(lambda part, k=k: _line(part, row + k, axis)) for k in range(2))
        lines = first * cos + second * sin, second * cos.conjugate() - first * sin.conjugate()
        # As one array, so that both are worked out before either is overwritten.
        both = lines[0].map(lambda *parts: jnp.concatenate(parts, axis), lines[1])
        return matrix.map(lambda old, new: _with_lines(old, new, row, axis), both)

    t = mixed(form.t, 0, cos.conjugate(), sin.conjugate())
    return Schur(mixed(t, 1, cos, sin), mixed(form.q, 1, cos, sin))


@jax.jit
def _back_substituted(t: Complex, z: Complex, right: Complex) -> Complex:
    def row(solved: Complex, step: tuple[Any, Complex, Complex, Complex]) -> tuple[Complex, None]:
        index, couplings, given, pole = step
        new = (given + couplings @ solved) / (z - pole)
        return solved.map(lambda old, line: _with_lines(old, line[None], index, 0), new), None

    steps = (jnp.arange(len(t)), t, right, _diagonal(t))
    return jax.lax.scan(row, right.map(jnp.zeros_like), steps, reverse=True)[0]


def _diagonal(matrix: Complex, offset: int = 0) -> Complex:
    size = len(matrix)
    first, count = offset if offset >= 0 else -offset * size, size - abs(offset)
    return matrix.map(
        lambda part: jax.lax.slice(part.ravel(), [first], [first + (count - 1) * (size + 1) + 1], [size + 1])
    )


def _element(matrix: Complex, row: Any, column: Any) -> Complex:
    return matrix.map(lambda part: _line(_line(part, row, 0), column, 1).reshape(()))


def _line(array: jax.Array, index: Any, axis: int) -> jax.Array:
    return jax.lax.dynamic_slice_in_dim(array, index, 1, axis, allow_negative_indices=False)


def _with_lines(array: jax.Array, lines: jax.Array, first: Any, axis: int) -> jax.Array:
    return jax.lax.dynamic_update_slice_in_dim(array, lines, first, axis, allow_negative_indices=False)
