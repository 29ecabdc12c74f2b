"""`jaxacs check`."""

from jaxacs.cli.options import (
    ControllerOption,
    OutOption,
    PluginOption,
    ScenarioArgument,
    SetOption,
    chosen_controllers,
    open_scenario,
)


def command(
    scenario: ScenarioArgument,
    assignments: SetOption = None,
    controller: ControllerOption = None,
    plugin: PluginOption = None,
    out: OutOption = None,
) -> None:
    """Validate a scenario and explain it, without simulating. Nothing is written."""
    source = open_scenario(scenario, assignments, plugin)
    from jaxacs.cli.terminal import say
    from jaxacs.report.explain import explain

    say(f"{source.name} is valid.\n")
    lines = explain(source.study, chosen_controllers(source, controller))
    width = max(len(topic) for topic, _ in lines)
    for topic, text in lines:
        say(f"{topic:{width}}  {text}")
