"""`jaxacs sim`."""

from typing import Annotated

import typer

from jaxacs.cli import options


def command(
    scenario: options.Scenario,
    case: Annotated[
        int | None, typer.Option(min=0, max=99_999_999, help="Fly this case of the campaign again.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="The campaign's seed; without --case, the noise's.")] = None,
    ephemeris: Annotated[
        list[str] | None, typer.Option(metavar="aem|stk", help="Also write the attitude in this format. Repeatable.")
    ] = None,
    epoch: Annotated[
        str | None, typer.Option(metavar="DATE", help="The date of t = 0 in those files, if the scenario has none.")
    ] = None,
    assignments: options.Assignments = None,
    controller: options.Controllers = None,
    plugin: options.Plugins = None,
    flight_code: options.FlightCode = None,
    out: options.Out = None,
    force: options.Force = False,
    engine: options.Engine = "auto",
) -> None:
    """Fly the nominal scenario, or one Monte Carlo case again. Writes trajectory.csv, plots and flight.html."""
    flags = {"simulation.seed" if case is None else "monte_carlo.seed": seed}
    source = options.open_scenario(scenario, assignments, plugin, flags, drawn=case is not None)
    from jaxacs.cli.terminal import say, say_engine, show_table
    from jaxacs.files.csv_out import write_csv
    from jaxacs.files.ephemerides.export import Export
    from jaxacs.files.text import write_text
    from jaxacs.report.playback import playback
    from jaxacs.report.quantities import digits, labelled
    from jaxacs.report.trajectory import plot_trajectories
    from jaxacs.simulation.flight import Flight
    from jaxacs.simulation.results import flight_warnings, known_warnings, trajectory_of, unused_in_flights
    from jaxacs.studies.cautions import study_warnings
    from jaxacs.studies.sampling import case_of
    from jaxacs.studies.step_check import check_flight
    from jaxacs.studies.step_check.cautions import step_cautions

    names, chosen = options.chosen_controllers(source, controller), options.chosen_engine(engine)
    library = options.chosen_library(source, flight_code)
    study, names = source.study.with_library(library), [*names, library.name] if library else names
    export = Export.of(ephemeris or (), epoch, source.study.simulation)
    title = source.name if case is None else f"{source.name}, case {case}"
    run, also_read = "sim" if case is None else f"case-{case}", [flight_code] if flight_code else []
    with options.output_folder(source, run, out, force, also_read=also_read) as folder:
        folder.reserve("trajectory.csv", "summary.json", "flight.html")
        asked = study if case is None else case_of(study, case, engine=chosen)
        study = asked.designed(*names)
        setups = {name: Flight.of(study, name) for name in names}
        flights = [trajectory_of(setup, name, chosen) for name, setup in setups.items()]
        write_csv(folder.file("trajectory.csv"), [flight.to_frame() for flight in flights])
        checks = {
            f.controller: check_flight(study, f, chosen)._asdict() for f in flights if study.simulation.step_check
        }
        results = {
            flight.controller: {"status": flight.status, "failure_time": flight.failure_time, "metrics": flight.metrics}
            | {"step_check": checks.get(flight.controller)}
            for flight in flights
        }
        folder.write_json("summary.json", {"command": "sim", "case": case, **chosen.summary, "controllers": results})
        written = ["trajectory.csv", *export.dated(study).write(flights, folder.file)]
        plot_trajectories(study, flights, folder.file, source.units.angle)
        write_text(folder.file("flight.html"), playback(title, study, flights, source.units.angle, chosen))

    rows = [
        [
            labelled(metric, unit),
            *(digits(float(flight.metrics.get(metric, "nan")), unit) for flight in flights),
        ]
        for metric, unit in source.units.metrics.items()
    ]
    show_table(title, ["", *names], [["status", *(flight.status for flight in flights)], *rows])
    warnings = []
    if case is not None:
        said = study_warnings(source.study)  # first, while those of the last scenario are still remembered
        warnings += sorted(set(known_warnings(asked)).difference(said))
    if len(names) == len(study.controllers):
        warnings += unused_in_flights(asked, setups, chosen)
    for flight in flights:
        warnings += flight_warnings(study, setups[flight.controller], flight)
        warnings += [f"{flight.controller}: {caution}" for caution in step_cautions(checks.get(flight.controller))]
    for warning in warnings:
        options.warn(warning)
    say_engine(chosen.summary)
    say(f"Wrote {', '.join(written)}, flight.html and plots to {folder.path}")
