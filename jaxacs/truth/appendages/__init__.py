"""Flexible structures. Each kind says what its modes are; `Structure` flies them."""

import abc
from collections.abc import Mapping, Sequence
from dataclasses import MISSING
from typing import Any, ClassVar

import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.core.geometry.vectors import Mat3, Vec3
from jaxacs.core.modelling.columns import Column
from jaxacs.core.modelling.fields import number
from jaxacs.core.modelling.forms import MATRIX, Form
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.modelling.metric import Metric
from jaxacs.core.numerics import Scalar
from jaxacs.core.timing.clock import Clock
from jaxacs.core.timing.signals import Varying, signal
from jaxacs.truth.appendages.structure import Structure, Vibration, VibrationMode
from jaxacs.truth.motion import Appendage, Coupling, Drive
from jaxacs.truth.translation import FreeMass

PER_MODE = Form("a number, or one for each mode", ((), (None,)))
TIP_DEFLECTION = {"peak_tip_deflection": Metric("Largest deflection of any tip.", "m", "tip_deflection", "peak")}


def per_mode(doc: str, unit: str = "", default: Any = MISSING, **bounds: float) -> Any:
    return number(doc, unit, PER_MODE, default=default, role="", **bounds)


class Flexible(Appendage):
    """What all kinds share. The modal coordinates η are normalised to unit modal mass."""

    coupling_key: ClassVar[str] = ""
    error_sources: ClassVar = {"force": ("force",)}

    damping: Any = per_mode("Damping ratio ζ, with the hub held still.", min=0, below=1)
    frequency_scale: Any = per_mode("Multiplies the frequencies, for dispersing them.", default=1, above=0)
    coupling_scale: Any = per_mode("Multiplies the coupling, for dispersing it.", default=1, min=0)
    initial_displacement: Any = per_mode("η at t = 0.", "kg**0.5*m", 0)
    initial_velocity: Any = per_mode("η̇ at t = 0.", "kg**0.5*m/s", 0)
    force: Varying | None = signal("A disturbance on the modes.", "kg**0.5*m/s**2", default=None)
    force_shares: Any = per_mode("The share of `force` that a mode takes.", default=1)
    line_of_sight: Any = number(
        "Its turn for a unit of each η, which pointing indices add: a row for each body axis, a column for each mode.",
        "rad/kg**0.5/m",
        MATRIX,
        default=None,
    )

    @abc.abstractmethod
    def prepared(self) -> Structure: ...

    def describe_columns(self, scenario: AnyScenario) -> Mapping[str, Column]:
        return {
            "vibration_energy": Column("½ Σ (η̇² + Ω²η²), over its modes.", "J"),
            "tip_deflection": Column("Of its tip.", "m"),
            "sight": Column("How far it has turned the line of sight.", "rad"),
            "displacement": Column("η of each mode.", "kg**0.5*m"),
            "velocity": Column("η̇ of each mode.", "kg**0.5*m/s"),
        }

    def metrics(self) -> Mapping[str, Metric]:
        return {
            "vibration_energy": Metric(
                "Mean over the flight of ½ Σ (η̇² + Ω²η²), over all modes.", "J", "vibration_energy", "mean"
            ),
            "final_vibration_energy": Metric("The vibration energy at the end.", "J", "vibration_energy", "final"),
        }

    def check(self, scenario: AnyScenario) -> None:
        whole, free = scenario.spacecraft.inertia.to_array(), self.free_inertia().to_array()
        left, axes = np.linalg.eigh(whole - free)
        if left[0] <= 0:
            axis = axes[:, 0] * np.sign(max(axes[:, 0], key=abs))
            raise InputError(
                f"the coupling is too large for the inertia: about the axis {(axis.round(3) + 0.0).tolist()} the "
                f"modes take Σδ² = {axis @ free @ axis:.4g} kg·m², but spacecraft.inertia has only "
                f"{axis @ whole @ axis:.4g}. Give the whole vehicle's inertia, appendages included, "
                "or correct the coupling",
                self.coupling_key,
            )

    def initial_motion(self) -> Any:
        return self.prepared().initial_motion()

    def free_inertia(self) -> Mat3:
        return self.prepared().free_inertia()

    def free_mass(self) -> FreeMass | None:
        return self.prepared().free_mass()

    def couple(self, own: Any, rate: Vec3, drives: Sequence[Drive], clock: Clock) -> Coupling:
        return self.prepared().couple(own, rate, drives, clock)

    def fastest_frequency(self, hub_inertia: Mat3) -> float:
        return self.prepared().fastest_frequency(hub_inertia)

    def assemble(self, frequencies: Sequence[Scalar], couplings: Sequence[Vec3]) -> tuple[VibrationMode, ...]:
        """The modes with these frequencies and couplings, scaled, and with the values that all kinds share."""

        def mode(k: int, frequency: Scalar, coupling: Vec3) -> VibrationMode:
            def own(name: str) -> Scalar:
                return self.each(name, len(frequencies))[k]

            frequency = frequency * own("frequency_scale")
            return VibrationMode(
                stiffness=frequency * frequency,
                friction=2 * own("damping") * frequency,
                coupling=coupling * own("coupling_scale"),
                force_share=own("force_shares"),
                initial=Vibration(own("initial_displacement"), own("initial_velocity")),
            )

        return tuple(map(mode, range(len(frequencies)), frequencies, couplings))

    def vectors(self, name: str, count: int) -> Any:
        """The columns of the matrix `name`, which has one for each of `count` modes; None if it is not given."""
        if (matrix := getattr(self, name)) is None:
            return None
        if matrix.shape != (3, count):
            remedy = "transpose it to" if matrix.shape == (count, 3) else "make it"
            layout = "a row for each body axis, and a column for each of the frequencies"
            raise InputError(f"found a {len(matrix)}×{matrix.shape[1]} matrix; {remedy} 3×{count}: {layout}", name)
        return tuple(map(Vec3.from_array, matrix.T))

    def each(self, name: str, count: int) -> Any:
        """The field `name`, with a value for each of `count` modes."""
        values = getattr(self, name)
        if values.ndim and len(values) != count:
            raise InputError(f"found {len(values)} values for {count} modes; give one for each mode", name)
        return values if values.ndim else [values] * count
