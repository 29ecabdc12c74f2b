"""`jaxacs worst-case`."""

import shlex
from typing import Annotated, Any

import typer

from jaxacs.cli import options


def command(
    scenario: options.Scenario,
    metric: Annotated[str, typer.Option(metavar="NAME", help="The metric to make as high as it will go.")],
    lowest: Annotated[bool, typer.Option("--lowest", help="Low is bad, for this metric.")] = False,
    starts: Annotated[int, typer.Option(help="Points to climb from.")] = 64,
    steps: Annotated[int, typer.Option(help="Steps in each of the two climbs.")] = 24,
    quantile: Annotated[float, typer.Option(help="How far to follow a normal that has no bound.")] = 0.999,
    gradient: Annotated[bool, typer.Option(help="Climb by gradient, or by random moves.")] = True,
    seed: Annotated[int | None, typer.Option(help="Picks the starts and the noise.")] = None,
    assignments: options.Assignments = None,
    controller: Annotated[str | None, typer.Option(metavar="NAME", help="Default: the first.")] = None,
    plugin: options.Plugins = None,
    out: options.Out = None,
    force: options.Force = False,
    engine: options.Engine = "auto",
    verbose: options.Verbose = False,
    _flight_code: options.NoFlightCode = None,
) -> None:
    """Find the worst draw inside the dispersions' bounds. Writes worst.toml, which replays it, and summary.json."""
    source = options.open_scenario(scenario, assignments, plugin, {"monte_carlo.seed": seed})
    from jaxacs.cli.terminal import progress_bar, say, say_engine
    from jaxacs.core.errors import located
    from jaxacs.report.quantities import shown
    from jaxacs.studies.worst_case import check_search, worst_case

    study, chosen = source.study, options.chosen_engine(engine)
    with located(file=source.name):
        name = check_search(study, metric, controller, starts, steps, quantile)
    search: dict[str, Any] = {"starts": starts, "steps": steps, "quantile": quantile, "lowest": lowest}
    with options.output_folder(source, "worst-case", out, force) as folder, located(file=source.name):
        folder.reserve("worst.toml", "summary.json")
        with progress_bar(f"Searching {name}", 2 * steps) as advance:
            worst = worst_case(
                study, metric, name, **search, gradient=gradient, watch=lambda: advance(1), engine=chosen
            )
        noise = {path: worst.scenario.get(path) for path in ("simulation.seed", "simulation.case")}
        truth = {f"truth.{path}": found.value for path, found in worst.sensitivities.items()}
        undispersed = dict.fromkeys(("dispersions", "monte_carlo.cases_from"))
        replay = folder.save_scenario("worst.toml", source.changed(undispersed | noise | truth))
        summary = {"command": "worst-case", "controller": name, "metric": metric, "value": worst.value}
        summary |= {"status": worst.status, "runs": worst.runs, "gradient_runs": worst.gradient_runs, **search}
        check = worst.step_check and worst.step_check._asdict()
        summary |= {"noise": worst.noise and worst.noise._asdict(), "step_check": check}
        sensitivities = {path: found._asdict() for path, found in worst.sensitivities.items()}
        folder.write_json("summary.json", summary | chosen.summary | {"sensitivities": sensitivities})

    unit = source.units.metrics[metric]
    _show_sensitivities(study, worst, unit)
    for warning in worst.warnings:
        options.warn(warning)
    if not worst.gradient_runs:
        say("No gradient was used, so there are no slopes.")
    if any(any(distribution.unbounded) for distribution in study.dispersions.values()):
        say(f"Normal dispersions were searched out to their {quantile:g} quantile where they have no bound.")
    say_engine(chosen.summary)
    say(f"Worst {metric} found for {name}: {shown(worst.value, unit)}, in {worst.runs:,} runs.")
    say(_of_noise(worst, unit))
    again = ["jaxacs", "sim", str(replay), f"--controller={name}", *(f"--plugin={path}" for path in plugin or ())]
    again += [f"--engine={chosen.choice}"] * (chosen.choice != "auto")
    say(f"Wrote worst.toml and summary.json. Replay it with: {shlex.join(again)}")


def _of_noise(worst: Any, unit: Any) -> str:
    from jaxacs.report.quantities import shown

    noise = worst.noise
    others = f"{noise.sequences} other sequences of noise"
    if noise.failed or worst.status != "ok":
        return f"The same draw fails under {noise.failed} of {others}."
    if noise.low == noise.high and not noise.effect:
        return "All of it comes from the draw: no noise bears on it."
    spread = f"{shown(noise.low, unit)} to {shown(noise.high, unit)}, with a median of {shown(noise.median, unit)}"
    return f"Under {others} the same draw gives {spread}: {abs(noise.share):.1%} of the result is owed to its noise."


def _show_sensitivities(study: Any, worst: Any, unit: Any) -> None:
    from jaxacs.cli.terminal import show_table
    from jaxacs.core.modelling.model import unit_at
    from jaxacs.report.quantities import digits, display_unit, labelled, listed, unit_for

    rows = []
    for path, found in sorted(worst.sensitivities.items(), key=lambda item: -abs(item[1].effect or 0)):
        own = "" if isinstance(found.value, str) else unit_for(path, unit_at(study, path))
        slope = None if found.slope is None else found.slope / display_unit(own)[0]
        values = (listed(found.value, own), listed(found.nominal, own))
        rows.append([labelled(path, own), *values, digits(found.effect, unit), listed(slope, unit)])
    header = ["", "worst", "nominal", "effect", "slope"]
    show_table(f"Sensitivity of {labelled(worst.metric, unit)} at the worst draw", header, rows)
