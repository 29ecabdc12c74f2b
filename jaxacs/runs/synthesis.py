"""`synthesise`: each controller's design and margins, and the scenario that flies those designs."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from jaxacs.core.errors import warn_of
from jaxacs.files.json_files import as_stored
from jaxacs.files.scenario.rewriting import source_of
from jaxacs.files.scenario.source import Source
from jaxacs.files.scenario.sweeps import read_sweep
from jaxacs.report.terminal import show_table
from jaxacs.runs.designs import DesignOutcome, examine
from jaxacs.runs.designs.robust import fitted_weights
from jaxacs.runs.feedback import Feedback
from jaxacs.runs.output import FilePath, Output, Result, chosen_controllers, output_in, within
from jaxacs.simulation.plugins.errors import plugin_errors
from jaxacs.studies.study import Study
from jaxacs.studies.warning_checks import study_warnings


@dataclass(frozen=True, kw_only=True, repr=False)
class Synthesised(Result):
    """What `synthesise` returns. `scenario` has any fitted weights, and designs the same controllers when it flies."""

    scenario: Study
    warnings: tuple[str, ...]
    _outcomes: Mapping[str, DesignOutcome]
    _fitted: Mapping[str, object] | None

    def __repr__(self) -> str:
        return f"<Designs of {', '.join(self._outcomes)}>"

    def show(self) -> None:
        for name, outcome in self._outcomes.items():
            show_table(name, ["type", self.scenario.controllers[name].type], outcome.rows, left=2)

    def _write(self, output: Output) -> None:
        folder, source = output.folder, output.source.changed(self._fitted or {})
        with tempfile.TemporaryDirectory() as scratch:
            folder.save_scenario("designed.toml", _designed(source, self._outcomes, Path(scratch)))
        if self._fitted is not None:
            folder.save_scenario("fitted.toml", source)
        for name, outcome in self._outcomes.items():
            for ending, plot in outcome.plots.items():
                plot(folder.file(f"{_stem(name, list(self._outcomes))}-{ending}.png"))


def synthesise(
    scenario: Study,
    controllers: str | Sequence[str] | None = None,
    *,
    fit_weight: bool = False,
    out: FilePath | None = None,
    force: bool = False,
    progress: bool | Feedback = True,
) -> Synthesised:
    """Design the H∞, μ and tube controllers, and find every controller's margins, as `jaxacs synth` does.

    Args:
        scenario: From `load`, with any changes.
        controllers: The names of those to design. By default all are.
        fit_weight: First fit each uncertainty weight to the dispersion of the inertia.
        out: A folder for designed.toml and the plots.
        force: Replace any results that `out` already holds.
        progress: Show it, if this runs in a terminal or a notebook.
    """
    with plugin_errors(scenario):
        warn_of(study_warnings(scenario, drawn=False))
        names = chosen_controllers(scenario, controllers)
        with output_in(out, scenario, force) as output:
            with Feedback.of(progress).working("Designing"), within(scenario):
                fitted, study = fitted_weights(scenario, names) if fit_weight else None, scenario
                if fitted:
                    with source_of(scenario) as source:
                        study = source.changed(fitted).study
                outcomes = {name: examine(study, name) for name in names}
            summaries = {name: outcome.summary for name, outcome in outcomes.items()}
            result = Synthesised(
                summary=as_stored({"command": "synth", "controllers": summaries}),
                scenario=study,
                warnings=tuple(f"{name}: {text}" for name, outcome in outcomes.items() for text in outcome.warnings),
                _given=scenario,
                _outcomes=outcomes,
                _fitted=fitted,
            )
            result._write_to(output)
    warn_of(result.warnings)
    return result


def _designed(source: Source, outcomes: Mapping[str, DesignOutcome], scratch: Path) -> Source:
    """The scenario with each design in the place of its specification, and the designs' files in `scratch`."""
    tune, grid = source.study.tune, read_sweep(source.study)[0]
    for position, (name, outcome) in enumerate(outcomes.items()):
        if outcome.table is not None:
            source = source.changed({f"controllers.{name}": outcome.table})
        for key, write in outcome.stored.items():
            write(path := scratch / f"{position}.{key}.safetensors")
            source = source.changed({f"controllers.{name}.{key}": path})
        if outcome.table is not None or outcome.stored:  # what was tuned or swept in it is now fixed
            is_tuned, inner = tune is not None and tune.controller == name, f"controllers.{name}."
            fixed = (inner, "tune.") if is_tuned else (inner,)
            is_swept = any(path.startswith(fixed) for parameter in grid.parameters for path in parameter.paths)
            source = source.changed({"sweep": None} if is_swept else {}).changed({"tune": None} if is_tuned else {})
    return source


def _stem(name: str, names: list[str]) -> str:
    """A controller's name as the start of a file's, numbered if it is not safe or distinct on every file system."""
    plain = re.sub(r"[^\w-]", "_", name, flags=re.ASCII)
    return name if plain == name and name.islower() else f"{plain}.{names.index(name) + 1}"
