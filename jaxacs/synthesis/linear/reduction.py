"""Lowering a system's order."""

from typing import Literal

import numpy as np
import scipy

from jaxacs.synthesis.linear.system import System

Method = Literal["hankel", "truncation", "residualisation"]
# A state whose Hankel singular value is below this share of the largest is rounding, not dynamics.
_NEGLIGIBLE = 1e-12
_SAME = 1e-6


def split(system: System, slowest: float) -> tuple[System, System]:
    """Two systems whose sum it is: the modes that decay faster than `slowest`, with the feedthrough, and the rest."""
    a, b, c, d = system.scaled()
    t, z, count = scipy.linalg.schur(a, sort=lambda real, _: real < -slowest)  # pyright: ignore
    fast, slow = slice(count), slice(count, None)
    coupling = np.zeros_like(t[fast, slow])
    if coupling.size:
        coupling = scipy.linalg.solve_sylvester(t[fast, fast], -t[slow, slow], -t[fast, slow])
    b, c = z.T @ b, c @ z
    return (
        System(t[fast, fast], b[fast] - coupling @ b[slow], c[:, fast], d),
        System(t[slow, slow], b[slow], c[:, slow] + c[:, fast] @ coupling, 0 * d),
    )


def balanced(system: System) -> tuple[System, np.ndarray]:
    """A stable system, without negligible states, with both Gramians equal to its Hankel singular values; and those."""
    if not system.order:
        return system, np.zeros(0)
    a, b, c, d = system.scaled()
    reach, sight = _gramian_root(a, b), _gramian_root(a.T, c.T)
    u, values, vt = np.linalg.svd(sight.T @ reach)
    kept = values > _NEGLIGIBLE * values[0]
    into, back = sight @ u[:, kept] / np.sqrt(values[kept]), reach @ vt[kept].T / np.sqrt(values[kept])
    return System(into.T @ a @ back, into.T @ b, c @ back, d), values[kept]


def reduced(system: System, order: int, method: Method) -> System:
    """A stable system with at most `order` states, balanced."""
    (a, b, c, d), values = whole = balanced(system)
    if order >= len(values):
        return whole[0]
    if method == "hankel":
        return balanced(_hankel_approximant(*whole, order))[0]
    kept, lost = slice(order), slice(order, None)
    if method == "truncation":
        return System(a[kept, kept], b[kept], c[:, kept], d)
    settled_a, settled_b = np.linalg.solve(a[lost, lost], a[lost, kept]), np.linalg.solve(a[lost, lost], b[lost])
    return System(
        a[kept, kept] - a[kept, lost] @ settled_a,
        b[kept] - a[kept, lost] @ settled_b,
        c[:, kept] - c[:, lost] @ settled_a,
        d - c[:, lost] @ settled_b,
    )


def _hankel_approximant(system: System, values: np.ndarray, order: int) -> System:
    """The stable part of Glover's all-pass construction, which is nearest in the Hankel norm."""
    (a, b, c, d), level = system, values[order]
    lost = np.isclose(values, level, rtol=_SAME, atol=0)  # a vehicle with like axes has repeated values
    a, sigma, turn = a[~lost][:, ~lost], values[~lost], -np.linalg.pinv(c[:, lost].T) @ b[lost]
    b, c, gap = b[~lost], c[:, ~lost], (sigma**2 - level**2)[:, None]
    dilation = System(
        (level**2 * a.T + sigma[:, None] * a * sigma - level * c.T @ turn @ b.T) / gap,
        (sigma[:, None] * b + level * c.T @ turn) / gap,
        c * sigma + level * turn @ b.T,
        d - level * turn,
    )
    return split(dilation, 0)[0] if dilation.order else dilation


def _gramian_root(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    gramian = scipy.linalg.solve_continuous_lyapunov(a, -b @ b.T)
    values, vectors = np.linalg.eigh((gramian + gramian.T) / 2)
    return vectors * np.sqrt(np.maximum(values, 0))
