"""The `[tune]` and `[train]` tables."""

import math
from collections.abc import Mapping
from typing import Any, Literal

import jax
import numpy as np

from jaxacs.core.errors import InputError, located, unknown
from jaxacs.core.extremes import maximum, minimum
from jaxacs.core.modelling.fields import GAIN, INHERITED, Bounds, Number, Scope, declared, number, part, setting, table
from jaxacs.core.modelling.forms import ANY_SHAPE, DIRECTION, INERTIA, PER_AXIS, QUATERNION, as_array
from jaxacs.core.modelling.model import Model, require_order, unit_at
from jaxacs.core.numerics import Scalar, namespace
from jaxacs.flight.networks import Learner
from jaxacs.simulation.description import Description
from jaxacs.simulation.scenario import Scenario
from jaxacs.simulation.scoring.metrics import flown_metrics, is_margin, possible_metrics
from jaxacs.studies.requirements import metric_unit

MAX_STEPS = 10_000
MAX_BATCH = 65_536
_USUAL_CASES = 64
_AS_MARGINS = 'a limit is an upper one; give it to [tune] as margins = { gain = "6 dB", phase = "30 deg" }'
_CASES_IN_TAIL = 8
# A margin counts as at most this many times its limit, since it may be infinite.
_AMPLE = 2.0


def parameter_path(scenario: Description, controller: Any, key: str) -> str:
    """The full path of a parameter, which is named either within the controller or from the scenario's top."""
    if not isinstance(controller, str | None) or (controller and controller not in scenario.controllers):
        raise unknown("controller", controller, scenario.controllers)
    name, head = scenario.controller_name(controller), key.partition(".")[0]
    own = declared(scenario.controllers[name])
    if head not in own and head not in declared(Scenario):
        raise unknown(f"parameter of controller {name!r}:", head, own)
    path = f"controllers.{name}.{key}" if head in own else key
    if path.startswith("controllers.") and not path.startswith(f"controllers.{name}."):
        raise InputError(f"this belongs to another controller than {name!r}; tune one at a time")
    return path


def _parameter_unit(scope: Scope) -> str:
    return unit_at(scope.scenario, parameter_path(scope.scenario, scope.table.get("controller"), scope.key))


def learners(scenario: Description) -> list[str]:
    """The names of the controllers that have networks."""
    return [name for name, law in scenario.controllers.items() if isinstance(law, Learner)]


def _trained_unit(scope: Scope) -> str:
    controller = scope.table.get("controller") or next(iter(learners(scope.scenario)), None)
    return unit_at(scope.scenario, parameter_path(scope.scenario, controller, scope.key))


def _limit_unit(scope: Scope) -> str:
    if "margin" in scope.key and scope.key not in flown_metrics(scope.scenario):
        raise InputError(_AS_MARGINS)
    return metric_unit(scope.scenario, scope.key)


class Range(Model):
    """Where one parameter may go. Each element of an array is tuned on its own."""

    low: jax.Array = number("The least value.", INHERITED, ANY_SHAPE)
    high: jax.Array = number("The greatest value.", INHERITED, ANY_SHAPE)
    scale: Literal["log", "linear"] | None = setting(
        "How steps are measured; log wherever `low` is above 0, if not given.", default=None
    )

    def check(self, scenario: Scenario) -> None:
        require_order(self, "low", "high")
        if self.scale == "log" and np.any(self.low <= 0):
            raise InputError(f'found {self.low.tolist()}; give a bound above 0, or scale = "linear"', "low")

    def check_subject(self, scenario: Scenario, path: str) -> None:
        """Refuse a path that cannot be tuned, or bounds that its value cannot take."""
        try:
            value, field = scenario.variable(path)
        except InputError as error:
            raise InputError(error.message.replace("differ between cases", "be tuned")) from None
        if not isinstance(field, Number) or isinstance(value, Model | None):
            raise InputError(f"{path} holds no number to start from; give it one, or name a number inside it")
        if field.form in (DIRECTION, QUATERNION, INERTIA):
            raise InputError(f"{path} is {field.form.description}, whose elements cannot move on their own")
        shape = as_array(value).shape
        for name, bound in (("low", self.low), ("high", self.high)):
            with located(name):
                field.bounds.check(bound)
                if bound.shape not in ((), shape) and not (field.form is PER_AXIS and bound.shape == (3,)):
                    raise InputError(f"found {bound.tolist()}; give one number, or an array of the shape of {path}")


def _check_parameters(scenario: Scenario, controller: str | None, parameters: Mapping[str, Range]) -> None:
    for key, limits in parameters.items():
        with located(f"parameters.{key}"):
            limits.check_subject(scenario, parameter_path(scenario, controller, key))


class LeastMargins(Model):
    """What the loop must keep on every axis. Even with none of them given, it must stay stable."""

    delay: Scalar | None = number("The delay margin, on all axes at once and on each.", "s", default=None, above=0)
    joint_disk: Scalar | None = number("The disk margin of all three loops at once.", default=None, above=0, below=2)
    modulus: Scalar | None = number("1/‖S‖∞, with all three axes broken at once.", default=None, above=0, below=1)
    disk: Scalar | None = number("The disk margin of each loop.", default=None, above=0, below=2)
    gain: Scalar | None = number("The factor by which the gain may rise or fall.", GAIN, default=None, above=1)
    phase: Scalar | None = number("The phase margin.", "rad", default=None, above=0, below=math.pi)
    probability: float | None = setting(
        "The share of the dispersed cases that must keep them all. If not given, the nominal loop must.",
        default=None,
        above=0,
        max=0.999,
    )
    confidence: float = setting(
        "How sure the held-out cases must make us of that share.", default=0.95, above=0, below=1
    )

    def shortfalls(self, found: Any) -> dict[str, Any]:
        """Relative to each limit: 0 at the limit, 1 with no margin left, and more if unstable.

        `found` is the `Margins` of one loop or the `Figures` of several, which are then on the first axis.
        """
        xp, shares = namespace(found.phase), {}

        def share(margin: Any, limit: Scalar) -> Any:
            return minimum(margin, _AMPLE * limit) / limit

        if self.delay is not None:
            shares["delay"] = share(xp.concatenate([found.common_delay[..., None], found.delay], axis=-1), self.delay)
        if self.joint_disk is not None:
            shares["joint disk"] = share(found.joint_disk[..., None], self.joint_disk)
        if self.modulus is not None:
            shares["modulus"] = share(1 / maximum(found.joint_peak_s[..., None], 0.5), self.modulus)
        if self.disk is not None:
            shares["disk"] = share(found.disk, self.disk)
        if self.gain is not None:
            most = self.gain**_AMPLE
            factors = xp.concatenate([minimum(found.gain_high, most), 1 / maximum(found.gain_low, 1 / most)], axis=-1)
            shares["gain"] = xp.log(factors) / xp.log(self.gain)
        if self.phase is not None:
            shares["phase"] = share(found.phase, self.phase)
        stable, growth = (xp.asarray(value)[..., None] for value in (found.stable, found.growth))
        shares = shares or {"stability": _AMPLE}
        return {name: xp.where(stable, 1 - kept, 1 + maximum(growth, 0)) for name, kept in shares.items()}


class Goal(Model):
    """What is minimised, and on how many cases."""

    controller: str | None = setting("Whose cost it is.", default=None)
    cost: Mapping[str, Any] = table(
        "The weight on each metric, in SI units, and below 0 on a margin. A case costs their weighted sum.", float
    )
    limits: Mapping[str, Any] = table(
        "The most that each metric may be, measured by the same `risk` as the cost.", float, _limit_unit
    )
    risk: Literal["mean", "cvar"] = setting("The mean of all cases, or of the worst 1 − `level`.", default="mean")
    level: float = setting("The level of the CVaR.", default=0.95, above=0, max=0.999)
    cases: int | None = setting(
        f"Fresh cases in each step: {_USUAL_CASES}, or enough to put {_CASES_IN_TAIL} in the CVaR's tail, "
        "if not given.",
        default=None,
        min=1,
        max=MAX_BATCH,
    )
    held_out: int = setting("Cases kept for the final comparison.", default=1024, min=2, max=1_000_000)
    truncate: float | None = setting(
        "Cut gradients through the state at this interval; never, if not given.", "s", default=None, above=0
    )

    @property
    def tail(self) -> float:
        """The share of the cases that the risk averages over."""
        return 1.0 if self.risk == "mean" else 1 - self.level

    @property
    def batch(self) -> int:
        return self.cases or _USUAL_CASES * math.ceil(round(_CASES_IN_TAIL / self.tail) / _USUAL_CASES)

    def check(self, scenario: Scenario) -> None:
        if self.controller is not None and self.controller not in scenario.controllers:
            raise unknown("controller", self.controller, scenario.controllers, "controller")
        metrics = possible_metrics(scenario, self.controller)
        for key, bounds in (("cost", Bounds(min=0)), ("limits", Bounds(above=0))):
            for metric, value in getattr(self, key).items():
                with located(f"{key}.{metric}"):
                    if metric not in metrics:
                        raise unknown("metric", metric, metrics)
                    if not is_margin(scenario, metric):
                        bounds.check(value)
                    elif key == "limits":
                        raise InputError(_AS_MARGINS)
                    elif not -math.inf < value <= 0:
                        raise InputError(f"found {value:g}, which would reward a loss of margin; give a weight below 0")
        if self.cost and not any(self.cost.values()):
            raise InputError("every weight is zero; give at least one above 0", "cost")


class Tune(Goal):
    """What `jaxacs tune` changes, and to what end. Its controller is the first, unless named."""

    parameters: Mapping[str, Range] = table(
        "What to tune, by its path within the controller or from the top.", Range, _parameter_unit, by_path=True
    )
    margins: LeastMargins | None = part("The least stability margins to leave.", LeastMargins, default=None)
    method: Literal["gradient", "cmaes"] = setting("Adam on gradients, or CMA-ES without them.", default="gradient")
    steps: int = setting("Steps of Adam, or generations of CMA-ES.", default=60, min=1, max=MAX_STEPS)
    learning_rate: float = setting("The first steps' size: 0.25 changes a gain by about 25 %.", default=0.25, above=0)

    def ranges(self, scenario: Scenario) -> dict[str, Range]:
        """The parameters by full path."""
        return {parameter_path(scenario, self.controller, key): limits for key, limits in self.parameters.items()}

    def check(self, scenario: Scenario) -> None:
        super().check(scenario)
        if not self.parameters:
            raise InputError("found none; give some, as in { kp = { low = 0.1, high = 100 } }", "parameters")
        if not self.cost:
            raise InputError("found none; give weights on metrics, as in { itae = 1, effort = 0.1 }", "cost")
        _check_parameters(scenario, self.controller, self.parameters)


class Train(Goal):
    """How `jaxacs train` fits a controller's networks.

    Its controller is the first that has networks, unless named. Without a `cost` of its own, it takes that
    of `[tune]`, and its `limits`, `risk` and `level` where they are left at their defaults here.
    """

    mode: Literal["loop", "supervised"] = setting(
        "Minimise the closed-loop cost, or fit the dynamics of recorded flights: the default beside `[telemetry]`.",
        default="loop",
    )
    steps: int = setting("Steps of Adam.", default=300, min=1, max=MAX_STEPS)
    learning_rate: float = setting("The first steps' size, in units of a weight.", default=0.01, above=0)
    parameters: Mapping[str, Range] = table(
        "Gains and rates to train with the weights, as in `[tune]`. A supervised fit leaves them as they are.",
        Range,
        _trained_unit,
        by_path=True,
    )
    parameter_rate: float = setting("Their first steps' size: 0.1 changes one by about 10 %.", default=0.1, above=0)

    def trainee(self, scenario: Scenario) -> str | None:
        """The controller that is named, or else the first that has networks."""
        return self.controller or next(iter(learners(scenario)), None)

    def ranges(self, scenario: Scenario) -> dict[str, Range]:
        """The parameters by full path."""
        controller = self.trainee(scenario)
        return {parameter_path(scenario, controller, key): limits for key, limits in self.parameters.items()}

    def check(self, scenario: Scenario) -> None:
        super().check(scenario)
        _check_parameters(scenario, self.trainee(scenario), self.parameters)
