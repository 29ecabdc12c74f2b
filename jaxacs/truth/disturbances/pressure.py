"""The torques of air and of sunlight, which both press on the area that faces them."""

from collections.abc import Iterator, Mapping

import equinox as eqx

from jaxacs.core.errors import InputError, unknown
from jaxacs.core.extremes import maximum
from jaxacs.core.geometry.vectors import Mat3, PerAxis, Vec3
from jaxacs.core.modelling.fields import number, setting
from jaxacs.core.modelling.forms import DIRECTION, PER_AXIS, VECTOR
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.numerics import Scalar
from jaxacs.core.timing.clock import Clock
from jaxacs.truth.actuators.array_drive import ArrayDrive
from jaxacs.truth.disturbances import Disturbance
from jaxacs.truth.motion import Attachment, Motion
from jaxacs.truth.orbit import EARTH_RADIUS
from jaxacs.truth.sky.air import LOWEST
from jaxacs.truth.surroundings import Surroundings

LIGHT_SPEED = 299_792_458.0
_TRUSTED_SCALE_HEIGHTS = 3


class Surface(Disturbance):
    """A sphere, a box or one side of a flat plate, pushed straight downstream. Surfaces do not shade each other."""

    area: PerAxis = number("Seen from any side; or three, of a box's faces across x, y and z.", "m**2", PER_AXIS, min=0)
    centre_of_pressure: Vec3 = number("c, from the mass centre, in body axes.", "m", VECTOR)
    normal: Vec3 | None = number("Makes it one side of a flat plate, facing this way.", "", DIRECTION, default=None)
    drive: str | None = setting("The array drive that turns it; it is then given at an angle of zero.", default=None)
    turned_by: ArrayDrive | None = eqx.field(default=None, kw_only=True, repr=False)

    def check(self, scenario: AnyScenario) -> None:
        drives = [name for name, actuator in scenario.actuators.items() if isinstance(actuator, ArrayDrive)]
        if self.drive is not None and self.drive not in drives:
            raise unknown("actuator of type 'array_drive'", self.drive, drives, "drive")
        if self.normal is not None and isinstance(self.area, Vec3):
            raise InputError(
                "found three areas and a normal; give one area for a plate, or no normal for a box", "area"
            )

    def fitted(self, attachments: Mapping[str, Attachment]) -> "Surface":
        return self if self.drive is None else self.replaced("turned_by", attachments[self.drive])

    def torque_from(self, source: Vec3, pressure: Scalar, motion: Motion) -> Vec3:
        """The torque of a flow that comes from the unit vector `source`, in inertial axes."""
        upstream = seen = motion.attitude.to_body(source)
        centre, drive = self.centre_of_pressure, self.turned_by
        if drive is not None and self.drive is not None:
            turn = drive.turn(motion.parts[self.drive])
            centre, seen = drive.position + turn @ (centre - drive.position), turn.T @ upstream
        return upstream.cross(centre) * (pressure * self._facing(seen))

    def _facing(self, upstream: Vec3) -> Scalar:
        if isinstance(self.area, Vec3):
            return self.area.dot(abs(upstream))
        return self.area if self.normal is None else self.area * maximum(self.normal.dot(upstream), 0)


class Aerodynamic(Surface):
    """τ = ½ρv² C_d A (v̂ × c), with v the velocity through the air and A the area that faces it."""

    type = "aerodynamic"
    needs_orbit = True
    drag_coefficient: Scalar = number("C_d.", default=2.2, min=0)

    def cautions(self, scenario: AnyScenario) -> Iterator[str]:
        air, simulation = scenario.environment, scenario.simulation
        assert scenario.orbit is not None  # since it `needs_orbit`
        epoch = None if simulation.epoch is None else float(simulation.epoch)
        altitude = scenario.orbit.lowest(epoch, simulation.duration) - EARTH_RADIUS
        if air.f107 is not None:
            if altitude < LOWEST:
                yield f"the perigee is at {altitude / 1e3:,.0f} km, but the air is no denser than at {LOWEST / 1e3:g}"
        elif abs(altitude - air.density_altitude) > _TRUSTED_SCALE_HEIGHTS * air.scale_height:
            yield (
                f"the density is extrapolated from {air.density_altitude / 1e3:,.0f} km to the perigee at "
                f"{altitude / 1e3:,.0f} km; give environment.density, density_altitude and scale_height for that "
                "height, or simulation.epoch and environment.f107"
            )

    def torque_on(self, motion: Motion, inertia: Mat3, surroundings: Surroundings, clock: Clock) -> Vec3:
        velocity = surroundings.air_velocity
        pressure = 0.5 * surroundings.density * velocity.dot(velocity) * self.drag_coefficient
        return self.torque_from(velocity.normalised(), pressure, motion)


class SolarPressure(Surface):
    """τ = (flux / light speed)(1 + q) A (ŝ × c), with ŝ to the Sun and A the area that faces it; 0 in eclipse."""

    type = "solar"
    reflectivity: Scalar = number("q: 0 absorbs all, and 1 sends all back towards the Sun.", default=0.6, min=0, max=1)

    def torque_on(self, motion: Motion, inertia: Mat3, surroundings: Surroundings, clock: Clock) -> Vec3:
        flux = surroundings.solar_flux * surroundings.illumination
        pressure = flux * (1 + self.reflectivity) * (1 / LIGHT_SPEED)
        return self.torque_from(surroundings.sun_direction, pressure, motion)
