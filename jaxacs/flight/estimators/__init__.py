"""Estimators: measurements in, the onboard belief out."""

import abc
from collections.abc import Mapping
from typing import Any

from jaxacs.core.clock import Clock
from jaxacs.core.model import Model
from jaxacs.core.records import Estimate, Measurement, Vehicle


class Estimator(Model):
    def init(self, vehicle: Vehicle) -> Any:
        return None

    @abc.abstractmethod
    def step(
        self, state: Any, measurements: Mapping[str, Measurement], unmeasured: Estimate, clock: Clock
    ) -> tuple[Any, Estimate]:
        """`unmeasured` is the truth, which may stand in only for a quantity that no sensor measures."""
