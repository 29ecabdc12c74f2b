"""H∞ synthesis by Glover and Doyle's two Riccati equations, with the general D11 terms."""

from typing import NamedTuple

import numpy as np
import scipy

from jaxacs.core.errors import RunError
from jaxacs.synthesis.linear.system import System, largest_gain

_TOLERANCE = 5e-4
_SMALLEST_GAMMA, _LARGEST_GAMMA = 1e-6, 1e8
_MAX_ATTEMPTS = 8
_EPSILON = np.finfo(float).eps


class Partitioned(NamedTuple):
    """ẋ = A x + B1 w + B2 u;  z = C1 x + D11 w + D12 u;  e = C2 x + D21 w."""

    a: np.ndarray
    b1: np.ndarray
    b2: np.ndarray
    c1: np.ndarray
    c2: np.ndarray
    d11: np.ndarray
    d12: np.ndarray
    d21: np.ndarray

    @staticmethod
    def of(plant: System, measurements: int, controls: int) -> "Partitioned":
        (a, b, c, d), w, z = plant, slice(-controls), slice(-measurements)
        u, e = slice(-controls, None), slice(-measurements, None)
        return Partitioned(a, b[:, w], b[:, u], c[z], c[e], d[z, w], d[z, u], d[e, w])

    def dual(self) -> "Partitioned":
        """The estimation problem as a control problem."""
        a, b1, b2, c1, c2, d11, d12, d21 = (matrix.T for matrix in self)
        return Partitioned(a, c1, c2, b1, b2, d11, d21, d12)


class Optimum(NamedTuple):
    """A controller, the norm that its loop was found to have, and the least that any controller can give."""

    controller: System
    norm: float
    gamma: float


def synthesise(plant: System, measurements: int, controls: int, margin: float) -> Optimum:
    """The central controller at γ = (1 + margin) γ_opt. At γ_opt itself one of its poles would be infinite."""
    gamma = level = least_gamma(plant, measurements, controls)
    for _ in range(_MAX_ATTEMPTS):  # more than one only where rounding made the search too hopeful
        level *= 1 + margin
        controller = central_controller(plant, measurements, controls, level)
        if controller is not None and (norm := plant.closed(controller).norm()) <= level * (1 + _TOLERANCE):
            return Optimum(controller, norm, gamma)
    raise RunError(
        f"no controller near γ = {gamma:.4g} passes the check of its closed loop, so the problem is too "
        "ill-conditioned; raise margin, or bring the weights' gains and corners closer together"
    )


def least_gamma(plant: System, measurements: int, controls: int) -> float:
    """γ_opt from above, by bisection."""

    def attainable(gamma: float) -> bool:
        return central_controller(plant, measurements, controls, gamma) is not None

    low, high = _SMALLEST_GAMMA, 2.0
    while not attainable(high):
        low, high = high, high * 4
        if high > _LARGEST_GAMMA:
            raise RunError(f"no controller reaches even γ = {_LARGEST_GAMMA:g}; lower the weights' gains")
    while high > low * (1 + _TOLERANCE):
        middle = max(np.sqrt(low * high), high / 4)
        low, high = (low, middle) if attainable(middle) else (middle, high)
    return float(high)


def central_controller(plant: System, measurements: int, controls: int, gamma: float) -> System | None:
    """The one that keeps the loop's norm below γ, if any controller can. Zhou, Doyle and Glover, theorem 17.1."""
    given = Partitioned.of(plant, measurements, controls)
    (z_turn, u_scale), (w_turn, e_scale) = _normalising(given.d12), _normalising(given.d21.T)
    p = Partitioned(
        given.a,
        given.b1 @ w_turn,
        given.b2 @ u_scale,
        z_turn.T @ given.c1,
        e_scale.T @ given.c2,
        z_turn.T @ given.d11 @ w_turn,
        z_turn.T @ given.d12 @ u_scale,
        e_scale.T @ given.d21 @ w_turn,
    )
    unreached, unseen = len(p.c1) - controls, p.b1.shape[1] - measurements
    if gamma <= max(largest_gain(p.d11[:unreached]), largest_gain(p.d11[:, :unseen])):
        return None
    if (control := _riccati(p, gamma)) is None or (estimation := _riccati(p.dual(), gamma)) is None:
        return None
    (x, f), (y, l) = control, (estimation[0], estimation[1].T)
    if abs(np.linalg.eigvals(x @ y)).max(initial=0) >= gamma**2:
        return None

    (d1111, d1112), (d1121, d1122) = (np.hsplit(rows, [unseen]) for rows in np.vsplit(p.d11, [unreached]))
    d = -d1121 @ d1111.T @ np.linalg.solve(gamma**2 * np.eye(unreached) - d1111 @ d1111.T, d1112) - d1122
    sight, push = p.c2 + f[unseen:-controls], p.b2 + l[:, unreached:-measurements]
    b = np.linalg.solve(np.eye(len(x)) - y @ x / gamma**2, push @ d - l[:, -measurements:])
    a = p.a + np.hstack([p.b1, p.b2]) @ f - b @ sight
    controller = System(a, b @ e_scale.T, u_scale @ (f[-controls:] - d @ sight), u_scale @ d @ e_scale.T)
    # The loop is stable just when X and Y are semidefinite, and this test needs no tolerance.
    return controller if plant.closed(controller).is_stable() else None


def _normalising(tall: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An orthogonal Q and a square S with Qᵀ·tall·S = [0; I]."""
    u, values, vt = np.linalg.svd(tall)
    return np.roll(u, -len(values), axis=1), vt.T / values


def _riccati(p: Partitioned, gamma: float) -> tuple[np.ndarray, np.ndarray] | None:
    """The stabilising solution X of the control equation, if it has one, and the gain F on (w, u)."""
    order, b, d = len(p.a), np.hstack([p.b1, p.b2]), np.hstack([p.d11, p.d12])
    r = d.T @ d - np.diag(gamma**2 * (np.arange(d.shape[1]) < p.b1.shape[1]))
    gains = np.linalg.solve(r, np.hstack([d.T @ p.c1, b.T]))
    hamiltonian = np.block([[p.a, 0 * p.a], [-p.c1.T @ p.c1, -p.a.T]]) - np.vstack([b, -p.c1.T @ d]) @ gains
    evened, (scales, _) = scipy.linalg.matrix_balance(hamiltonian, permute=False, separate=True)
    try:
        t, z, stable = scipy.linalg.schur(evened, sort="lhp")  # pyright: ignore[reportAssignmentType]
        poles = np.linalg.eigvals(t[:order, :order])
        if stable != order or (-np.real(poles) <= 1e-7 * abs(poles) + 10 * _EPSILON * abs(t).max()).any():
            return None
        x = np.linalg.solve(z[:order, :order].T, z[order:, :order].T).T * scales[order:, None] / scales[:order]
    except np.linalg.LinAlgError:  # eigenvalues too near the axis to sort, or a subspace that is no graph
        return None
    x = (x + x.T) / 2
    return x, -gains @ np.vstack([np.eye(order), x])
