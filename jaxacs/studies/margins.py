"""The `[margins]` table, and whether a controller has the margins that are asked of it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from jaxacs.core.errors import InputError, RunError, unknown
from jaxacs.core.modelling.fields import setting
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.modelling.model import Model
from jaxacs.core.numerics import is_concrete
from jaxacs.engine.task import plain_jax
from jaxacs.flight.modes import modes_of
from jaxacs.simulation.flight_code.library import standing_for
from jaxacs.synthesis.linear.cases import CaseMargins
from jaxacs.synthesis.linear.loop import in_mode
from jaxacs.synthesis.linear.margins import linearised
from jaxacs.synthesis.linear.omissions import omissions
from jaxacs.synthesis.linear.timing import Timing, used_sensors

MAX_STATES = 200


class MarginSettings(Model):
    """How stability margins are taken as metrics of each case. Each is the least over the loops that count."""

    every_case: bool = setting("Work them out although no requirement asks, as `mc --margins` does.", default=False)
    after_faults: bool = setting("Count the loop after each fault, as well as the healthy one.", default=False)
    modes: tuple[str, ...] | None = setting("The modes that count; all, if not given.", default=None)

    def check(self, scenario: AnyScenario) -> None:
        known = dict.fromkeys(mode for controller in scenario.controllers.values() for mode in modes_of(controller))
        if self.modes == ():
            raise InputError("found none; name at least one, or leave this out", "modes")
        for mode in self.modes or ():
            if mode not in known:
                raise unknown("mode", mode, known, "modes")

    def cautions(self, scenario: Any) -> Iterator[str]:
        if scenario.has_margins:
            yield from self.warnings(scenario, *scenario.controllers)

    def warnings(self, study: Any, *controllers: str) -> list[str]:
        """Of what the margins of these controllers' cases do not account for."""
        settings = (in_mode(study, name, mode) for name in controllers for mode in self.modes_of(study, name))
        left_out = dict.fromkeys(phrase for setting in settings for phrase in omissions(setting, self.after_faults))
        remedy = (
            ". To count the faults, set margins.after_faults = true" if study.faults and not self.after_faults else ""
        )
        return [f"each case's margins leave out: {'; '.join(left_out)}{remedy}"] if left_out else []

    def modes_of(self, study: Any, controller: str) -> tuple[str | None, ...]:
        """Those of a controller's that count, or just None if it is a plain law."""
        own = tuple(modes_of(study.controllers[controller]))
        return tuple(mode for mode in own if self.modes is None or mode in self.modes) if own else (None,)


def case_margins(study: Any, controller: str, needed_by: str | None, tuned: Iterable[str] = ()) -> CaseMargins:
    """They are NaN if the controller has none, unless they are `needed_by` a path, which is refused."""
    varied = [*study.drawn(), *tuned]
    for path in (f"sensors.{name}.period" for name in used_sensors(study)):
        if path in varied or not is_concrete(study.actual().nominal(path)):
            remedy = "give it one known value, and try others one at a time"
            raise InputError(f"it shapes the linear model, so margins cannot follow it as it varies; {remedy}", path)
    reason = why_no_margins(study, controller) if is_concrete(study) and not plain_jax.value else None
    if reason and needed_by:
        raise _refusal(controller, reason, needed_by)
    modes = () if reason else study.margins.modes_of(study, controller)
    return CaseMargins(Timing.of(study), modes, study.margins.after_faults)


def nominal_margins(study: Any, controller: str, needed_by: str) -> CaseMargins:
    """As `case_margins`, for the nominal vehicle alone, of which less is asked."""
    if reason := why_no_margins(study, controller, is_nominal=True):
        raise _refusal(controller, reason, needed_by)
    return CaseMargins(Timing.of(study), study.margins.modes_of(study, controller), study.margins.after_faults)


def why_no_margins(study: Any, controller: str, is_nominal: bool = False) -> str | None:
    """With a remedy, as the end of a sentence.

    A verdict may rest on a case's margins, so whatever they would leave out of a law counts as a reason.
    """
    if standing_for(controller) != controller:
        return f"compiled code cannot be linearised; those of {standing_for(controller)!r} hold if it is that law"
    if not (modes := study.margins.modes_of(study, controller)):
        return "margins.modes names none of its modes; add one"
    for mode in modes:
        place, remedy = "", "ask for margins of other controllers only"
        if mode is not None:
            place, remedy = f"in mode {mode!r} ", "list in margins.modes only those that have them"
        try:
            sensitivity, omitted = linearised(study, controller, mode)
        except RunError as error:
            return f"{place}{error}; {remedy}"
        if omitted and not is_nominal:
            return f"{place}they would leave out {' and '.join(omitted)}; {remedy}"
        if sensitivity.order > MAX_STATES and not is_nominal:
            found = f"its loop has {sensitivity.order} states, and the limit for each case is {MAX_STATES}"
            return f"{place}{found}; take the nominal loop's with `jaxacs margins`"
    return None


def _refusal(controller: str, reason: str, path: str) -> InputError:
    return InputError(f"controller {controller!r} has no margins, as {reason}", path)
