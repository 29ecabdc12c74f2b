"""The `[identify]` table."""

from jaxacs.core.errors import InputError, located
from jaxacs.core.modelling.fields import Number, setting
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.modelling.model import Model, find

DYNAMICS = ("spacecraft", "actuators", "appendages", "disturbances", "faults", "environment")
WINDOW_ROWS = 30


class Identify(Model):
    """What `jaxacs identify` fits to `[telemetry]`. The scenario's own values are where it starts."""

    parameters: tuple[str, ...] = setting("The paths of the numbers to fit.", default=("spacecraft.inertia",))
    window: float | None = setting(
        f"How long the model flies from each fresh start; up to {WINDOW_ROWS} rows of the rates, if not given.",
        "s",
        default=None,
        above=0,
    )

    def check(self, scenario: AnyScenario) -> None:
        with located("parameters"):
            if not self.parameters:
                raise InputError('found none; give some, as in ["spacecraft.inertia"]')
            for path in self.parameters:
                value, field = find(scenario, path)
                if path.partition(".")[0] not in DYNAMICS:
                    raise InputError(f"{path} is no part of the dynamics; name a number in {', '.join(DYNAMICS)}")
                if not isinstance(field, Number) or isinstance(value, Model):
                    raise InputError(f"{path} is not one of a model's numbers; name one, such as spacecraft.inertia")
                if value is None:
                    raise InputError(f"{path} is not given, so there is nothing to start from; give it a rough value")
                if path.rpartition(".")[2].startswith("initial_"):
                    raise InputError(f"{path} cannot be fitted, as each window finds its own start; remove it")
                if self.parameters.count(path) > 1:
                    raise InputError(f"found {path} twice; remove one")
