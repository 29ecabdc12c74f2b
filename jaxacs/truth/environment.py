"""The Sun, the Earth's magnetic field and its atmosphere. Vectors are in inertial axes."""

import math

import jax
import jax.numpy as jnp

from jaxacs.core.extremes import clip
from jaxacs.core.geometry.geodesy import EARTH_RADIUS
from jaxacs.core.geometry.trigonometry import cos_sin
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.modelling.fields import number, setting
from jaxacs.core.modelling.model import Model
from jaxacs.core.numerics import Scalar
from jaxacs.truth.sky.air import AP_RANGE, F107_RANGE
from jaxacs.truth.sky.geomagnetism import MAX_DEGREE

OBLIQUITY = math.radians(23.4393)
SUN_RATE = math.tau / (365.2422 * 86400)
SUN_ANGULAR_RADIUS = 4.65e-3


class Environment(Model):
    """A distant Sun that circles the ecliptic, a tilted dipole that turns with the Earth, and exponential air.

    With an epoch, the real Sun and IGRF-14 take the place of the first two; and with `f107`, the real air of the third.
    """

    sun_longitude: Scalar = number("Along the ecliptic at t = 0: 0 in March, 90° in June.", "rad", default=0)
    solar_flux: Scalar = number("In full sunlight; with an epoch, at 1 au.", "W/m**2", default=1361, min=0)
    albedo: Scalar = number("The share of sunlight that the Earth sends back.", default=0.3, min=0, max=1)
    earth_rate: Scalar = number("At which the dipole and the air turn.", "rad/s", default=7.292115e-5)
    dipole_strength: Scalar = number("The field on the magnetic equator times r³.", "T*m**3", default=7.69e15, min=0)
    dipole_tilt: Scalar = number("From the Earth's axis.", "rad", default=math.radians(9.2))
    dipole_right_ascension: Scalar = number("Of the northern geomagnetic pole, at t = 0.", "rad", default=0)
    density: Scalar = number("Of the air at `density_altitude`.", "kg/m**3", default=7e-13, min=0)
    density_altitude: Scalar = number("Above the equatorial radius.", "m", default=500e3, min=0)
    scale_height: Scalar = number("The climb over which the density falls by e.", "m", default=64e3, above=0)
    field_degree: int = setting("With an epoch: IGRF's highest degree.", default=MAX_DEGREE, min=1, max=MAX_DEGREE)
    f107: Scalar | None = number(
        "With an epoch: solar activity, as the 10.7 cm flux in solar flux units. About 70 to 200 over a cycle.",
        default=None,
        min=F107_RANGE[0],
        max=F107_RANGE[1],
    )
    ap: Scalar = number(
        "With `f107`: magnetic activity, as the daily Ap.", default=15, min=AP_RANGE[0], max=AP_RANGE[1]
    )
    ut1_offset: Scalar = number("With an epoch: UT1 less UTC, which turns the Earth.", "s", default=0, min=-1, max=1)

    def sun_direction(self, time: Scalar) -> Vec3:
        cosine, sine = cos_sin(self.sun_longitude + SUN_RATE * time)
        return Vec3(cosine, sine * math.cos(OBLIQUITY), sine * math.sin(OBLIQUITY))

    def magnetic_field(self, zenith: Vec3, nearness: Scalar, time: Scalar) -> Vec3:
        """B = (strength/r³)(p − 3 (p·r̂) r̂), with p the northern geomagnetic pole and `nearness` 1/r."""
        height, spread = cos_sin(self.dipole_tilt)
        # The two angles are kept apart: the first is often dispersed, and all cases can share the second's cosine.
        x, y = (spread * part for part in cos_sin(self.dipole_right_ascension))
        cosine, sine = cos_sin(self.earth_rate * time)
        pole = Vec3(x * cosine - y * sine, x * sine + y * cosine, height)
        return (pole - zenith * 3 * pole.dot(zenith)) * (self.dipole_strength * nearness * nearness * nearness)

    def density_at(self, radius: Scalar) -> Scalar:
        return self.density * jnp.exp((self.density_altitude - (radius - EARTH_RADIUS)) / self.scale_height)

    def wind(self, position: Vec3) -> Vec3:
        return Vec3(-self.earth_rate * position.y, self.earth_rate * position.x, 0.0)


def illumination(zenith: Vec3, nearness: Scalar, sun: Vec3) -> Scalar:
    """The share of the Sun's disc that shows above the Earth's limb, taken as a straight edge across it."""
    limb_sine = EARTH_RADIUS * nearness
    # The sine of the Sun's angle from nadir less the limb's.
    clearance = zenith.cross(sun).norm() * jax.lax.sqrt(1 - limb_sine * limb_sine) + zenith.dot(sun) * limb_sine
    u = clip(clearance * (1 / SUN_ANGULAR_RADIUS), -1, 1)
    # A quintic with the value and slope of a circular segment's area at both ends and the middle: no arcsine.
    rest = 1 - u * u
    return 0.5 + u * (0.5 + rest * (0.25 + rest * (2 / math.pi - 0.75)))
