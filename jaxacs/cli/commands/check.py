"""`jaxacs check`."""

from jaxacs.cli import options


def command(
    scenario: options.Scenario,
    assignments: options.Assignments = None,
    controller: options.Controllers = None,
    plugin: options.Plugins = None,
    out: options.Out = None,
) -> None:
    """Validate a scenario and explain it, without simulating. Nothing is written."""
    source = options.open_scenario(scenario, assignments, plugin)
    from jaxacs.cli.terminal import say
    from jaxacs.report.explain import explain
    from jaxacs.simulation.idealisations import idealisations
    from jaxacs.studies.cautions import unused_by_tracing, warnings_of_draws
    from jaxacs.studies.sampling import Sampler

    names = options.chosen_controllers(source, controller)
    for warning in (*warnings_of_draws(source.study, Sampler(source.study)), *unused_by_tracing(source.study)):
        options.warn(warning)
    say(f"{source.name} is valid.\n")
    lines = explain(source.study, names, source.units)
    lines += [("for free", given) for given in idealisations(source.study)]
    width = max(len(topic) for topic, _ in lines)
    for topic, text in lines:
        say(f"{topic:{width}}  {text}")
