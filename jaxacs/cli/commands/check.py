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
    import jaxacs
    from jaxacs.report.terminal import say
    from jaxacs.studies.warning_checks import study_warnings

    explanation = jaxacs.check(source.study, controller)
    options.warn(*explanation.warnings[len(study_warnings(source.study)) :])  # the others were given on opening it
    say(f"{source.name} is valid.\n\n{explanation}")
