"""Training a controller's networks: through the closed loop, or on recorded flights."""

from collections import OrderedDict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from jaxacs.core.errors import InputError, located
from jaxacs.core.modelling.fields import defaults
from jaxacs.engine import Engine
from jaxacs.flight.controllers.network import WithOwnNetwork
from jaxacs.studies.optimisation.descent import Move, descend
from jaxacs.studies.optimisation.fitting import Fit
from jaxacs.studies.optimisation.problem import ClosedLoop, OptimisationProblem
from jaxacs.studies.optimisation.recordings import Recording, rollouts
from jaxacs.studies.optimisation.risk import PairedComparison
from jaxacs.studies.optimisation.search import Optimised, Progress, Watcher, optimise
from jaxacs.studies.optimisation.spaces import Networks, Space, Together
from jaxacs.studies.optimisation.tables import Train, learners
from jaxacs.studies.study import Study
from jaxacs.studies.telemetry.recordings import recordings_of
from jaxacs.studies.tuning import check_goal, gains_of

_ADAM_DECAYS = (0.9, 0.99)
_TYPES = '"neural_adaptive", "neural" or "mfftc"'


def train(
    scenario: Study,
    telemetry: Sequence[Recording] | None = None,
    *,
    watch: Watcher | None = None,
    resume: Progress | None = None,
    engine: Engine | str = "auto",
) -> Optimised:
    """Train the networks as the scenario's `[train]` table says, or fit them to `telemetry` if that is given.

    `watch` is told of each step, and any progress that it was told of can be given back to `resume` from.
    """
    lacks = []
    if telemetry is None and scenario.telemetry and scenario.train.mode == "supervised":
        telemetry, lacks = recordings_of(scenario)
    problem, loop, settings = training_problem(scenario, telemetry, engine)
    space: Any = loop.space

    def search(last: Move, steps: range) -> Iterator[Move]:
        return descend(problem, last, steps, settings.learning_rate, _ADAM_DECAYS)

    result = optimise(scenario, loop.controller, problem, search, settings.steps, watch, resume)
    result = replace(result, warnings=(*lacks, *result.warnings))
    if problem is loop or not (settings.cost and result.values):
        return result
    trained = Networks.of(result.values[space.path], space.path).origin
    before, after = loop.scores([space.origin, trained], loop.held_out)
    flown, warnings = PairedComparison.of(before, after, settings), result.warnings
    if flown.verdict == "not_improved":
        warnings += ("the better fit does not fly better; train with --mode loop, or tune the gains for these weights",)
    return replace(result, closed_loop=flown, warnings=warnings)


def training_problem(
    study: Study, telemetry: Sequence[Recording] | None, engine: Engine | str = "auto"
) -> tuple[OptimisationProblem, ClosedLoop, Train]:
    """The problem that is solved, the closed loop that it is for, and the settings of both."""
    settings, controller = training_goal(study, supervised=telemetry is not None)
    learner: Any = study.controllers[controller]
    designed: Any = study.designed(controller)
    space: Space = Networks.of(designed.controllers[controller].weights, f"controllers.{controller}.weights")
    if settings.mode == "loop" and settings.parameters:
        with located("train"):
            gains = gains_of(study, settings.ranges(study), by_gradient=True)
        space = Together.of(space, gains, settings.parameter_rate / settings.learning_rate)
        # Left as a specification, so that a base law is designed anew for the parameters that it is given.
        designed = study.replaced("controllers", OrderedDict({**study.controllers, controller: learner.with_weights()}))
    loop = ClosedLoop(space, settings, designed, controller, engine=Engine.of(engine))
    if settings.mode == "loop":
        return loop, loop, settings
    return Fit.of(loop, rollouts(loop) if telemetry is None else telemetry), loop, settings


def training_goal(study: Study, supervised: bool = False) -> tuple[Train, str]:
    """`[train]`, completed from `[tune]`, and whom it trains, once it is known that it can be attempted."""
    settings = study.train.replaced("mode", "supervised") if supervised else study.train
    if not settings.cost and study.tune is not None:
        for name in ("cost", "limits", "risk", "level"):
            if getattr(settings, name) == defaults(Train)[name]:
                settings = settings.replaced(name, getattr(study.tune, name))
    names, controller = learners(study), settings.trainee(study)
    with located("train"):
        candidates = study.controllers if controller is None else [controller]
        if controller not in names and any(
            isinstance(study.controllers.get(one), WithOwnNetwork) for one in candidates
        ):
            remedy = "train it by your own `grad` of `jaxacs.evaluate`"
            raise InputError(f"a network from `with_controller` is not for this command; {remedy}", "controller")
        if controller is None or controller not in names:
            found = "no controller has networks" if controller is None else f"{controller!r} has no networks"
            remedy = f"choose from: {', '.join(names)}" if names else f"add one of type {_TYPES}"
            raise InputError(f"{found}; {remedy}", "controller")
        if settings.mode == "loop" and not settings.cost:
            raise InputError("found none here or in [tune]; give weights on metrics, as in { itae = 1 }", "cost")
        check_goal(study, controller, settings, settings.mode == "loop")
    return settings, controller
