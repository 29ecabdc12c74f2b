"""What the laws that add to another law have in common."""

from collections.abc import Iterator, Mapping
from typing import Any

from jaxacs.core.errors import located
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.modelling.fields import part
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.modelling.metric import Metric
from jaxacs.flight.controllers import Controller


class Wrapper(Controller):
    """A law around a `base` law, whose design, failures, metrics and warnings it takes for its own.

    Its state is a named tuple, with that law's as `base`.
    """

    base: Controller = part("The law that it corrects.", Controller)

    @property
    def statuses(self) -> tuple[str, ...]:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.base.statuses

    def design(self, scenario: AnyScenario) -> Controller:
        with located("base"):
            return super().design(scenario).replaced("base", self.base.design(scenario))

    def amended(self, state: Any, change: Vec3) -> Any:
        """The state after hearing that a filter has added `change` to the torque that was demanded at this sample."""
        return state._replace(base=self.base.amended(state.base, change)) if isinstance(self.base, Wrapper) else state

    def metrics(self) -> Mapping[str, Metric]:
        return self.base.metrics()

    def review(self, trajectory: Any) -> Iterator[str]:
        return self.base.review(trajectory)
