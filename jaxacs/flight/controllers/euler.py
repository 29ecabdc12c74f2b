"""Control on 3-2-1 Euler angles."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal

import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.core.geometry.euler import EulerState
from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.trigonometry import wrapped
from jaxacs.core.geometry.vectors import PerAxis, Vec3
from jaxacs.core.modelling.columns import Column
from jaxacs.core.modelling.fields import number, setting
from jaxacs.core.modelling.forms import PER_AXIS
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.numerics import Scalar
from jaxacs.core.records import Demand, Observation, Target, TrackingError
from jaxacs.flight.controllers import Controller

Frame = Literal["reference", "orbit", "inertial"]
_NEARLY_SINGULAR_DEGREES = 80
_INERTIAL = Target(Quaternion.identity(), moves=False)


class EulerLaw(Controller):
    """A law on the Euler angles y of the body, and y_ref of the reference, both measured from one frame."""

    frame: Frame = setting("Where the angles are measured from. From the reference, y_ref is 0.", default="reference")

    def check(self, scenario: AnyScenario) -> None:
        if self.frame == "orbit" and scenario.orbit is None:
            raise InputError('found "orbit", but there is none; add an [orbit] table, or use "reference"', "frame")

    def measure(self, observation: Observation) -> tuple[Vec3, EulerState]:
        """y, and y_ref − y with its derivative. Each angle's error goes the shorter way round."""
        if self.frame == "reference":
            body = EulerState.of(observation.error)
            return body.angles, EulerState(-body.angles, -body.rates)
        frame = observation.ephemeris.orbit_frame if self.frame == "orbit" else _INERTIAL
        body, wanted = (
            EulerState.of(TrackingError.between(motion.attitude, motion.rate, frame))
            for motion in (observation.estimate, observation.target)
        )
        return body.angles, EulerState((wanted.angles - body.angles).map(wrapped), wanted.rates - body.rates)

    def describe_columns(self, scenario: AnyScenario) -> Mapping[str, Column]:
        return {name: Column(f"The body's {name}, from the law's `frame`.", "rad") for name in ("roll", "pitch", "yaw")}

    def columns(self, state: Any, observation: Observation) -> Mapping[str, Scalar]:
        return dict(zip(("roll", "pitch", "yaw"), self.measure(observation)[0], strict=True))

    def review(self, trajectory: Any) -> Iterator[str]:
        pitch = np.nan_to_num(np.degrees(abs(np.asarray(trajectory["controller.pitch"]))))
        if pitch.max() > _NEARLY_SINGULAR_DEGREES:
            yield (
                f"pitch reaches {pitch.max():.1f}° at t = {trajectory.time[pitch.argmax()]:g} s, and Euler angles "
                "are singular at 90°; command a smaller or smoother turn, or use a quaternion law"
            )


class EulerPD(EulerLaw):
    """τ = kp (y_ref − y) + kd (ẏ_ref − ẏ), with roll, pitch and yaw acting about the body's x, y and z."""

    type = "euler_pd"
    kp: PerAxis = number("Gain on each angle's error.", "N*m/rad", PER_AXIS, min=0)
    kd: PerAxis = number("Gain on the derivative of that error.", "N*m*s/rad", PER_AXIS, min=0)

    def step(self, state: Any, observation: Observation) -> tuple[Any, Demand]:
        _, error = self.measure(observation)
        return state, Demand(error.angles * self.kp + error.rates * self.kd)
