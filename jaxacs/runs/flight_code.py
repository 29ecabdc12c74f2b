"""`generate_code`: one controller's onboard software as C, with its test vectors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from jaxacs.codegen.sizes import sizes
from jaxacs.codegen.sources import sources
from jaxacs.codegen.translation import translated
from jaxacs.codegen.vectors import vectors
from jaxacs.core.errors import warn_of
from jaxacs.engine import Engine
from jaxacs.files.json_files import as_stored
from jaxacs.files.text import write_text
from jaxacs.report.terminal import say, show_table
from jaxacs.runs.feedback import Feedback
from jaxacs.runs.output import FilePath, Output, Result, chosen_controllers, output_in, within
from jaxacs.simulation.plugins.errors import plugin_errors
from jaxacs.studies.study import Study
from jaxacs.studies.warning_checks import study_warnings

_UNBUILT = "it could not be built here, so its sizes are unknown; run `make sizes` where it can"


@dataclass(frozen=True, kw_only=True, repr=False)
class FlightCode(Result):
    """What `generate_code` returns. `files` has the text of each by its name.

    `other_inputs` names what the code must be given besides the readings of its sensors and its actuators.
    """

    files: Mapping[str, str]
    other_inputs: tuple[str, ...]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<Flight code of {self.summary['controller']}, in {self.summary['precision']}>"

    def show(self) -> None:
        rows = [["operations in a step, at most", f"{self.summary['operations']:,}"]]
        rows += [[f"bytes of {part}", f"{size:,}"] for part, size in self.summary["bytes"].items()]
        show_table(f"{self._given.name}: {self.summary['controller']}", ["", "on this machine"], rows)
        if self.other_inputs:
            say(f"Its inputs, besides the readings: {', '.join(self.other_inputs)}.")

    def _write(self, output: Output) -> None:
        for name, text in self.files.items():
            write_text(output.folder.file(name), text)


def generate_code(
    scenario: Study,
    controller: str | None = None,
    *,
    out: FilePath | None = None,
    force: bool = False,
    engine: Engine | str = "auto",
    progress: bool | Feedback = True,
) -> FlightCode:
    """Write the onboard software as C, in the scenario's `simulation.precision`, as `jaxacs codegen` does.

    Args:
        scenario: From `load`, with any changes.
        controller: By default the first.
        out: A folder for flight.c, flight.h, the test vectors and a Makefile that replays them.
        force: Replace any results that `out` already holds.
        engine: What flies the test vectors: "auto", "kernel", "cuda" or "xla".
        progress: Show it, if this runs in a terminal or a notebook.
    """
    feedback, engine = Feedback.of(progress), Engine.of(engine)
    with plugin_errors(scenario):
        warn_of(study_warnings(scenario, drawn=False))
        name = chosen_controllers(scenario, controller)[0]
        with output_in(out, scenario, force) as output:
            if output:
                output.folder.reserve("flight.c", "flight.h")
            with within(scenario), feedback.working("translating"):
                study = scenario.designed(name)
                translation = translated(study, name)
                files = sources(study, Path(scenario.name).name, translation)
            with feedback.working("flying the test vectors"):
                files["vectors.txt"] = "\n".join([*vectors(study, translation, engine), ""])
            with feedback.working("compiling, for the sizes"):
                measured = sizes(files)
            summary = {"command": "codegen", "controller": name, "precision": study.simulation.precision}
            summary |= {"operations": translation.step.procedure.operations, "bytes": measured}
            paths = (port.path for port in translation.boundary.inputs if port.path[0] not in ("sensors", "actuators"))
            result = FlightCode(
                summary=as_stored(summary),
                files=files,
                other_inputs=tuple(dict.fromkeys(".".join(path[:2]) for path in paths)),
                warnings=() if measured else (_UNBUILT,),
                _given=scenario,
            )
            result._write_to(output)
    warn_of(result.warnings)
    return result
