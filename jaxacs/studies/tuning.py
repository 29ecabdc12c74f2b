"""Tuning a controller's numbers against the scenario's dispersions and faults."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from jaxacs.core.errors import InputError, RunError, located
from jaxacs.core.modelling.model import find
from jaxacs.engine import Engine
from jaxacs.flight.modes.exits import Condition
from jaxacs.simulation.scoring.metrics import metrics_of
from jaxacs.studies.optimisation.descent import Move, descend
from jaxacs.studies.optimisation.evolution import evolve
from jaxacs.studies.optimisation.margins import TunedMargins
from jaxacs.studies.optimisation.problem import ClosedLoop
from jaxacs.studies.optimisation.search import Optimised, Watcher, optimise
from jaxacs.studies.optimisation.spaces import Gains
from jaxacs.studies.optimisation.tables import Goal, LeastMargins, Range, Tune
from jaxacs.studies.study import Study
from jaxacs.synthesis.linear.margins import quiet_margins

# Short memories, because a few dozen steps must cross orders of magnitude of gain.
_ADAM_DECAYS = (0.7, 0.9)
_MOST_WITH_MARGINS = 100
_EXAMPLE = """[tune]
parameters = { kp = { low = 0.1, high = 100 }, kd = { low = 0.1, high = 100 } }
cost = { itae = 1.0, effort = 0.1 }"""


@dataclass(frozen=True, eq=False)
class WithinMargins(ClosedLoop):
    """The closed loop's cost, among the values that leave the nominal loop the `least` margins."""

    least: LeastMargins
    count: int

    def shortfalls(self, point: np.ndarray) -> np.ndarray:
        try:
            found = quiet_margins(self.space.applied(self.study, point), self.controller)
        except (InputError, RunError):  # no design exists for these values, or it is not linear
            return np.ones(self.count)
        return np.concatenate(list(self.least.shortfalls(found).values()))


def tune(scenario: Study, *, watch: Watcher | None = None, engine: Engine | str = "auto") -> Optimised:
    """Optimise what the scenario's `[tune]` table names. `watch` is told of each step."""
    problem, settings = tuning_problem(scenario, engine)

    def search(last: Move, steps: range) -> Iterator[Move]:
        if settings.method == "cmaes":
            return evolve(problem, steps, scenario.monte_carlo.seed)
        return descend(problem, last, steps, settings.learning_rate, _ADAM_DECAYS)

    result = optimise(scenario, problem.controller, problem, search, settings.steps, watch)
    margins = TunedMargins.of(scenario, result.scenario, problem.controller)
    cautions = () if isinstance(margins, str) else margins.cautions()
    return replace(result, margins=margins, warnings=(*result.warnings, *cautions))


def tuning_problem(study: Study, engine: Engine | str = "auto") -> tuple[ClosedLoop, Tune]:
    """The problem that `[tune]` sets, once it is known that it can be attempted."""
    if (settings := study.tune) is None:
        raise InputError(f"is missing; add a table such as\n{_EXAMPLE}", "tune")
    controller = study.controller_name(settings.controller)
    with located("tune"):
        check_goal(study, controller, settings, settings.method == "gradient")
        space = gains_of(study, settings.ranges(study), settings.method == "gradient")
    if (least := settings.margins) is None:
        return ClosedLoop(space, settings, study, controller, engine=Engine.of(engine)), settings
    if settings.method == "gradient" and space.origin.size > _MOST_WITH_MARGINS:
        found = f"found {space.origin.size:,} numbers to tune, and gradients keep margins for {_MOST_WITH_MARGINS}"
        raise InputError(f"{found}; tune fewer, or with --method cmaes", "tune.margins")
    try:
        count = sum(map(len, least.shortfalls(quiet_margins(study, controller)).values()))
    except RunError as error:
        raise InputError(f"controller {controller!r} has none, as {error}; remove this table", "tune.margins") from None
    return WithinMargins(space, settings, study, controller, least, count, engine=Engine.of(engine)), settings


def gains_of(study: Study, ranges: Mapping[str, Range], by_gradient: bool) -> Gains:
    """The space of a table's `parameters`, refusing one with no gradient where a gradient is needed."""
    with located("parameters"):
        gains = Gains.of(study, ranges)
        for path in ranges:
            if by_gradient and isinstance(find(study, path.rpartition(".")[0]).value, Condition):
                found = f"{path} moves a switch in whole samples, so it has no useful gradient"
                raise InputError(f"{found}; tune with --method cmaes")
    return gains


def check_goal(study: Study, controller: str, goal: Goal, by_gradient: bool) -> None:
    """Refuse a metric that `controller` lacks, or one with no gradient where a gradient is needed."""
    metrics = metrics_of(study, controller)
    for key in ("cost", "limits"):
        for name, value in getattr(goal, key).items():
            if name not in metrics:
                raise InputError(f"controller {controller!r} has no such metric; remove it", f"{key}.{name}")
            if by_gradient and value and not metrics[name].smooth:
                smooth = ", ".join(other for other, accumulator in metrics.items() if accumulator.smooth)
                remedy = f"tune with --method cmaes, or put one of these in its place: {smooth}"
                raise InputError(f"this metric moves in jumps, so it has no useful gradient; {remedy}", f"{key}.{name}")
