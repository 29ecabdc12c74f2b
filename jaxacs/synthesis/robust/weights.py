"""A frequency weight, as a scenario gives it."""

from typing import Any

import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.core.geometry.vectors import PerAxis, Vec3
from jaxacs.core.modelling.fields import GAIN, number
from jaxacs.core.modelling.forms import PER_AXIS, Form
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.modelling.model import Model
from jaxacs.synthesis.linear.system import System

MAX_DEGREE = 8
POLYNOMIAL = Form("a list of coefficients, or one list for each axis", ((None,), (3, None)))


class Weight(Model):
    """gain · numerator(s) / denominator(s) on each axis, with s in rad/s and coefficients in falling powers."""

    gain: PerAxis = number('A plain factor, or decibels as in "-5 dB".', GAIN, PER_AXIS, default=1, min=0)
    numerator: Any = number("Of no higher degree than the denominator.", "", POLYNOMIAL, default=(1,))
    denominator: Any = number(
        f"Of degree up to {MAX_DEGREE}. Lists for the three axes are padded with leading zeros to one length.",
        "",
        POLYNOMIAL,
        default=(1,),
    )

    def check(self, scenario: AnyScenario) -> None:
        for _, numerator, denominator in self._axes():
            above, below = (len(np.trim_zeros(side, "f")) - 1 for side in (numerator, denominator))
            if not 0 <= below <= MAX_DEGREE:
                remedy = f"give a polynomial that is not zero, of degree up to {MAX_DEGREE}"
                raise InputError(f"found {denominator.tolist()}; {remedy}", "denominator")
            if above > below:
                found = f"found degree {above} over degree {below}, which grows without bound"
                raise InputError(f"{found}; add a fast pole to the denominator", "numerator")

    def system(self) -> System:
        return System.diagonal(*(System.ratio(gain * above, below) for gain, above, below in self._axes()))

    def _axes(self) -> list[tuple[Any, np.ndarray, np.ndarray]]:
        sides = (np.broadcast_to(side, (3, side.shape[-1])) for side in (self.numerator, self.denominator))
        return list(zip(map(float, Vec3.of(self.gain)), *sides, strict=True))
