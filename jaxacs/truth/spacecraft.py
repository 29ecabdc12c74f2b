"""The vehicle's mass properties."""

from typing import Any, ClassVar

import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.core.geometry.vectors import Mat3, Vec3
from jaxacs.core.modelling.fields import number, setting
from jaxacs.core.modelling.forms import INERTIA, PER_AXIS
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.modelling.model import Model
from jaxacs.core.numerics import Scalar, cast
from jaxacs.core.timing.clock import Clock
from jaxacs.core.timing.signals import Varying, signal, vector_at


class Spacecraft(Model):
    """The whole vehicle, with wheels locked and panels undeflected: J(t) = inertia + diag(inertia_variation)."""

    error_sources: ClassVar = {"inertia_variation": ("inertia_variation",)}
    inertia: Mat3 = number(
        "The tensor about the mass centre, in body axes: J_xy = −∫xy dm. Or [by name](conventions.md#inertia).",
        "kg*m**2",
        INERTIA,
    )
    mass: Scalar | None = number(
        "Needed only where parts move the mass centre, as slosh does.", "kg", default=None, above=0
    )
    allow_unphysical_inertia: bool = setting("Waive the triangle inequality.", default=False)
    inertia_variation: Varying | None = signal("Added to the diagonal.", "kg*m**2", PER_AXIS, default=None)
    inertia_rate_torque: bool = setting(
        "Keep the momentum as the inertia varies or jumps. If false, the term −J̇ω is left out, as some papers do.",
        default=True,
    )

    def check(self, scenario: AnyScenario) -> None:
        found = f"found principal moments {np.linalg.eigvalsh(self.inertia.to_array()).round(9).tolist()}"
        if not self.inertia.is_positive_definite():
            raise InputError(f"{found}; the matrix must be positive definite: all three above 0", "inertia")
        if not self.is_admissible(scenario):
            raise InputError(
                f"{found}; by the triangle inequality none can exceed the sum of the other two. "
                "Correct them, or set spacecraft.allow_unphysical_inertia = true",
                "inertia",
            )

    def is_admissible(self, scenario: AnyScenario) -> Any:
        positive = self.inertia.is_positive_definite()
        if self.allow_unphysical_inertia:
            return positive
        # The triangle inequality says that ½tr(J)·I − J is semidefinite. The margin admits a flat plate.
        return positive & (Mat3.diagonal(self.inertia.trace() * (0.5 + 1e-6)) - self.inertia).is_positive_definite()

    @property
    def rate_follows_inertia(self) -> bool:
        """Whether the inertia varies, and the rate with it so that the momentum is kept."""
        return self.inertia_variation is not None and self.inertia_rate_torque

    def variation_at(self, clock: Clock) -> Vec3:
        """The change of the diagonal."""
        varying = 0.0 if self.inertia_variation is None else self.inertia_variation
        return cast(vector_at(varying, clock.stream("spacecraft")), clock.noise.dtype)
