"""An attitude as users give it: a quaternion, or roll, pitch and yaw."""

from typing import Any, Self

import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.modelling.fields import number
from jaxacs.core.modelling.forms import QUATERNION, as_array
from jaxacs.core.modelling.model import Model
from jaxacs.core.numerics import Scalar

ANGLES = ("roll", "pitch", "yaw")


class Attitude(Model):
    """Holds both forms and keeps them in step, so that either can be set or dispersed."""

    quaternion: Quaternion = number("The attitude; the identity if not given.", "", QUATERNION, default=None)
    roll: Scalar = number("Instead of `quaternion`: 3-2-1 Euler angle about x.", "rad", default=None)
    pitch: Scalar = number("Euler angle about y.", "rad", default=None)
    yaw: Scalar = number("Euler angle about z.", "rad", default=None)

    def __post_init__(self) -> None:
        given = {name: getattr(self, name) for name in ANGLES if getattr(self, name) is not None}
        if given and self.quaternion is not None:
            raise InputError(f"found both a quaternion and {', '.join(given)}; give one or the other")
        if self.quaternion is None:
            self._hold_angles(Vec3(*(np.float64(1) * given.get(name, 0) for name in ANGLES)))
        else:
            self._hold_quaternion(QUATERNION.hold(as_array(self.quaternion)))

    def replaced(self, name: str, value: Any) -> Self:
        changed = super().replaced(name, value)
        if name == "quaternion":
            changed._hold_quaternion(value)
        elif name in ANGLES:
            changed._hold_angles(Vec3(changed.roll, changed.pitch, changed.yaw))
        return changed

    def _hold_angles(self, angles: Vec3) -> None:
        self._hold(Quaternion.from_roll_pitch_yaw(angles), angles)

    def _hold_quaternion(self, quaternion: Quaternion) -> None:
        self._hold(quaternion, quaternion.to_roll_pitch_yaw())

    def _hold(self, quaternion: Quaternion, angles: Vec3) -> None:
        for name, value in zip(("quaternion", *ANGLES), (quaternion, *angles), strict=True):
            object.__setattr__(self, name, value)


class FixedAttitude(Attitude):
    """An attitude and nothing else."""
