"""Where the onboard software believes the vehicle to be, and what field it expects there."""

from __future__ import annotations

from typing import ClassVar

from jaxacs.core.errors import InputError
from jaxacs.core.modelling.fields import declared, number, part, setting
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.modelling.model import Model
from jaxacs.core.numerics import Scalar
from jaxacs.core.timing.dates import ADD_EPOCH
from jaxacs.truth.orbit import Orbit
from jaxacs.truth.sky.almanac import Almanac
from jaxacs.truth.sky.geomagnetism import MAX_DEGREE


class Navigator(Model):
    """The ephemeris and the field model that guidance, the filter and the controllers work from.

    It needs an epoch. Whatever is left out is as in truth, and the error is still scored against the true target.
    """

    error_sources: ClassVar = {"along_track_error": ("along_track_error", "along_track_drift")}
    orbit: Orbit | None = part("The orbit that it has been given, such as an older TLE.", Orbit, default=None)
    along_track_error: Scalar | None = number(
        "How far ahead on that orbit it puts the vehicle at t = 0.", "m", default=None, min=-1e6, max=1e6
    )
    along_track_drift: Scalar | None = number(
        'How fast that error grows, as in "2 km/day".', "m/s", default=None, min=-10, max=10
    )
    field_degree: int | None = setting("The highest degree of its IGRF.", default=None, min=1, max=MAX_DEGREE)

    def check(self, scenario: AnyScenario) -> None:
        is_used = not self.is_perfect or any(path.startswith("navigation.") for path in scenario.varied())
        if is_used and scenario.orbit is None:
            raise InputError("it needs a true orbit to differ from; add an [orbit] table")
        if is_used and scenario.simulation.epoch is None:
            raise InputError(f"it needs a date; {ADD_EPOCH}")

    @property
    def is_perfect(self) -> bool:
        return all(getattr(self, name) is None for name in declared(self))

    @property
    def knows_orbit(self) -> bool:
        return self.replaced("field_degree", None).is_perfect

    def almanac(self, scenario: AnyScenario) -> Almanac | None:
        """The sky as it is believed to be, unless that is the true one."""
        if self.is_perfect:
            return None
        simulation, environment = scenario.simulation, scenario.environment
        assert simulation.epoch is not None  # as `check` demands
        environment = environment.replaced("field_degree", self.field_degree or environment.field_degree)
        error, drift = (0.0 if term is None else term for term in (self.along_track_error, self.along_track_drift))
        orbit = self.orbit or scenario.orbit
        return Almanac.of(orbit, environment, simulation.epoch, simulation.duration, lambda time: error + drift * time)
