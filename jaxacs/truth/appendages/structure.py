"""The equations of a set of vibration modes, with every constant and every state a separate scalar."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxacs.core.geometry.vectors import Mat3, Vec3
from jaxacs.core.numerics import Scalar, total
from jaxacs.core.timing.clock import Clock
from jaxacs.core.timing.signals import Varying, value_at
from jaxacs.truth.motion import Acceleration, Attachment, Coupling, Drive
from jaxacs.truth.translation import FreeMass, Shift


class Vibration(NamedTuple):
    """One mode's coordinate η, normalised to unit modal mass, and its rate."""

    displacement: Scalar
    velocity: Scalar


class VibrationMode(NamedTuple):
    """Ω², 2ζΩ and δ of one mode, the share of the outside force that it takes, and its state at t = 0."""

    stiffness: Scalar
    friction: Scalar
    coupling: Vec3
    force_share: Scalar
    initial: Vibration


def dot(first: Iterable[Scalar], second: Iterable[Scalar]) -> Scalar:
    """The sum over the modes of a product."""
    return total((a * b for a, b in zip(first, second, strict=True)), 0.0)


def along(vectors: Iterable[Vec3], amounts: Iterable[Scalar]) -> Vec3:
    """The sum over the modes of a vector times an amount."""
    return total((vector * amount for vector, amount in zip(vectors, amounts, strict=True)), Vec3.zero())


class Structure(Attachment):
    """η̈ + 2ζΩ η̇ + Ω² η + δᵀω̇ = force, and the hub carries the momentum δ η̇. `tip`·η is the tip's deflection.

    `sight` has the turn of the line of sight for a unit of each η. With `translations` p, the hub also carries the
    linear momentum p η̇, and its acceleration a adds pᵀa to the left side.
    """

    modes: tuple[VibrationMode, ...]
    tip: tuple[Scalar, ...] | None
    force: Varying | None
    sight: tuple[Vec3, ...] | None
    translations: tuple[Vec3, ...] | None

    def initial_motion(self) -> tuple[Vibration, ...]:
        return tuple(mode.initial for mode in self.modes)

    def free_inertia(self) -> Mat3:
        return total((mode.coupling.outer(mode.coupling) for mode in self.modes), Mat3.diagonal(0.0))

    def free_mass(self) -> FreeMass | None:
        couplings = [mode.coupling for mode in self.modes]
        return None if self.translations is None else FreeMass.of(self.translations, couplings)

    def couple(self, own: Sequence[Vibration], rate: Vec3, drives: Sequence[Drive], clock: Clock) -> Coupling:
        forces, couplings = self.forces(own, drives, clock), [mode.coupling for mode in self.modes]
        displacements, velocities = zip(*own, strict=True)

        def derivative(hub: Acceleration) -> tuple[Vibration, ...]:
            left = [force - delta.dot(hub.angular) for force, delta in zip(forces, couplings, strict=True)]
            if self.translations is not None:
                left = [force - p.dot(hub.linear) for force, p in zip(left, self.translations, strict=True)]
            return tuple(map(Vibration, velocities, left))

        shift = None
        if self.translations and (free := self.free_mass()):
            shift = Shift(free, *(along(self.translations, each) for each in (displacements, velocities, forces)))
        return Coupling(along(couplings, velocities), -along(couplings, forces), derivative, shift=shift)

    def forces(self, own: Sequence[Vibration], drives: Sequence[Drive], clock: Clock) -> list[Scalar]:
        """On each mode of the structure on a fixed hub: elastic, damping, from its patches and from outside."""
        loads = [(drive.actuator.influence_on(self), drive.output) for drive in drives]
        if self.force is not None:
            loads.append(([mode.force_share for mode in self.modes], value_at(self.force, clock)))
        return [
            sum(
                (shares[k] * load for shares, load in loads),
                -(mode.stiffness * now.displacement + mode.friction * now.velocity),
            )
            for k, (mode, now) in enumerate(zip(self.modes, own, strict=True))
        ]

    def sight_turn(self, own: Sequence[Vibration]) -> Vec3 | None:
        return None if self.sight is None else along(self.sight, (now.displacement for now in own))

    def motion_columns(self, own: Sequence[Vibration]) -> Mapping[str, Scalar]:
        displacements, velocities = zip(*own, strict=True)
        elastic = dot((mode.stiffness for mode in self.modes), (each * each for each in displacements))
        columns = {"vibration_energy": (elastic + dot(velocities, velocities)) / 2}
        if self.tip is not None:
            columns["tip_deflection"] = dot(self.tip, displacements)
        if (turn := self.sight_turn(own)) is not None:
            columns |= zip(("sight_x", "sight_y", "sight_z"), turn, strict=True)
        columns |= {f"displacement_{number}": each for number, each in enumerate(displacements, 1)}
        return columns | {f"velocity_{number}": each for number, each in enumerate(velocities, 1)}

    def fastest_frequency(self, hub_inertia: Mat3) -> float:
        return float(abs(np.linalg.eigvals(self.linearised(hub_inertia)[0])).max())

    def linearised(self, hub_inertia: Mat3) -> tuple[np.ndarray, np.ndarray]:
        """A and B of small motions (η, η̇) under modal forces, with the hub free to turn. This runs on the host."""
        coupling = np.array([list(mode.coupling) for mode in self.modes])
        one = np.eye(len(coupling))
        mobility = one + coupling @ np.linalg.solve(hub_inertia.to_array(), coupling.T)
        stiffness, friction = np.array([(mode.stiffness, mode.friction) for mode in self.modes]).T
        dynamics = np.block([[0 * one, one], [-mobility * stiffness, -mobility * friction]])
        return dynamics, np.vstack([0 * one, mobility])
