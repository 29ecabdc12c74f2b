"""A two-body orbit about the Earth."""

import jax.numpy as jnp

from jaxacs.core.fields import number
from jaxacs.core.model import Model
from jaxacs.core.numerics import Scalar
from jaxacs.core.rotations import Quaternion
from jaxacs.core.vectors import Vec3

EARTH_MU = 3.986004418e14
EARTH_RADIUS = 6378137.0


class Orbit(Model):
    """Kepler's solution, from classical elements in the inertial frame."""

    semi_major_axis: Scalar = number("From the Earth's centre.", "m", above=EARTH_RADIUS)
    eccentricity: Scalar = number("0 for a circle.", default=0, min=0, below=1)
    inclination: Scalar = number("To the equator.", "rad", default=0)
    raan: Scalar = number("Right ascension of the ascending node.", "rad", default=0)
    arg_periapsis: Scalar = number("Argument of periapsis.", "rad", default=0)
    true_anomaly: Scalar = number("At t = 0.", "rad", default=0)

    @property
    def angular_rate(self) -> Scalar:
        """The mean motion n, in rad/s."""
        return (EARTH_MU / self.semi_major_axis) ** 0.5 / self.semi_major_axis

    def state(self, time: Scalar) -> tuple[Vec3, Vec3]:
        """Inertial position and velocity."""
        e, flattening = self.eccentricity, jnp.sqrt(1 - self.eccentricity**2)
        start = jnp.arctan2(flattening * jnp.sin(self.true_anomaly), e + jnp.cos(self.true_anomaly))
        mean = start - e * jnp.sin(start) + self.angular_rate * time
        eccentric = mean + e * jnp.sin(mean)
        for _ in range(5):
            eccentric -= (eccentric - e * jnp.sin(eccentric) - mean) / (1 - e * jnp.cos(eccentric))
        cosine, sine = jnp.cos(eccentric), jnp.sin(eccentric)
        x, z = Vec3(1.0, 0.0, 0.0), Vec3(0.0, 0.0, 1.0)
        turn = Quaternion.from_axis_angle
        plane = turn(z, self.raan) @ turn(x, self.inclination) @ turn(z, self.arg_periapsis)
        position = Vec3(cosine - e, flattening * sine, 0.0) * self.semi_major_axis
        velocity = Vec3(-sine, flattening * cosine, 0.0) * (self.angular_rate * self.semi_major_axis / (1 - e * cosine))
        return plane.to_reference(position), plane.to_reference(velocity)
