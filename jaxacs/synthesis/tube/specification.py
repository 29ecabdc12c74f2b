"""The `tube_mpc` controller as a scenario states it, and the reasons why a design can fail."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple

import jax
import numpy as np

from jaxacs.core.errors import InputError, RunError
from jaxacs.core.geometry.vectors import PerAxis, Vec3
from jaxacs.core.modelling.attitude import ANGLES
from jaxacs.core.modelling.columns import Column
from jaxacs.core.modelling.fields import number, setting
from jaxacs.core.modelling.forms import PER_AXIS, as_array
from jaxacs.core.modelling.metric import Metric
from jaxacs.core.numerics import is_concrete, namespace
from jaxacs.core.records import Demand, Observation
from jaxacs.flight.allocation.attainable import attainable_radius
from jaxacs.flight.controllers import Controller
from jaxacs.flight.controllers.tube import COLUMNS, METRICS, STATUSES, Limits, TubeLaw
from jaxacs.flight.qp import tolerance
from jaxacs.simulation.scenario import Scenario
from jaxacs.synthesis.tube.design import Tube, TubeProblem, law_of, tube_of
from jaxacs.synthesis.tube.sets import TERMS
from jaxacs.synthesis.tube.vehicle import accelerations, command_rows

MAX_STEPS = 500


class Limit(NamedTuple):
    """|row @ (x, u, Δu)| ≤ 1, which is the `bound` that the user knows by `name`."""

    name: str
    bound: Any
    unit: str
    row: Any


class TubeMPC(Controller):
    """Tube model predictive control: a plan for the undisturbed vehicle, and an LQR that keeps the real one near it.

    The state is the 3-2-1 Euler angles from the reference, which is `hold` or `nadir`, and their derivatives. On the
    linear plant, under disturbances within the two bounds, no limit is broken at any sample once a plan exists.
    Torque limits are the actuators' own.
    """

    type = "tube_mpc"
    statuses = STATUSES
    horizon: int = setting("The samples that each plan looks ahead.", default=30, min=1, max=200)
    angle_weight: PerAxis = number("Q on the angles, in SI.", "", PER_AXIS, default=1, above=0)
    rate_weight: PerAxis = number("Q on their rates, in SI.", "", PER_AXIS, default=1, min=0)
    torque_weight: PerAxis = number("R, in SI. Only the ratios of the three weights matter.", "", PER_AXIS, above=0)
    max_angle: PerAxis = number(
        "Limit on each angle.", "rad", PER_AXIS, default=1, above=0, below=math.pi / 2, role="limit"
    )
    max_rate: PerAxis | None = number(
        "Limit on each angle's rate; half a turn in a sample, if not given.",
        "rad/s",
        PER_AXIS,
        default=None,
        above=0,
        role="limit",
    )
    max_torque_step: PerAxis | None = number(
        "Limit on the change of body torque in one sample, starting from none.", "N*m", PER_AXIS, default=None, above=0
    )
    disturbance_rate_step: PerAxis = number(
        "Bound on the jump of each rate in one sample.", "rad/s", PER_AXIS, default=0, min=0
    )
    disturbance_torque: PerAxis = number(
        "Bound on a body torque that is constant within each sample.", "N*m", PER_AXIS, default=0, min=0
    )
    nominal: Literal["fixed", "free"] = setting(
        "Each plan starts where the last one led, or wherever is best within an invariant tube about the state.",
        default="fixed",
    )
    tube: Literal["zonotope", "box"] = setting(
        "Tighten by the exact set, or by its enclosing box, which leaves less torque.", default="zonotope"
    )
    traced_steps: int = setting(
        "The steps of the terminal and invariant sets under `tune`, `jit` and `grad`, where shapes cannot follow "
        "the weights. A design that needs more has the status `no_tube`.",
        default=30,
        min=1,
        max=MAX_STEPS,
    )

    def describe_columns(self, scenario: Scenario) -> Mapping[str, Column]:
        return COLUMNS

    def metrics(self) -> Mapping[str, Metric]:
        return METRICS

    def check(self, scenario: Scenario) -> None:
        if scenario.reference.type not in ("hold", "nadir"):
            found = f"found reference.type = {scenario.reference.type!r}"
            raise InputError(f'{found}; tube MPC plans about a steady reference, so use "hold" or "nadir"')
        if self.nominal == "free" and self.tube == "box":
            raise InputError(
                'found "box" with nominal = "free"; no box is invariant, so limits would be broken. '
                'Use "zonotope", or nominal = "fixed"',
                "tube",
            )
        for path in (*scenario.truth, *getattr(scenario, "dispersions", ())):
            if path.startswith(f"{self._path(scenario)}."):
                raise InputError(f"{path} cannot differ between cases, since one design serves them all; use --set")
        vehicle = scenario.vehicle
        effects = np.array([torque.to_array() for torque in vehicle.torquers.values()])
        pulls = np.array([not vehicle.actuators[name].one_sided for name in vehicle.torquers], dtype=float)
        if not attainable_radius(effects, -pulls, np.ones_like(pulls)) > 0:
            raise InputError("tube MPC needs torque both ways about every axis; add wheels, thrusters or torques")

    def cautions(self, scenario: Scenario) -> Iterator[str]:
        if scenario.has_cmgs:
            yield "the tube allows for neither the CMGs' momentum nor their limits, so it may be left; watch tube_use"
        if not (np.any(as_array(self.disturbance_rate_step)) or np.any(as_array(self.disturbance_torque))):
            yield "the tube has no width; give disturbance_torque or disturbance_rate_step"

    def step(self, state: Any, observation: Observation) -> tuple[Any, Demand]:
        raise RunError("a tube_mpc specification cannot fly; fly scenario.designed()")

    def design(self, scenario: Scenario) -> TubeLaw:
        tube = self.sets(scenario)
        if is_concrete(tube):
            return law_of(tube, self.horizon, int(tube.terminal_steps), int(tube.invariant_steps))
        return law_of(tube, self.horizon, self.traced_steps, self.traced_steps)

    def sets(self, scenario: Scenario) -> Tube:
        """The tube. When its numbers are known, one that cannot be flown raises `RunError`."""
        problem = self.problem(scenario)
        steps = MAX_STEPS if is_concrete(problem) else self.traced_steps
        tube = tube_of(problem, steps, box=self.tube == "box", free=self.nominal == "free")
        if is_concrete(tube) and (fault := self._fault(jax.device_get(tube), scenario)):
            raise RunError(f"{self._path(scenario)}: {fault}")
        return tube

    def problem(self, scenario: Scenario) -> TubeProblem:
        xp, simulation = namespace(self, scenario), scenario.simulation
        matrix, trim = accelerations(scenario)
        rows = xp.stack([limit.row for limit in self.limits(scenario)])
        return TubeProblem(
            matrix,
            trim,
            simulation.control_period,
            xp.concatenate([_axes(self.angle_weight), _axes(self.rate_weight)]),
            _axes(self.torque_weight),
            _axes(self.disturbance_rate_step),
            _axes(self.disturbance_torque),
            Limits(rows, rows[:, 6:9] @ trim),
            10 * tolerance(simulation.dtype),
        )

    def limits(self, scenario: Scenario) -> list[Limit]:
        def on_axes(name: str, value: PerAxis, unit: str, first: int) -> Iterator[Limit]:
            for axis, bound in enumerate(Vec3.of(value)):
                yield Limit(f"{name} ({ANGLES[axis]})", bound, unit, np.eye(12)[first + axis] / bound)

        fastest = np.pi / scenario.simulation.control_period if self.max_rate is None else self.max_rate
        limits = [*on_axes("max_angle", self.max_angle, "rad", 0), *on_axes("max_rate", fastest, "rad/s", 3)]
        for name, row in command_rows(scenario).items():
            actuator = scenario.actuators[name]
            limits.append(Limit(f"actuators.{name}", actuator.channel().high, actuator.unit, row @ np.eye(3, 12, 6)))
        if self.max_torque_step is not None:
            limits += on_axes("max_torque_step", self.max_torque_step, "N*m", 9)
        return limits

    def _path(self, scenario: Scenario) -> str:
        return next((f"controllers.{name}" for name, other in scenario.controllers.items() if other is self), self.type)

    def _fault(self, tube: Tube, scenario: Scenario) -> str | None:
        faster = "lower torque_weight, or lengthen simulation.control_period"
        if not tube.bounded:
            return f"the feedback is so slow that the error has not died away after {TERMS:,} samples; {faster}"
        if tube.room.min() <= 0:
            worst = int(tube.room.argmin())
            name, bound, unit, _ = self.limits(scenario)[worst]
            bounds = {key: as_array(getattr(self, key)) for key in ("disturbance_rate_step", "disturbance_torque")}
            cause = " and ".join(f"{key} = {value.tolist()}" for key, value in bounds.items() if value.any())
            trim, unit = abs(tube.limits.offset[worst]) * bound, unit.replace("*", "·")
            needs = [f"rejecting {cause} takes {tube.taken[worst] * bound:.3g} {unit}"] if cause else []
            needs += [f"holding the reference takes {trim:.3g} {unit}"] if trim > 1e-3 * bound else []
            return (
                f"the tube leaves nothing of the limit of {name}, {bound:.3g} {unit}: {', and '.join(needs)}. "
                "Raise the limit, lower the disturbance bound, or shift the weights towards that limit"
            )
        if max(tube.terminal_steps, tube.invariant_steps) > MAX_STEPS:
            return f"the feedback is so slow that its invariant sets need more than {MAX_STEPS} steps; {faster}"
        return None


def _axes(value: PerAxis) -> Any:
    return Vec3.of(value).to_array()
