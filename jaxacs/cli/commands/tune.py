"""`jaxacs tune`."""

from collections.abc import Mapping
from typing import Annotated, Any

import typer

from jaxacs.cli import options


def command(
    scenario: options.Scenario,
    method: Annotated[str | None, typer.Option(metavar="gradient|cmaes", help="CMA-ES needs no gradient.")] = None,
    steps: Annotated[int | None, typer.Option(help="Steps of Adam, or generations of CMA-ES.")] = None,
    cases: Annotated[int | None, typer.Option(help="Fresh cases in each step.")] = None,
    seed: Annotated[int | None, typer.Option(help="Picks the draws and the noise.")] = None,
    assignments: options.Assignments = None,
    controller: Annotated[str | None, typer.Option(metavar="NAME", help="Tune this one instead.")] = None,
    plugin: options.Plugins = None,
    out: options.Out = None,
    force: options.Force = False,
    engine: options.Engine = "auto",
    verbose: options.Verbose = False,
    _flight_code: options.NoFlightCode = None,
) -> None:
    """Tune the parameters that [tune] names. Writes tuned.toml, summary.json and a plot of the convergence."""
    flags = {"tune.method": method, "tune.steps": steps, "tune.cases": cases, "tune.controller": controller}
    source = options.open_scenario(scenario, assignments, plugin, flags | {"monte_carlo.seed": seed})
    from jaxacs.cli import margins
    from jaxacs.cli.optimising import FINDINGS, changes, conclude, show_changes, watching, write_findings
    from jaxacs.cli.terminal import say_engine
    from jaxacs.core.errors import located
    from jaxacs.studies.tuning import tune, tuning_problem

    study, chosen = source.study, options.chosen_engine(engine)
    with located(file=source.name):
        problem, settings = tuning_problem(study)
    with options.output_folder(source, "tune", out, force) as folder, located(file=source.name):
        folder.reserve("tuned.toml", *FINDINGS)

        def save(progress: Any, values: Mapping[str, Any]) -> None:
            folder.save_scenario("tuned.toml", source.changed(values))
            folder.write_json("summary.json", {"command": "tune", "complete": False, "steps": progress.step})
            folder.commit()

        with watching(f"Tuning {problem.controller}", settings.steps, save) as watch:
            result = tune(study, watch=watch, engine=chosen)
        folder.save_scenario("tuned.toml", source.changed(result.values))
        parameters = changes(study, result, settings.ranges(study))
        mode = problem.mode if settings.method == "gradient" else None
        summary = {"command": "tune", "method": settings.method, "differentiation": mode, "parameters": parameters}
        write_findings(folder, result, summary | margins.described(result.margins) | chosen.summary)

    show_changes(source.name, study, parameters, "tuned.toml")
    margins.show(result.margins)
    say_engine(chosen.summary)
    conclude(result, f"Wrote tuned.toml, summary.json and convergence.png to {folder.path}")
