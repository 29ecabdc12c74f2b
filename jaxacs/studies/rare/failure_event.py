"""A requirement as a response to climb: a number for each case that is above a limit just where the case fails."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxacs.core.errors import InputError, unknown
from jaxacs.simulation.scoring.accumulators import Accumulator
from jaxacs.simulation.scoring.indices.statistics import WITH_THRESHOLD
from jaxacs.simulation.scoring.metrics import metrics_of
from jaxacs.studies.rare.problem import Scores
from jaxacs.studies.requirements import shortfalls, time_share, with_time_shares
from jaxacs.studies.study import Study

# As in `leeway`.
_ROUNDING = 1e-12


class FailureEvent:
    """The response is `sign` times the `column`. `study` is designed, and has whatever further indices that takes."""

    def __init__(self, study: Study, requirement: str | None, controller: str | None) -> None:
        self.name, self.controller = _chosen(study, requirement, controller)
        self.terms = terms = study.requirements[self.name].terms
        self.study = with_time_shares(study).designed(self.controller)
        self.column, self.sign = terms["metric"], 1 if terms["side"] == "at_most" else -1
        self.limit = self.sign * terms["limit"]
        if terms["interpretation"] == "temporal":
            self.column, self.limit = time_share(self.name), 1 - terms["probability"] + _ROUNDING

        # A time beyond a threshold is 0 in most cases. There the peak's distance from the threshold leads on.
        self._peak: tuple[str, float] | None = None
        index: Any = self.study.indices.get(self.column)
        if self.sign > 0 and self.column == "settling_time":
            self._peak = "max_error", float(study.simulation.settling_band)
        elif self.sign > 0 and getattr(index, "statistic", None) in WITH_THRESHOLD:
            self._peak = f"{self.column}.peak", float(index.threshold)
            peak = {self._peak[0]: index.replaced("statistic", "max")}
            self.study = self.study.replaced("indices", OrderedDict({**self.study.indices, **peak}))
        self.guide = "itae" if self.column == "final_error" else "final_error"

    @property
    def accumulator(self) -> Accumulator:
        return metrics_of(self.study, self.controller)[self.column]

    def scores(self, columns: Mapping[str, np.ndarray]) -> Scores:
        """`columns` has each metric, and `ok`, by case."""
        responses = self.sign * columns[self.column]
        if self._peak:
            short = columns[self._peak[0]] - self._peak[1]
            responses = np.where((short < 0) & (responses <= self.limit), short, responses)
        responses = np.where(columns["ok"] & ~np.isnan(responses), responses, np.inf)
        failing = shortfalls(self.name, self.terms, columns.__getitem__).astype(float)
        return Scores(responses, np.nan_to_num(columns[self.guide]), failing)

    def values(self, responses: Any) -> Any:
        """What the column holds at these responses."""
        return np.maximum(responses, 0) if self._peak else self.sign * responses


def _chosen(study: Study, name: str | None, controller: str | None) -> tuple[str, str]:
    """The requirement, which need not be named if it is the only one, and the first controller that it binds."""
    if not study.requirements:
        raise InputError("found none, so nothing can fail; add one with a `metric` and a `limit`", "requirements")
    if name is None and len(study.requirements) > 1:
        names = ", ".join(study.requirements)
        raise InputError(f"found several, so name one with --requirement: {names}", "requirements")
    name = next(iter(study.requirements)) if name is None else name
    if name not in study.requirements:
        raise unknown("requirement", name, study.requirements)
    requirement = study.requirements[name]
    controller = study.controller_name(controller or next(filter(requirement.binds, study.controllers), None))
    if requirement.metric not in metrics_of(study, controller):
        found = f"controller {controller!r} has no metric {requirement.metric!r}"
        raise InputError(f"{found}; choose a controller that the requirement binds", f"requirements.{name}")
    return name, controller
