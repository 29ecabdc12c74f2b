"""One controller's flight through a scenario: exactly what the compiled loop depends on."""

from __future__ import annotations

import functools
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxacs.core.modelling.fields import declared
from jaxacs.core.modelling.model import assign
from jaxacs.flight.controllers import Controller
from jaxacs.flight.software import Software
from jaxacs.simulation.flight_code.library import Compiled, Library, standing_for
from jaxacs.simulation.scenario import Scenario
from jaxacs.simulation.scoring.margins import MarginAnalysis

FLOWN = "flown"
_ONBOARD = ("estimator", "monitors", "reference", "controllers", "auxiliaries", "allocation", "steering", "modulators")


class Flight(NamedTuple):
    """The scenario as designed and as it really is, each with one controller.

    Names of controllers and the tables of studies are left out, so that flights that differ only in those
    share one compilation. A `library` flies in place of the onboard software. Any `margins` add to its metrics.
    """

    nominal: Scenario
    actual: Scenario
    library: Library | None = None
    margins: MarginAnalysis | None = None

    @staticmethod
    def of(scenario: Scenario, controller: str | None = None) -> Flight:
        name = scenario.controller_name(controller)
        if scenario.library and name == scenario.library.name:
            return Flight.of(scenario, scenario.library.controller)._replace(library=scenario.library)
        designed = scenario.dated().designed(name)
        return Flight(_alone(designed, name), _alone(designed.actual(), name))

    @staticmethod
    def scored(scenario: Scenario, controller: str | None = None) -> Flight:
        """With its margins, if the scenario asks for them."""
        name = scenario.controller_name(controller)
        return Flight.of(scenario, name)._replace(margins=scenario.margin_analysis(name))

    @property
    def controller(self) -> Controller:
        return self.actual.controllers[FLOWN]

    @property
    def software(self) -> Software:
        """It knows the nominal vehicle, but its own gains and settings are those that really fly."""
        actual = self.actual
        laws = (actual.reference, self.controller, actual.auxiliaries, actual.allocator)
        parts = (self.nominal.vehicle, actual.estimator, actual.monitors, *laws, actual.modulators)
        if self.library is None:
            return Software(*parts)
        return Compiled(*parts, self.library, self.onboard(self.library.controller))

    def onboard(self, controller: str) -> OrderedDict[str, Any]:
        """The software's models as they really fly, under the scenario's names for them."""
        tables = OrderedDict((name, getattr(self.actual, name)) for name in _ONBOARD)
        return tables | {"controllers": {controller: self.controller}}

    def with_onboard(self, models: Mapping[str, Any]) -> Flight:
        tables = {**models, "controllers": OrderedDict(zip([FLOWN], models["controllers"].values(), strict=True))}
        return self._replace(actual=functools.reduce(lambda old, new: old.replaced(*new), tables.items(), self.actual))

    def drawn(self, draws: Mapping[str, Any], seed: Any, case: Any) -> Flight:
        """This flight as one case of a campaign: with `draws`, from `draws_for`, as its truth, and its own noise."""
        actual = self.actual.with_truth(draws).actual()
        return self._replace(actual=assign(assign(actual, "simulation.seed", seed), "simulation.case", case))


def draws_for(draws: Mapping[str, Any], controller: str) -> OrderedDict[str, Any]:
    """The draws that bear on one controller's `Flight`, under the paths that they have there."""
    own = f"controllers.{standing_for(controller)}."
    return OrderedDict(
        (path.replace(own, f"controllers.{FLOWN}."), value)
        for path, value in draws.items()
        if path.startswith(own) or not path.startswith("controllers.")
    )


def _alone(scenario: Scenario, controller: str) -> Scenario:
    tables = {name: getattr(scenario, name) for name in declared(Scenario)}
    return Scenario(**tables | {"controllers": OrderedDict({FLOWN: scenario.controllers[controller]}), "truth": {}})
