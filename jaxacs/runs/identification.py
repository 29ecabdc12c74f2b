"""`identify`, and the scenario of the vehicle as flown."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from jaxacs.engine import Engine
from jaxacs.files.json_files import as_stored
from jaxacs.report.terminal import say_engine
from jaxacs.report.terminal.identification import show_identified
from jaxacs.runs.feedback import Feedback
from jaxacs.runs.output import FilePath, Output, Result, output_in, within
from jaxacs.simulation.columns import Columns
from jaxacs.studies.identification import findings
from jaxacs.studies.identification.findings import CONFIDENCE, Identified
from jaxacs.studies.study import Study
from jaxacs.studies.telemetry import quantities
from jaxacs.studies.warning_checks import with_warnings


@dataclass(frozen=True, kw_only=True, repr=False)
class IdentifiedResult(Result, Identified):
    """What `identify` returns."""

    def __repr__(self) -> str:
        return f"<Identified {', '.join(self.parameters)}, from {self.windows} windows>"

    def show(self) -> None:
        show_identified(self._given.name, self, _units_of_telemetry(self.scenario))
        say_engine(self.summary)

    def _write(self, output: Output) -> None:
        from jaxacs.report.identification import plot_held_out  # Matplotlib is slow to import

        spreads = {
            f"dispersions.{path}": {"type": "normal", "std": found.std}
            for path, found in self.parameters.items()
            if self.scenario.dispersions[path] is not self._given.dispersions.get(path)
        }
        changes = {f"truth.{path}": None for path in self.parameters} | self.values | spreads
        output.folder.save_scenario("identified.toml", output.source.changed(changes))
        plot_held_out(self.held_out, _units_of_telemetry(self.scenario), output.folder.file("held_out.png"))


@with_warnings
def identify(
    scenario: Study,
    *,
    out: FilePath | None = None,
    force: bool = False,
    engine: Engine | str = "auto",
    progress: bool | Feedback = True,
) -> IdentifiedResult:
    """Fit the numbers that the scenario's `[identify]` names to its `[telemetry]`.

    Args:
        scenario: From `load`, with any changes.
        out: A folder for the results.
        force: Replace any results that `out` already holds.
        engine: "auto", "kernel", "cuda" or "xla".
        progress: Show it, if this runs in a terminal or a notebook.
    """
    engine = Engine.of(engine)
    with output_in(out, scenario, force) as output:
        if output:
            output.folder.reserve("identified.toml", "summary.json", "held_out.png")
        with within(scenario), Feedback.of(progress).working("fitting the model to the telemetry"):
            found = findings.identify(scenario, engine)
        result = IdentifiedResult(**vars(found), summary=as_stored(_described(found) | engine.summary), _given=scenario)
        result._write_to(output)
    return result


def _units_of_telemetry(scenario: Study) -> dict[str, str]:
    """As the trajectory's column of each name is shown."""
    columns = Columns(scenario)
    return {name: columns[name].unit or unit for name, unit in quantities(scenario).items()}


def _described(found: Identified) -> dict[str, Any]:
    checked = found.held_out
    return {
        "command": "identify",
        "confidence": CONFIDENCE,
        "parameters": {path: one._asdict() for path, one in found.parameters.items()},
        "undetermined": found.undetermined,
        "elements": list(found.elements),
        "correlation": found.correlation,
        "windows": found.windows,
        "delays": found.delays,
        "stray_torque": found.stray_torque,
        "spikes": found.spikes,
        "held_out": {
            name: {"motion": motion, "before": checked.before[name], "after": checked.after[name]}
            for name, motion in checked.motion.items()
        },
        "warnings": found.warnings,
    }
