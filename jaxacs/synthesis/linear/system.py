"""A linear system in state space, in float64."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy

from jaxacs.core.numerics import namespace

_MAX_NORM_ITERATIONS = 50
_NORM_TOLERANCE = 1e-7
# The most complex numbers that one batch of a frequency response may hold.
_BATCH = 2_000_000


class System(NamedTuple):
    """ẋ = a x + b u;  y = c x + d u. It unpacks as (a, b, c, d), and `second @ first` puts two in series."""

    a: Any
    b: Any
    c: Any
    d: Any

    @staticmethod
    def gain(matrix: Any) -> System:
        d = np.atleast_2d(np.asarray(matrix, dtype=float))
        return System(np.zeros((0, 0)), np.zeros((0, d.shape[1])), np.zeros((d.shape[0], 0)), d)

    @staticmethod
    def partitioned(matrix: Any, order: int) -> System:
        """From [[a, b], [c, d]]."""
        return System(matrix[:order, :order], matrix[:order, order:], matrix[order:, :order], matrix[order:, order:])

    @staticmethod
    def ratio(numerator: Any, denominator: Any) -> System:
        """A proper transfer function, from its coefficients in falling powers of s."""
        below, above = (np.trim_zeros(np.asarray(side, dtype=float), "f") for side in (denominator, numerator))
        below, above = below / below[0], np.concatenate([np.zeros(len(below) - len(above)), above]) / below[0]
        a, b = np.eye(len(below) - 1, k=-1), np.eye(len(below) - 1, 1)
        return System(a - b * below[1:], b, (above - above[0] * below)[None, 1:], above[None, :1]).scaled()

    @staticmethod
    def diagonal(*systems: System) -> System:
        """Side by side, each with its own inputs and outputs."""
        return System(*(scipy.linalg.block_diag(*matrices) for matrices in zip(*systems, strict=True)))

    @property
    def order(self) -> int:
        return len(self.a)

    def __matmul__(self, first: System) -> System:
        xp = namespace(self, first)
        a = xp.block([[first.a, np.zeros((first.order, self.order))], [self.b @ first.c, self.a]])
        return System(
            a, xp.vstack([first.b, self.b @ first.d]), xp.hstack([self.d @ first.c, self.c]), self.d @ first.d
        )

    def plus(self, other: System) -> System:
        a = scipy.linalg.block_diag(self.a, other.a)
        return System(a, np.vstack([self.b, other.b]), np.hstack([self.c, other.c]), self.d + other.d)

    def channels(self, outputs: Any = slice(None), inputs: Any = slice(None)) -> System:
        return System(self.a, self.b[:, inputs], self.c[outputs], self.d[outputs][:, inputs])

    def closed(self, controller: System) -> System:
        """With `controller` from the last outputs to the last inputs, between which there is no feedthrough."""
        (a, b, c, d), (ak, bk, ck, dk) = self, controller
        (b1, b2), (c1, c2) = np.hsplit(b, [-len(dk)]), np.vsplit(c, [-dk.shape[1]])
        (d11, d12), (d21, _) = (np.hsplit(rows, [-len(dk)]) for rows in np.vsplit(d, [-dk.shape[1]]))
        return System(
            np.block([[a + b2 @ dk @ c2, b2 @ ck], [bk @ c2, ak]]),
            np.vstack([b1 + b2 @ dk @ d21, bk @ d21]),
            np.hstack([c1 + d12 @ dk @ c2, d12 @ ck]),
            d11 + d12 @ dk @ d21,
        )

    def inverse(self) -> System:
        d = np.linalg.inv(self.d)
        return System(self.a - self.b @ d @ self.c, self.b @ d, -d @ self.c, d)

    def scaled(self) -> System:
        """The same system, with its states scaled by powers of two to even out a."""
        if not self.order:
            return self
        a, (scales, _) = scipy.linalg.matrix_balance(self.a, permute=False, separate=True)
        return System(a, self.b / scales[:, None], self.c * scales, self.d)

    def sampled(self, period: float) -> System:
        """The discrete system that a held input gives."""
        whole = scipy.linalg.expm(np.pad(np.hstack([self.a, self.b]), ((0, self.b.shape[1]), (0, 0))) * period)
        return System(whole[: self.order, : self.order], whole[: self.order, self.order :], self.c, self.d)

    def tustin(self, period: float) -> System:
        """The discrete system that the trapezoidal rule gives."""
        half = np.linalg.inv(np.eye(self.order) - self.a * period / 2)
        b = half @ self.b * period
        return System(2 * half - np.eye(self.order), b, self.c @ half, self.d + self.c @ b / 2)

    def poles(self) -> Any:
        return np.linalg.eigvals(self.a)

    def is_stable(self) -> bool:
        return bool((self.poles().real < 0).all())

    def at(self, points: Any) -> np.ndarray:
        """The transfer matrix at complex points, of shape (points, outputs, inputs)."""
        points = np.atleast_1d(points)[:, None, None]
        batches = np.array_split(points, 1 + len(points) * self.order**2 // _BATCH)
        one = np.eye(self.order)
        return np.concatenate([self.c @ np.linalg.solve(s * one - self.a, self.b[None]) + self.d for s in batches])

    def response(self, frequencies: Any) -> np.ndarray:
        """The frequency response at frequencies in rad/s."""
        return self.at(1j * np.asarray(frequencies))

    def norm(self) -> float:
        """The H∞ norm, by Bruinsma and Steinbuch's iteration, which needs no grid. It is infinite if unstable."""
        if not self.is_stable():
            return np.inf
        (a, b, c, d), poles = self, self.poles()
        frequencies = np.concatenate([[0], abs(poles), poles.imag[poles.imag > 0]])
        level = max(largest_gain(self.response(frequencies)).max(), largest_gain(d))
        for _ in range(_MAX_NORM_ITERATIONS if level else 0):
            target = level * (1 + _NORM_TOLERANCE)
            spare = np.linalg.inv(target**2 * np.eye(d.shape[1]) - d.T @ d)
            drift = a + b @ spare @ d.T @ c
            hamiltonian = np.block([[drift, b @ spare @ b.T], [-c.T @ (c + d @ spare @ d.T @ c), -drift.T]])
            # Every eigenvalue is tried as a crossing of that level, since rounding moves true ones off the axis.
            crossings = np.unique(abs(np.imag(np.linalg.eigvals(hamiltonian))))
            found = largest_gain(self.response((crossings[1:] + crossings[:-1]) / 2)).max(initial=0)
            if found <= target:
                break
            level = found
        return float(level)

    def to_control(self) -> Any:
        """As a `StateSpace` of python-control, which must be installed."""
        try:
            import control  # pyright: ignore[reportMissingImports]
        except ImportError:
            raise ImportError("to_control needs python-control; install it with `pip install control`") from None
        return control.ss(*self)


def largest_gain(matrices: np.ndarray) -> Any:
    """σ̄ of a matrix, or of each in a stack."""
    return np.linalg.svd(matrices, compute_uv=False).max(axis=-1, initial=0)


def frequency_grid(low: float, high: float, per_decade: int, poles: Any = ()) -> np.ndarray:
    """Log-spaced frequencies, with more about each lightly damped one of `poles`, so that no resonance is missed."""
    logs = [np.linspace(np.log(low), np.log(high), round(np.log10(high / low) * per_decade) + 1)]
    for pole in poles:
        if low < pole.imag < high and (damping := max(abs(pole.real / abs(pole)), 1e-5)) < 0.2:
            # On a lattice, so that the poles of many like systems share their points.
            step = 2.0 ** np.floor(np.log2(damping / 4))
            offsets = damping * np.array([-8, -4, -2, -1, -0.5, 0, 0.5, 1, 2, 4, 8])
            logs.append((np.floor((np.log(pole.imag) + offsets) / step) + 0.5) * step)
    grid = np.exp(np.unique(np.concatenate(logs)))
    return grid[grid <= high * (1 + 1e-12)]
