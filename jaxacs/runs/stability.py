"""`stability`: the margins and the plots of every controller and mode, healthy and after each fault."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from jaxacs.core.errors import RunError, warn_of
from jaxacs.files.json_files import as_stored
from jaxacs.flight.modes import modes_of
from jaxacs.report.terminal import say
from jaxacs.report.terminal.margins import show_side_by_side
from jaxacs.runs.feedback import Feedback
from jaxacs.runs.output import FilePath, Output, Result, chosen_controllers, output_in, within
from jaxacs.simulation.plugins.errors import plugin_errors
from jaxacs.studies.study import Study
from jaxacs.studies.warning_checks import study_warnings
from jaxacs.synthesis.linear.margins import Margins, margin_warnings, quiet_margins

_PLOTS = ("bode.png", "nichols.png")
# More columns than this would not fit in a terminal.
_SIDE_BY_SIDE = 4


class _Law(NamedTuple):
    """A controller, or one of its modes. `loops` are by fault, where None is healthy; or else why it has none."""

    controller: str
    mode: str | None
    loops: Mapping[str | None, Margins] | str

    @property
    def title(self) -> str:
        return self.controller if self.mode is None else f"{self.controller}, mode {self.mode}"

    @property
    def labelled(self) -> dict[str, Margins] | str:
        if isinstance(self.loops, str):
            return self.loops
        return {"healthy" if fault is None else f"after {fault}": found for fault, found in self.loops.items()}

    @property
    def summary(self) -> dict[str, Any]:
        if isinstance(self.loops, str):
            return {"margins": None, "no_margins": self.loops}
        faults = {fault: {"margins": found._asdict()} for fault, found in self.loops.items() if fault is not None}
        return {"margins": self.loops[None]._asdict(), "faults": faults}

    def warnings(self) -> Iterator[str]:
        if not isinstance(loops := self.labelled, str):
            yield from (f"its loop is not stable, {label}" for label, found in loops.items() if not found.stable)
            yield from margin_warnings(list(loops.values())[-1])  # which leaves no fault out


@dataclass(frozen=True, kw_only=True, repr=False)
class Stability(Result):
    """What `stability` returns."""

    warnings: tuple[str, ...]
    _laws: Sequence[_Law]

    def __repr__(self) -> str:
        return f"<Margins of {'; '.join(law.title for law in self._laws)}>"

    def show(self) -> None:
        for law in self._laws:
            if isinstance(loops := law.labelled, str):
                say(f"{law.title} has no margins: {loops}.\n")
                continue
            for first in range(0, len(loops), _SIDE_BY_SIDE):
                show_side_by_side(law.title, dict(list(loops.items())[first : first + _SIDE_BY_SIDE]))

    def _write(self, output: Output) -> None:
        from jaxacs.report.loop_plots import LawLoops, plot_loop_bode, plot_loop_nichols  # Matplotlib is slow to import

        laws = [LawLoops(law.title, law.labelled) for law in self._laws]
        for name, plot in zip(_PLOTS, (plot_loop_bode, plot_loop_nichols), strict=True):
            plot(laws, output.folder.file(name))


def stability(
    scenario: Study,
    controllers: str | Sequence[str] | None = None,
    *,
    out: FilePath | None = None,
    force: bool = False,
    progress: bool | Feedback = True,
) -> Stability:
    """The `margins` of each controller and mode, healthy and after each fault, as `jaxacs margins` gives them.

    Args:
        scenario: From `load`, with any changes.
        controllers: The names of those to analyse. By default all are.
        out: A folder for summary.json, bode.png and nichols.png.
        force: Replace any results that `out` already holds.
        progress: Show it, if this runs in a terminal or a notebook.
    """
    with plugin_errors(scenario):
        warn_of(study_warnings(scenario, drawn=False))
        names = chosen_controllers(scenario, controllers)
        with output_in(out, scenario, force) as output:
            if output:
                output.folder.reserve("summary.json", *_PLOTS)
            with Feedback.of(progress).working("Linearising"), within(scenario):
                study = scenario.designed(*names)
                laws = [
                    _law(study, name, mode) for name in names for mode in modes_of(study.controllers[name]) or [None]
                ]
            warnings = tuple(f"{law.title}: {text}" for law in laws for text in law.warnings())
            summary = {"command": "margins", "controllers": _by_controller(laws), "warnings": warnings}
            result = Stability(summary=as_stored(summary), warnings=warnings, _given=scenario, _laws=laws)
            result._write_to(output)
    warn_of(result.warnings)
    return result


def _law(study: Study, controller: str, mode: str | None) -> _Law:
    try:
        loops = {fault: quiet_margins(study, controller, mode, fault) for fault in (None, *study.faults)}
    except RunError as error:
        return _Law(controller, mode, str(error))
    return _Law(controller, mode, loops)


def _by_controller(laws: Sequence[_Law]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for law in laws:
        if law.mode is None:
            found[law.controller] = law.summary
        else:
            found.setdefault(law.controller, {"modes": {}})["modes"][law.mode] = law.summary
    return found
