"""A piezoelectric patch that bends an appendage, with a collocated sensor."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from jaxacs.core.errors import InputError, unknown
from jaxacs.core.modelling.columns import Column
from jaxacs.core.modelling.fields import number, setting
from jaxacs.core.modelling.forms import LIST
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.modelling.metric import Metric
from jaxacs.core.numerics import Scalar
from jaxacs.core.records import Channel
from jaxacs.truth.actuators import Actuator, Mount
from jaxacs.truth.appendages import Flexible
from jaxacs.truth.appendages.panels import Panels
from jaxacs.truth.appendages.structure import dot
from jaxacs.truth.body import hub_inertia

_SCALARS = replace(LIST, hold=tuple)
_GEOMETRY = ("length", "width", "thickness", "substrate_thickness", "modulus", "d31")


class Piezo(Actuator):
    """A voltage V gives the modes the force b V, and the sensor beside the patch gives the current b·η̇.

    On panels, b can come from geometry: b = E_p d₃₁ w_p (h_b + h_p) [ψ′(start + length) − ψ′(start)], for one patch
    on each of the two. The patch's own mass and stiffness are neglected. It gives the vehicle no net torque, so
    allocation leaves it alone and `effort` does not count it.
    """

    type = "piezo"
    exact_telemetry = "each piezo patch's true current"
    unit: ClassVar[str] = "V"
    counts_as_effort: ClassVar[bool] = False

    appendage: str = setting("The name of the appendage that it is bonded to.")
    max_voltage: Scalar = number("Its limit, either way.", "V", above=0, role="limit")
    influence: tuple[Scalar, ...] | None = number(
        "b, for each mode; instead of the geometry.", "kg**0.5*m/s**2/V", _SCALARS, default=None
    )
    start: Scalar = number("From the panel's root to the patch.", "m", default=0, min=0)
    length: Scalar | None = number("Along the panel.", "m", default=None, above=0)
    width: Scalar | None = number("w_p, across the panel.", "m", default=None, above=0)
    thickness: Scalar | None = number("h_p, of the patch.", "m", default=None, above=0)
    substrate_thickness: Scalar | None = number("h_b, of the panel beneath it.", "m", default=None, above=0)
    modulus: Scalar | None = number("E_p, the patch's Young's modulus.", "Pa", default=None, above=0)
    d31: Scalar | None = number("The piezoelectric strain constant.", "m/V", default=None)

    def metrics(self) -> Mapping[str, Metric]:
        return {"peak_voltage": Metric("Highest voltage on any piezo patch.", "V", "output", "peak")}

    def check(self, scenario: AnyScenario) -> None:
        if self.appendage not in scenario.appendages:
            raise unknown("appendage", self.appendage, scenario.appendages, "appendage")
        host = scenario.appendages[self.appendage]
        if not isinstance(host, Flexible):
            raise InputError(f"found {self.appendage!r}, of type {host.type!r}; name a structure", "appendage")
        given = [name for name in _GEOMETRY if getattr(self, name) is not None]
        if self.influence is not None:
            if given:
                raise InputError(f"found both influence and {', '.join(given)}; give one or the other")
            self.influence_on(host.prepared())
        elif not isinstance(host, Panels):
            raise InputError(f"is missing; {self.appendage!r} has no shape to work it out from, so add it", "influence")
        elif missing := [name for name in _GEOMETRY if name not in given]:
            raise InputError(f"found no {', '.join(missing)}; give the whole geometry, or influence alone")
        elif not self.is_admissible(scenario):
            found = f"found a patch that ends {self._end:g} m from the root"
            raise InputError(f"{found}; it must lie within the panel's {host.length:g} m", "length")

    def is_admissible(self, scenario: AnyScenario) -> Any:
        # The margin admits a patch that ends at the tip, whatever the rounding.
        appendages: Mapping[str, Any] = scenario.appendages
        return self.length is None or self._end <= appendages[self.appendage].length * (1 + 1e-6)

    def channel(self) -> Channel:
        return Channel(self.type, -self.max_voltage, self.max_voltage)

    def host(self, name: str) -> str:
        return self.appendage

    def fitted(self, host: Any) -> "Piezo":
        return self.replaced("influence", self.influence_on(host))

    def describe_columns(self, scenario: AnyScenario) -> Mapping[str, Column]:
        return {"current": Column("Through the patch.", "A")}

    def columns(self, state: Any, mount: Mount | None) -> Mapping[str, Scalar]:
        if mount is None:
            return {}
        return {"current": dot(self.influence_on(mount.attachment), (mode.velocity for mode in mount.motion))}

    def influence_on(self, structure: Any) -> tuple[Scalar, ...]:
        """b, on its appendage as prepared."""
        if self.influence is None:
            _, width, thickness, substrate, modulus, d31 = (getattr(self, name) for name in _GEOMETRY)
            moment = modulus * d31 * width * (substrate + thickness)
            ends = zip(structure.slopes(self.start), structure.slopes(self._end), strict=True)
            return tuple(moment * (outer - inner) for inner, outer in ends)
        if len(self.influence) != len(structure.modes):
            found = f"found {len(self.influence)} values for the {len(structure.modes)} modes of {self.appendage!r}"
            raise InputError(f"{found}; give one for each mode", "influence")
        return self.influence

    def growth_under(self, gains: Mapping[str, Scalar], scenario: AnyScenario) -> float:
        """By what factor small vibrations of its appendage grow, at worst, in one control period.

        Each patch in `gains` holds V = −gain × current over that period, and the hub is free. This runs on the host.
        """
        from scipy.linalg import expm

        structure: Any = scenario.appendages[self.appendage].prepared()
        dynamics, forcing = structure.linearised(hub_inertia(scenario.spacecraft, scenario.attachments))
        states, modes = forcing.shape
        held = np.block([[dynamics, forcing], [np.zeros((modes, states + modes))]])
        dynamics, forcing = np.hsplit(expm(held * scenario.simulation.control_period)[:states], [states])
        for name, gain in gains.items():
            patch: Any = scenario.actuators[name]
            if patch.appendage == self.appendage:
                influence = np.array(patch.influence_on(structure))
                dynamics[:, modes:] -= gain * forcing @ np.outer(influence, influence)
        return float(np.abs(np.linalg.eigvals(dynamics)).max())

    @property
    def _end(self) -> Scalar:
        return self.start if self.length is None else self.start + self.length
