"""A scenario together with the tables that say how to study it: all that a scenario file holds."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxacs.core.errors import InputError, located
from jaxacs.core.modelling.fields import Number, Pick, Scope, part, table
from jaxacs.core.modelling.forms import as_array
from jaxacs.core.modelling.model import Model, unit_at
from jaxacs.simulation.checks.across_tables import require_names
from jaxacs.simulation.description import EPOCH, Provenance
from jaxacs.simulation.flight_code.library import standing_for
from jaxacs.simulation.scenario import Scenario
from jaxacs.simulation.scoring.indices.columns import check_columns
from jaxacs.simulation.scoring.margins import MarginAnalysis
from jaxacs.simulation.scoring.metrics import is_margin
from jaxacs.studies.distributions import Distribution, Subject
from jaxacs.studies.identification.table import Identify
from jaxacs.studies.margins import MarginSettings, case_margins
from jaxacs.studies.monte_carlo import MonteCarlo
from jaxacs.studies.optimisation.tables import Train, Tune
from jaxacs.studies.requirements import Requirement
from jaxacs.studies.sweep.table import Swept, require_sane_size
from jaxacs.studies.telemetry import Telemetry


def _subject_unit(scope: Scope) -> str:
    scope.scenario.variable(scope.key)
    return unit_at(scope.scenario, scope.key)


class Study(Scenario):
    """What `jaxacs.load` returns."""

    dispersions: Mapping[str, Distribution] = table(
        "How the truth varies from case to case, by path.", Distribution, _subject_unit, by_path=True
    )
    monte_carlo: MonteCarlo = part("The campaign's size and seed.", MonteCarlo, default=MonteCarlo())
    margins: MarginSettings = part("Stability margins as metrics.", MarginSettings, default=MarginSettings())
    requirements: Mapping[str, Requirement] = table("What a campaign must show.", Requirement)
    tune: Tune | None = part("What `jaxacs tune` optimises.", Tune, default=None)
    train: Train = part("How `jaxacs train` fits networks.", Train, default=Train())
    sweep: Mapping[str, Swept] = table(
        "What `jaxacs sweep` varies, by path, where * matches any part of a name.", Swept, by_path=True
    )
    telemetry: Mapping[str, Telemetry] = table("Files of a real flight, for `identify` and `train`.", Telemetry)
    identify: Identify = part("What `jaxacs identify` fits to the telemetry.", Identify, default=Identify())
    # The text that it was read from, that text's name and folder, and the paths that were changed in it.
    origin: Provenance = eqx.field(default=Provenance(), static=True, kw_only=True, repr=False)

    def __repr__(self) -> str:
        parts = [f"{self.simulation.duration:g} s", f"controllers {', '.join(self.controllers)}"]
        for kind in ("actuator", "sensor", "fault", "dispersion", "requirement"):
            if count := len(getattr(self, f"{kind}s")):
                parts.append(f"{count} {kind}s" if count > 1 else f"1 {kind}")
        return f"<Scenario {self.name}: {'; '.join(parts)}>"

    @property
    def name(self) -> str:
        """Of the file or the example that it was read from."""
        return self.origin[1] if self.origin else "scenario"

    def subject(self, path: str) -> Subject:
        """What the dispersion at `path` draws. Its nominal is the value that would be flown without it."""
        value, field = self.actual().variable(path)
        numeric = isinstance(field, Number) and not isinstance(value, Model | None)
        return Subject(as_array(value) if numeric else None, field)

    def drawn(self) -> list[str]:
        return [*self.dispersions, *(self.monte_carlo.cases_from or ())]

    @property
    def has_margins(self) -> bool:
        return self.margins.every_case or any(is_margin(self, one.metric) for one in self.requirements.values())

    def binds(self, requirement: str, controller: str) -> bool:
        """Flight code is bound as the law that it stands for is, but has no margins to be judged by."""
        stated = self.requirements[requirement]
        return stated.binds(controller) and not (
            standing_for(controller) != controller and is_margin(self, stated.metric)
        )

    def margin_analysis(self, controller: str) -> MarginAnalysis | None:
        on_margins = (name for name, one in self.requirements.items() if is_margin(self, one.metric))
        binding = (f"requirements.{name}" for name in on_margins if self.binds(name, controller))
        return case_margins(self, controller, next(binding, None)) if self.has_margins else None

    def epochs(self) -> list[Any]:
        epochs = super().epochs()
        if (listed := (self.monte_carlo.cases_from or {}).get(EPOCH)) is not None:
            epochs += [listed.min(), listed.max()]
        if (spread := self.dispersions.get(EPOCH)) is not None:
            with located(f'dispersions."{EPOCH}"'):
                spread.check_subject(subject := self.subject(EPOCH))
                epochs += spread.extent(subject)
        return epochs

    def validate(self) -> None:
        super().validate()
        require_sane_size(self.sweep)
        check_columns(self)
        on_host = jax.tree.map(np.asarray, self)
        for path, distribution in on_host.dispersions.items():
            with located(f'dispersions."{path}"'):
                subject = on_host.subject(path)
                distribution.check_subject(subject)
                if isinstance(subject.field, Pick):
                    require_names(distribution.values.options, self, subject.field.table, "values")
                if inner := next((other for other in self.dispersions if other.startswith(f"{path}.")), None):
                    raise InputError(f"{inner} is dispersed too, and lies inside it; keep one of the two")
