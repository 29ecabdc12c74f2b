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
from jaxacs.synthesis.linear.cases import CaseMargins
from jaxacs.synthesis.linear.loop import in_mode
from jaxacs.synthesis.linear.margins import sensitivity_of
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
        raise InputError(f"controller {controller!r} has no margins, as {reason}", needed_by)
    modes = () if reason else study.margins.modes_of(study, controller)
    return CaseMargins(Timing.of(study), modes, study.margins.after_faults)


def why_no_margins(study: Any, controller: str) -> str | None:
    """With a remedy, as the end of a sentence."""
    if not (modes := study.margins.modes_of(study, controller)):
        return "margins.modes names none of its modes; add one"
    for mode in modes:
        try:
            order = sensitivity_of(study, controller, mode).order
        except RunError as error:
            if mode is None:
                return f"{error}; ask for margins of other controllers only"
            return f"in mode {mode!r} {error}; list in margins.modes only those that have them"
        if order > MAX_STATES:
            found = f"its loop has {order} states, and the limit for each case is {MAX_STATES}"
            return f"{found}; take the nominal loop's with `jaxacs margins`"
    return None
