"""References: the attitude to track, with its rate and acceleration."""

import abc
from collections.abc import Callable

from jaxacs.core.clock import Clock
from jaxacs.core.model import Model
from jaxacs.core.records import Ephemeris, Target
from jaxacs.core.rotations import Quaternion
from jaxacs.core.vectors import Vec3

Navigation = Callable[[Clock], Ephemeris]


class Reference(Model):
    @abc.abstractmethod
    def attitude_at(self, clock: Clock, navigate: Navigation) -> Quaternion: ...

    def target(self, clock: Clock, navigate: Navigation) -> Target:
        """The attitude with ω_d = 2 vec(q_d* ⊗ q̇_d) and ω̇_d, both by automatic differentiation."""

        def attitude_and_rate(now: Clock) -> tuple[Quaternion, Vec3]:
            attitude, change = now.differentiate(lambda then: self.attitude_at(then, navigate))
            return attitude, (attitude.conjugate() @ change).vector * 2

        (attitude, rate), (_, acceleration) = clock.differentiate(attitude_and_rate)
        return Target(attitude, rate, acceleration)
