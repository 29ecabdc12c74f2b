"""Pointing at the Earth."""

from jaxacs.core.attitude import Attitude
from jaxacs.core.clock import Clock
from jaxacs.core.records import Ephemeris, Target
from jaxacs.core.rotations import Quaternion
from jaxacs.core.vectors import Mat3
from jaxacs.flight.guidance import Navigation, Reference


def orbit_frame(ephemeris: Ephemeris) -> Target:
    """The frame with z to nadir, y against the orbit normal, and x forward, in a two-body orbit."""
    position, velocity = ephemeris.position, ephemeris.velocity
    squared_radius = position.dot(position)
    rate = position.cross(velocity) / squared_radius
    z, y = -position.normalised(), -rate.normalised()
    axes = Mat3(y.cross(z), y, z)
    slowing = -2 * position.dot(velocity) / squared_radius
    return Target(Quaternion.from_matrix(axes.T), axes @ rate, axes @ rate * slowing)


class Nadir(Reference, Attitude):
    """The orbit frame (z to nadir, y against the orbit normal), or a fixed attitude relative to it."""

    type = "nadir"
    needs_orbit = True

    def attitude_at(self, clock: Clock, navigate: Navigation) -> Quaternion:
        return self.target(clock, navigate).attitude

    def target(self, clock: Clock, navigate: Navigation) -> Target:
        frame, offset = orbit_frame(navigate(clock)), self.quaternion
        return Target(frame.attitude @ offset, offset.to_body(frame.rate), offset.to_body(frame.acceleration))
