"""`check`: what a scenario means, and what is doubtful in it, without flying it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from jaxacs.core.errors import warn_of
from jaxacs.files.scenario.source import units_as_written
from jaxacs.report.explain import explain
from jaxacs.runs.output import chosen_controllers
from jaxacs.simulation.checks.idealisations import idealisations
from jaxacs.simulation.plugins.errors import plugin_errors
from jaxacs.studies.sampling import Sampler
from jaxacs.studies.study import Study
from jaxacs.studies.warning_checks import study_warnings, unused_by_tracing, warnings_of_draws


@dataclass(frozen=True, repr=False)
class Explanation:
    """What `check` returns. Each of its `lines` is a topic and a text, and printing it sets them side by side."""

    lines: Sequence[tuple[str, str]]
    warnings: Sequence[str]

    def __str__(self) -> str:
        width = max(len(topic) for topic, _ in self.lines)
        return "\n".join(f"{topic:{width}}  {text}" for topic, text in self.lines)

    __repr__ = __str__


def check(scenario: Study, controllers: str | Sequence[str] | None = None) -> Explanation:
    """Explain a scenario, and give every warning that needs no flight, as `jaxacs check` does.

    Args:
        scenario: From `load`, with any changes.
        controllers: The names of those to explain. By default all are.
    """
    with plugin_errors(scenario):
        names = chosen_controllers(scenario, controllers)
        found = [*study_warnings(scenario), *warnings_of_draws(scenario, Sampler(scenario))]
        found += unused_by_tracing(scenario)
        lines = explain(scenario, names, units_as_written(scenario))
    warn_of(found)
    return Explanation([*lines, *(("for free", given) for given in idealisations(scenario))], found)
