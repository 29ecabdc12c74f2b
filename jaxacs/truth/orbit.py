"""A two-body orbit about the Earth."""

from typing import Any, NamedTuple, Self

import equinox as eqx
import jax

from jaxacs.core.errors import InputError
from jaxacs.core.fields import number
from jaxacs.core.forms import as_array
from jaxacs.core.model import Model
from jaxacs.core.numerics import Scalar, namespace
from jaxacs.core.records import Target
from jaxacs.core.rotations import Quaternion
from jaxacs.core.trigonometry import cos_sin
from jaxacs.core.vectors import Mat3, Vec3
from jaxacs.truth.kepler import eccentric_anomaly

EARTH_MU = 3.986004418e14
EARTH_RADIUS = 6378137.0
# About where the Sun takes over from the Earth as the central body.
MAX_APOGEE = 1e9

# From axes with x to the zenith and z along the orbit normal, to the orbit frame.
_ORBIT_AXES = Quaternion(0.5, Vec3(-0.5, -0.5, 0.5))
_ALTERNATIVES = (("semi_major_axis", "mean_motion"), ("true_anomaly", "mean_anomaly"))


class Ellipse(NamedTuple):
    """The semi-axes as inertial vectors, the orbit frame at perigee, and the mean anomaly at t = 0."""

    major: Vec3
    minor: Vec3
    perigee_frame: Quaternion
    phase: Scalar


class Orbit(Model):
    """Kepler's solution, from classical elements in the inertial frame, whose z is the Earth's axis."""

    semi_major_axis: Scalar = number("From the Earth's centre.", "m", default=None, above=0)
    mean_motion: Scalar = number('Instead of `semi_major_axis`, as in "15.2 rev/day".', "rad/s", default=None, above=0)
    eccentricity: Scalar = number("0 for a circle.", default=0, min=0, below=1)
    inclination: Scalar = number("To the equator.", "rad", default=0)
    raan: Scalar = number("Right ascension of the ascending node.", "rad", default=0)
    arg_periapsis: Scalar = number("Argument of periapsis.", "rad", default=0)
    true_anomaly: Scalar | None = number("At t = 0; 0 if neither anomaly is given.", "rad", default=None)
    mean_anomaly: Scalar | None = number("Instead of `true_anomaly`.", "rad", default=None)
    # Follows from the elements whenever one is set, so that the loop never works it out.
    ellipse: Ellipse = eqx.field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        for first, second in _ALTERNATIVES:
            if getattr(self, first) is not None and getattr(self, second) is not None:
                raise InputError(f"found both {first} and {second}; give one or the other")
        if self.semi_major_axis is None and self.mean_motion is None:
            raise InputError("is missing; add it, measured from the Earth's centre, or mean_motion", "semi_major_axis")
        self._complete()

    def replaced(self, name: str, value: Any) -> Self:
        changed = super().replaced(name, value)
        for pair in _ALTERNATIVES:
            if name in pair:
                object.__setattr__(changed, pair[1 - pair.index(name)], None)
        changed._complete()
        return changed

    def check(self, scenario: Any) -> None:
        if self.perigee <= EARTH_RADIUS:
            raise InputError(
                f"found a semi-major axis of {self.semi_major_axis / 1e3:,.6g} km and an eccentricity of "
                f"{self.eccentricity:g}, so the perigee is {(EARTH_RADIUS - self.perigee) / 1e3:,.6g} km underground. "
                f"semi_major_axis is the mean altitude plus {EARTH_RADIUS / 1e3:,.0f} km; give it, or mean_motion, "
                'with its unit, as in "6878 km" or "15.2 rev/day"'
            )
        if not self.is_admissible(scenario):
            raise InputError(
                f"found an apogee {self.apogee / 1e3:,.0f} km from the Earth's centre; the limit is "
                f"{MAX_APOGEE / 1e3:,.0f} km. Give a smaller semi_major_axis or eccentricity"
            )

    def is_admissible(self, scenario: Any) -> Any:
        return (self.perigee > EARTH_RADIUS) & (self.apogee <= MAX_APOGEE)

    @property
    def perigee(self) -> Scalar:
        """The least distance from the Earth's centre."""
        return self.semi_major_axis * (1 - self.eccentricity)

    @property
    def apogee(self) -> Scalar:
        return self.semi_major_axis * (1 + self.eccentricity)

    @property
    def angular_rate(self) -> Scalar:
        """The mean motion n, in rad/s."""
        return self.mean_motion

    def state(self, time: Scalar) -> tuple[Vec3, Vec3]:
        """Inertial position and velocity."""
        (major, minor, *_), e = self.ellipse, self.eccentricity
        cosine, sine = cos_sin(self._anomaly(time))
        velocity = (minor * cosine - major * sine) * (self.mean_motion / (1 - e * cosine))
        return major * (cosine - e) + minor * sine, velocity

    def frame(self, time: Scalar) -> Target:
        """The orbit frame: z to nadir, y against the orbit normal. Its quaternion never jumps in sign."""
        e = self.eccentricity
        cosine, sine = cos_sin(self._anomaly(time) * 0.5)
        # The half true anomaly lies along (√(1 − e) cos ½E, √(1 + e) sin ½E), whose squared length is r/a.
        along, across = cosine * (1 - e) ** 0.5, sine * (1 + e) ** 0.5
        root = jax.lax.rsqrt(along * along + across * across)
        turn = Quaternion(along * root, Vec3(0.0, -across * root, 0.0))
        anomaly_rate = self.mean_motion * root * root
        rate = anomaly_rate * root * root * (1 - e * e) ** 0.5
        slowing = 4 * e * sine * cosine * anomaly_rate * root * root
        return Target(self.ellipse.perigee_frame @ turn, Vec3(0.0, -rate, 0.0), Vec3(0.0, rate * slowing, 0.0))

    def _anomaly(self, time: Scalar) -> Scalar:
        return eccentric_anomaly(self.ellipse.phase + self.mean_motion * time, self.eccentricity)

    def _complete(self) -> None:
        if self.semi_major_axis is None:
            object.__setattr__(self, "semi_major_axis", EARTH_MU ** (1 / 3) / as_array(self.mean_motion) ** (2 / 3))
        size = as_array(self.semi_major_axis)
        if self.mean_motion is None:
            object.__setattr__(self, "mean_motion", (EARTH_MU / size) ** 0.5 / size)
        if self.true_anomaly is None and self.mean_anomaly is None:
            object.__setattr__(self, "true_anomaly", 0.0)
        (x, y, z), e = Mat3.diagonal(1.0), as_array(self.eccentricity)
        node, tilt, perigee = map(
            Quaternion.from_axis_angle, (z, x, z), map(as_array, (self.raan, self.inclination, self.arg_periapsis))
        )
        plane = node @ tilt @ perigee
        phase = _mean_anomaly(as_array(self.true_anomaly), e) if self.mean_anomaly is None else self.mean_anomaly
        major, minor = plane.to_reference(x) * size, plane.to_reference(y) * (size * (1 - e * e) ** 0.5)
        object.__setattr__(self, "ellipse", Ellipse(major, minor, plane @ _ORBIT_AXES, as_array(phase)))


def _mean_anomaly(true_anomaly: Scalar, e: Scalar) -> Scalar:
    xp = namespace(true_anomaly, e)
    eccentric = xp.arctan2(xp.sqrt(1 - e * e) * xp.sin(true_anomaly), e + xp.cos(true_anomaly))
    return eccentric - e * xp.sin(eccentric)
