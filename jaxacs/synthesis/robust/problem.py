"""The plant and the four weights, joined into the generalised plant, and what a design needs of them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxacs.core.errors import RunError
from jaxacs.synthesis.linear.system import System, frequency_grid, largest_gain
from jaxacs.synthesis.robust.hinf import Partitioned

AXES = 3
# A pole nearer to the imaginary axis than this share of the bandwidth is on it.
_ON_THE_AXIS = 1e-8
# A pole of the performance weight that is slower than this share of the bandwidth stands for an integrator.
_INTEGRATING = 0.1
_RANK_TOLERANCE = 1e-10


def sprung(vehicle: System, inner_feedback: np.ndarray) -> System:
    """The vehicle with τ = τ′ + inner_feedback·y closed around it."""
    return vehicle._replace(a=vehicle.a + vehicle.b @ np.diag(inner_feedback) @ vehicle.c)


@dataclass(frozen=True, eq=False)
class GeneralisedPlant:
    """y = P (τ′ + W_d d);  e = r − y − p;  q = W y;  z_s = W_s e;  z_u = W_u τ′;  p = Δ q;  τ′ = K e."""

    plant: System
    uncertainty: System
    performance: System
    effort: System
    disturbance: System

    @cached_property
    def generalised(self) -> System:
        """From (p, r, d, τ′) to (q, z_s, z_u, e)."""

        def wired(*rows: tuple[int, ...]) -> System:
            return System.gain(np.kron(rows, np.eye(AXES)))

        through = wired((1,))
        inputs = System.diagonal(through, through, self.disturbance, through)
        torques = wired((-1, 1, 0, 0), (0, 0, 1, 1), (0, 0, 0, 1))  # r − p, the whole torque, τ′
        signals = wired((0, 1, 0), (1, -1, 0), (0, 0, 1), (1, -1, 0))  # y, e, τ′, e
        outputs = System.diagonal(self.uncertainty, self.performance, self.effort, through)
        return outputs @ signals @ System.diagonal(through, self.plant, through) @ torques @ inputs

    @cached_property
    def bandwidth(self) -> float:
        """Up to where the performance weight asks for less error than reference; 1 rad/s if it sets no such limit."""
        frequencies = frequency_grid(1e-6, 1e4, 20)
        asked = np.flatnonzero(largest_gain(self.performance.response(frequencies)) >= 1)
        ends = asked[np.diff(asked, append=len(frequencies)) > 1]
        if len(ends):
            return float(frequencies[ends[0]])
        corners = abs(self.performance.poles())
        return float(corners.max()) if corners.any() else 1.0

    @cached_property
    def leak(self) -> float:
        """The fastest of the performance weight's poles that stand for integrators, or 0 if none does."""
        speeds = abs(self.performance.poles())
        return float(speeds[speeds < _INTEGRATING * self.bandwidth].max(initial=0))

    def frequencies(self, per_decade: int) -> np.ndarray:
        """Where a design is shaped: three decades either side of the bandwidth, and about each resonance."""
        return frequency_grid(self.bandwidth / 1e3, self.bandwidth * 1e3, per_decade, self.plant.poles())

    def require_solvable(self) -> None:
        """Raise `RunError` for the first precondition of H∞ synthesis that fails."""
        near = _ON_THE_AXIS * self.bandwidth
        for name in ("uncertainty", "performance", "effort", "disturbance"):
            if len(poles := [pole for pole in getattr(self, name).poles() if pole.real > -near]):
                lack = "stabilisable" if name == "disturbance" else "detectable"
                raise RunError(
                    f"the problem is not {lack}: the {name} weight has a pole at {_shown(poles[0])}, which no feedback "
                    "can move. Put it in the left half-plane, as with s + 0.001 for s"
                )
        p = Partitioned.of(self.generalised, AXES, AXES)
        if np.linalg.matrix_rank(p.d12, rtol=_RANK_TOLERANCE) < AXES:
            raise RunError(
                "D12 lacks full rank: fast torque costs nothing about some axis. Give the effort weight a gain "
                "above 0, and a numerator of the same degree as its denominator"
            )
        # D21 always has full rank, since the reference reaches the error directly.
        a, b, c, _ = self.plant.scaled()
        if (pole := _hidden(a, b, near, unstable=True)) is not None:
            raise RunError(
                f"the plant is not stabilisable: no torque moves its mode at {_shown(pole)}. Give actuators that "
                "span all three axes, and every flexible mode some damping"
            )
        if (pole := _hidden(a.T, c.T, near, unstable=True)) is not None:
            raise RunError(
                f"the plant is not detectable: the angles do not show its mode at {_shown(pole)}. Leave out the "
                "wheels' momentum, and give every flexible mode some damping"
            )
        sides = (
            (p.dual(), "the torque to the weighted outputs", "Keep the zeros of performance and effort off that axis"),
            (p, "the outside inputs to the error", "Give the disturbance weight a gain there, or add inner_feedback"),
        )
        for side, path, remedy in sides:
            unmeasured = side.b1 @ (np.eye(side.b1.shape[1]) - np.linalg.pinv(side.d21) @ side.d21)
            zeros = side.a - side.b1 @ np.linalg.pinv(side.d21) @ side.c2
            if (zero := _hidden(zeros, unmeasured, near, unstable=False)) is not None:
                raise RunError(f"there is a zero on the imaginary axis, at {_shown(zero)}, from {path}. {remedy}")


def _hidden(a: np.ndarray, b: np.ndarray, near: float, *, unstable: bool) -> complex | None:
    """An eigenvalue on the imaginary axis, or if `unstable` beyond it too, that fails the Hautus rank test."""
    b = b / (largest_gain(b) or 1)
    for pole in np.linalg.eigvals(a):
        if pole.real > -near and (unstable or pole.real < near):
            pencil = np.hstack([a - pole * np.eye(len(a)), b])
            if np.linalg.svd(pencil, compute_uv=False)[-1] < _RANK_TOLERANCE:
                return complex(pole)
    return None


def _shown(pole: complex) -> str:
    real, imaginary = round(pole.real, 9) + 0.0, round(abs(pole.imag), 9)
    return f"s = {real:.4g} ± {imaginary:.4g}j" if imaginary else f"s = {real:.4g}"
