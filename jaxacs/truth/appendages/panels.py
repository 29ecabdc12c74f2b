"""A pair of panels, from beam data, with the terms that matter in a fast turn."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxacs.core.errors import InputError
from jaxacs.core.geometry.vectors import Mat3, Vec3
from jaxacs.core.modelling.fields import number, setting
from jaxacs.core.modelling.forms import DIRECTION
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.modelling.metric import Metric
from jaxacs.core.numerics import Scalar
from jaxacs.core.timing.clock import Clock
from jaxacs.truth.appendages import TIP_DEFLECTION, Flexible, cantilever
from jaxacs.truth.appendages.structure import Structure, Vibration, dot
from jaxacs.truth.motion import Acceleration, Coupling, Drive

_LEAST_SINE = 0.1


class Beams(Structure):
    """Lagrange's equations for the kinetic energy ½ ωᵀ(J + ΔJ)ω + ω_z δ·η̇ + ½ η̇·η̇, in the panels' own `axes`.

    There x is the span, y the normal, and ΔJ = [[η·η, −δ·η, 0], [−δ·η, −ηᵀGη, 0], [0, 0, η·η − ηᵀGη]].
    δ is `strengths` and G is `stiffening`. `spread`, `shrink` and `shear` are ΔJ's three patterns in body axes.
    A mode's shape is `amplitude` times the unit beam's.
    """

    length: Scalar
    amplitude: Scalar
    axes: Mat3
    strengths: tuple[Scalar, ...]
    stiffening: tuple[tuple[Scalar, ...], ...]
    spread: Mat3
    shrink: Mat3
    shear: Mat3

    def couple(self, own: Sequence[Vibration], rate: Vec3, drives: Sequence[Drive], clock: Clock) -> Coupling:
        displacements, velocities = zip(*own, strict=True)
        x, y, z = self.axes @ rate
        pulls = [dot(row, displacements) for row in self.stiffening]
        forces = [
            force + (x * x + z * z) * displacement - (y * y + z * z) * pull - x * y * strength
            for force, displacement, pull, strength in zip(
                self.forces(own, drives, clock), displacements, pulls, self.strengths, strict=True
            )
        ]

        def derivative(hub: Acceleration) -> tuple[Vibration, ...]:
            turning = self.axes.z.dot(hub.angular)
            return tuple(
                Vibration(velocity, force - strength * turning)
                for velocity, force, strength in zip(velocities, forces, self.strengths, strict=True)
            )

        def momentum(bent: Scalar, drawn_in: Scalar, swung: Scalar, about_z: Scalar) -> Vec3:
            """ΔJ ω + ẑ `about_z` in body axes, given η·η, ηᵀGη and δ·η; or its rate at a fixed ω, given theirs."""
            return self.axes.T @ Vec3(
                bent * x - swung * y, -(swung * x + drawn_in * y), (bent - drawn_in) * z + about_z
            )

        bent, drawn_in, swung = (dot(weights, displacements) for weights in (displacements, pulls, self.strengths))
        bending, drawing_in, swinging = (dot(weights, velocities) for weights in (displacements, pulls, self.strengths))
        return Coupling(
            momentum=momentum(bent, drawn_in, swung, swinging),
            torque=-momentum(2 * bending, 2 * drawing_in, swinging, dot(self.strengths, forces)),
            derivative=derivative,
            inertia=self.spread * bent - self.shrink * drawn_in - self.shear * swung,
        )

    def slopes(self, position: Scalar) -> list[Scalar]:
        """ψ′ of each mode, `position` metres from the root."""
        scale = self.amplitude / self.length
        return [scale * shape.slope(position / self.length) for shape in cantilever.shapes(len(self.modes))]


class Panels(Flexible):
    """Two like Euler–Bernoulli beams, clamped on opposite sides of the mass centre and bending antisymmetrically.

    Beyond the linear coupling it has the change of inertia with deflection, and centrifugal softening and
    stiffening. `spacecraft.inertia` includes the panels, and does not follow when their data change.
    """

    type = "panels"
    length: Scalar = number("L, of each panel.", "m", above=0)
    root: Scalar = number("a, from the mass centre to each clamp.", "m", min=0)
    density: Scalar = number("ρ, the mass of each metre of length.", "kg/m", above=0)
    stiffness: Scalar = number("EI, in bending.", "N*m**2", above=0)
    modes: int = setting("How many modes to keep.", default=3, min=1, max=10)
    span: Vec3 = number("The body axis that they lie along; normalised.", "", DIRECTION, default=(1, 0, 0))
    normal: Vec3 = number(
        "The direction that they bend in; its part along `span` is ignored.", "", DIRECTION, default=(0, 1, 0)
    )

    def metrics(self) -> Mapping[str, Metric]:
        return {**super().metrics(), **TIP_DEFLECTION}

    def check(self, scenario: AnyScenario) -> None:
        if not self.is_admissible(scenario):
            found = f"found {self.normal.to_array().round(6).tolist()}, which lies nearly along span"
            raise InputError(f"{found}; give a direction at right angles to it", "normal")
        super().check(scenario)

    def is_admissible(self, scenario: AnyScenario) -> Any:
        return self.span.cross(self.normal).norm() > _LEAST_SINE

    def prepared(self) -> Beams:
        shapes, length, span = cantilever.shapes(self.modes), self.length, self.span
        axis = span.cross(self.normal).normalised()
        normal = axis.cross(span)
        root_mass = (2 * self.density * length) ** 0.5
        frequency = (self.stiffness / self.density) ** 0.5 / (length * length)
        modes = self.assemble(
            [frequency * shape.beta**2 for shape in shapes],
            [axis * (root_mass * (self.root * shape.area + length * shape.moment)) for shape in shapes],
        )
        stiffening = tuple(
            tuple(self.root / length * even + growing for even, growing in zip(*rows, strict=True))
            for rows in zip(cantilever.stiffening(self.modes, 1), cantilever.stiffening(self.modes, 2), strict=True)
        )
        return Beams(
            modes=modes,
            tip=tuple(shape.tip / root_mass for shape in shapes),
            force=self.force,
            sight=self.vectors("line_of_sight", self.modes),
            translations=None,
            length=length,
            amplitude=1 / root_mass,
            axes=Mat3(span, normal, axis),
            strengths=tuple(mode.coupling.dot(axis) for mode in modes),
            stiffening=stiffening,
            spread=span.outer(span) + axis.outer(axis),
            shrink=normal.outer(normal) + axis.outer(axis),
            shear=span.outer(normal) + normal.outer(span),
        )
