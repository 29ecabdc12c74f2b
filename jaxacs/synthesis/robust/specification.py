"""The `hinf`, `mu` and `mu_pid` controllers as a scenario states them."""

from __future__ import annotations

import abc
import itertools
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxacs.core.errors import InputError, RunError
from jaxacs.core.geometry.vectors import PerAxis, Vec3
from jaxacs.core.modelling.fields import number, part, setting
from jaxacs.core.modelling.forms import PER_AXIS, as_array
from jaxacs.core.numerics import Scalar, is_concrete
from jaxacs.core.records import Demand, Observation
from jaxacs.flight.controllers.euler import EulerLaw
from jaxacs.flight.controllers.state_space import MAX_ORDER, StateSpace
from jaxacs.simulation.scenario import Scenario
from jaxacs.synthesis.linear.plant import TRACED, linearise, on_the_host, with_inertias
from jaxacs.synthesis.linear.reduction import Method, reduced, split
from jaxacs.synthesis.linear.system import System
from jaxacs.synthesis.robust import dk, structured
from jaxacs.synthesis.robust.cover import Family
from jaxacs.synthesis.robust.hinf import synthesise
from jaxacs.synthesis.robust.problem import AXES, GeneralisedPlant, sprung
from jaxacs.synthesis.robust.weights import Weight

_REMEMBERED = 32
_designs: OrderedDict[Any, Design] = OrderedDict()


class Design(NamedTuple):
    """A verified controller K, the same before reduction, and what the method found on the way."""

    problem: GeneralisedPlant
    uncertainty: Weight
    controller: System
    unreduced: System
    findings: Mapping[str, Any]

    @property
    def loop(self) -> System:
        """From (p, r, d) to (q, z_s, z_u)."""
        return self.problem.generalised.closed(self.controller)


class Robust(EulerLaw):
    """What the three methods share. Each is designed about its `frame`, and flies as a `state_space` law."""

    performance: Weight = part("W_s, on the angles' error: the inverse of the sensitivity wanted.", Weight)
    effort: Weight = part("W_u, on the torque: about the angle that is worth one N·m.", Weight)
    disturbance: Weight = part("W_d: the torque, in N·m, that is as bad as a reference of one radian.", Weight)
    uncertainty: Weight | None = part(
        "W, the plant's relative error at its output; fitted to `inertia_spread`, if not given.", Weight, default=None
    )
    inertia_spread: Scalar = number(
        "What a fitted W covers: 0.2 means ±20 % on each principal moment.", default=0.2, min=0, below=1
    )
    inner_feedback: PerAxis = number(
        "A negative spring, closed before the design, which gives the plant real poles.", "N*m/rad", PER_AXIS, default=0
    )
    anti_windup: bool = setting("Stop integrating into saturation.", default=True)

    @abc.abstractmethod
    def solve(self, problem: GeneralisedPlant, moments: np.ndarray) -> tuple[System, System, dict[str, Any]]:
        """The controller, the same before reduction, and the method's own findings."""

    def step(self, state: Any, observation: Observation) -> tuple[Any, Demand]:
        raise RunError(f"a {self.type} specification cannot fly; fly scenario.designed()")

    def design(self, scenario: Scenario) -> StateSpace:
        design = self.synthesise(scenario)
        return StateSpace(**design.controller._asdict(), **self.law_settings(design))

    def law_settings(self, design: Design) -> dict[str, Any]:
        """All of the `state_space` law but its matrices."""
        integrator_below = 1.01 * design.problem.leak or design.problem.bandwidth / 100
        shared = {"frame": self.frame, "inner_feedback": self._springs, "anti_windup": self.anti_windup}
        return shared | {"integrator_below": integrator_below}

    def synthesise(self, scenario: Scenario) -> Design:
        """The design for the nominal scenario. It is remembered, so asking again costs only a linearisation."""
        if not is_concrete(self):
            raise InputError(TRACED)
        nominal, period = scenario.replaced("truth", OrderedDict()), scenario.simulation.control_period
        vehicle = linearise(nominal, self.frame)
        leaves, structure = jax.tree.flatten((self, vehicle, nominal.spacecraft.inertia))
        key = (structure, *((np.shape(leaf), np.asarray(leaf, float).tobytes()) for leaf in leaves))
        try:
            design = _designs.get(key) or on_the_host(lambda: self._worked_out(nominal, vehicle))
            _designs[key] = design
            if len(_designs) > _REMEMBERED:
                _designs.popitem(last=False)
            _require_stable_when_sampled(vehicle, design, self._springs, period)
        except (RunError, np.linalg.LinAlgError) as error:
            name = next((name for name, other in scenario.controllers.items() if other is self), self.type)
            cause = error if isinstance(error, RunError) else f"the problem is too ill-conditioned ({error})"
            raise RunError(f"controllers.{name}: {cause}") from None
        return design

    def family(self, scenario: Scenario, inertias: Sequence[np.ndarray]) -> Family:
        """The nominal scenario's plant with each of these inertias, the inner feedback closed."""
        vehicles = with_inertias(scenario.replaced("truth", OrderedDict()), [None, *inertias], self.frame)
        nominal, *plants = (sprung(vehicle, self._springs) for vehicle in vehicles)
        return Family.of(nominal, plants, self._problem(nominal, Weight()).bandwidth)

    @property
    def _springs(self) -> np.ndarray:
        return np.array(list(Vec3.of(self.inner_feedback)), float)

    def _problem(self, plant: System, uncertainty: Weight) -> GeneralisedPlant:
        weights = (uncertainty, self.performance, self.effort, self.disturbance)
        return GeneralisedPlant(plant, *(weight.system() for weight in weights))

    def _worked_out(self, scenario: Scenario, vehicle: System) -> Design:
        plant, inertia = sprung(vehicle, self._springs), np.asarray(as_array(scenario.spacecraft.inertia))
        self._problem(plant, self.uncertainty or Weight()).require_solvable()
        uncertainty = self.uncertainty or self.family(scenario, _corners(inertia, float(self.inertia_spread))).fitted()
        problem = self._problem(plant, uncertainty)
        if (order := problem.generalised.order) > MAX_ORDER // 2:
            raise RunError(f"plant and weights have {order} states; the limit is {MAX_ORDER // 2}, so keep fewer modes")
        design = Design(problem, uncertainty, *self.solve(problem, np.diag(inertia)))
        if not design.loop.is_stable():
            found = f"at order {design.controller.order}, from {design.unreduced.order}, the loop is unstable"
            raise RunError(f"{found}; raise order, or try another reduction")
        return design


class HInfinity(Robust):
    """The central H∞ controller, which takes uncertainty and performance as one block."""

    type = "hinf"
    margin: Scalar = number(
        "How far above the least γ it is built. Less gives faster poles.", default=0.02, min=1e-3, max=1
    )
    order: int | None = setting("Reduce it to at most this many states.", default=None, min=1, max=MAX_ORDER)
    reduction: Method = setting("The Hankel norm's optimum, or one of the two balanced methods.", default="hankel")

    def solve(self, problem: GeneralisedPlant, moments: np.ndarray) -> tuple[System, System, dict[str, Any]]:
        optimum = synthesise(problem.generalised, AXES, AXES, float(self.margin))
        return self.reduce(problem, optimum.controller), optimum.controller, {"least_gamma": optimum.gamma}

    def reduce(self, problem: GeneralisedPlant, controller: System) -> System:
        """Balanced, and of the order asked for. Integrators and unstable poles are kept as they are."""
        fast, slow = split(controller, 1.01 * problem.leak)
        order = self.order or controller.order
        if order < slow.order:
            raise RunError(f"order = {order} cannot hold its {slow.order} integrators and unstable poles; raise it")
        return reduced(fast, order - slow.order, self.reduction).plus(slow)


class Mu(HInfinity):
    """μ-synthesis by D-K iteration, which keeps the two blocks apart."""

    type = "mu"
    iterations: int = setting("H∞ designs, the first unscaled. The best is kept.", default=6, min=1, max=30)
    scaling_order: int = setting("Of the scale D. Each adds six states to the controller.", default=3, min=0, max=8)

    def solve(self, problem: GeneralisedPlant, moments: np.ndarray) -> tuple[System, System, dict[str, Any]]:
        optimum, history = dk.iterate(problem, self.iterations, self.scaling_order, float(self.margin))
        return self.reduce(problem, optimum.controller), optimum.controller, {"iterations": history}


class MuPID(Robust):
    """On each axis (kp + ki/(s + ε) + kd·s)/(τs + 1), tuned for μ by gradient. ε is the slow pole of W_s."""

    type = "mu_pid"
    lead: bool = setting("Multiply each by (s/a + 1)/(s/b + 1), which makes the order 9 rather than 6.", default=True)

    def solve(self, problem: GeneralisedPlant, moments: np.ndarray) -> tuple[System, System, dict[str, Any]]:
        gains = structured.tune(problem, moments, self._springs, self.lead)
        controller = structured.pid(gains, problem.leak)
        return controller, controller, {"gains": dict(zip(structured.GAINS, gains, strict=False))}


def _corners(inertia: np.ndarray, spread: float) -> list[np.ndarray]:
    moments, axes = np.linalg.eigh(inertia)
    return [
        axes * (moments * (1 + spread * np.array(signs))) @ axes.T for signs in itertools.product((-1, 0, 1), repeat=3)
    ]


def _require_stable_when_sampled(vehicle: System, design: Design, springs: np.ndarray, period: float) -> None:
    law = design.controller.tustin(period)
    a, b, c, _ = law._replace(d=law.d - np.diag(springs)) @ vehicle.sampled(period)
    if abs(np.linalg.eigvals(a - b @ c)).max() >= 1:
        raise RunError(
            f"the design is stable in continuous time, but not when sampled every {period:g} s; shorten "
            "simulation.control_period, or lower the bandwidth of the performance weight, or raise effort"
        )
