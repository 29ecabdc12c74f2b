"""No filter at all."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from jaxacs.core.clock import Clock
from jaxacs.core.records import Estimate, Measurement
from jaxacs.flight.estimators import Estimator


class Direct(Estimator):
    """Believes each reading as it comes. Of several sensors of one quantity, the last listed counts."""

    type = "direct"

    def step(
        self, state: Any, measurements: Mapping[str, Measurement], unmeasured: Estimate, clock: Clock
    ) -> tuple[Any, Estimate]:
        return state, replace(unmeasured, **{m.quantity: m.value for m in measurements.values()})
