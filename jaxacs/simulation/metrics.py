"""The metrics that every flight has, and those that its scenario adds."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp

from jaxacs.core.modelling.metric import Metric
from jaxacs.core.modelling.model import Model
from jaxacs.core.numerics import Scalar, safe_sqrt
from jaxacs.flight.controllers import Controller
from jaxacs.flight.modes import Modes
from jaxacs.simulation.description import Description
from jaxacs.simulation.events import detection_metrics, mode_metrics
from jaxacs.simulation.folds import Running, Sample, latest_angle, reduction, summed, wider


def _integral(doc: str, unit: str, integrand: Callable[[Sample], Scalar]) -> Running:
    return summed(doc, unit, lambda sample: sample.weight * integrand(sample))


def _angle(doc: str, add: Callable[[Any, Sample], Any]) -> Running:
    # Both sin² and cos² of the half angle are kept: either alone loses half its digits at one end.
    return Running(doc, "rad", add, lambda: (0.0, 1.0), lambda kept: 2 * jnp.arctan2(*map(safe_sqrt, kept)))


def _settled_since(since: Scalar, sample: Sample) -> Scalar:
    clock, simulation = sample.clock, sample.simulation
    outside = sample.widest_error[0] > jnp.sin(simulation.settling_band / 2) ** 2
    return jnp.where(
        outside, jnp.where(clock.index < simulation.periods, (clock.count + 1) * clock.period, jnp.inf), since
    )


def _effort(sample: Sample) -> Scalar:
    # The last sample's command is recorded, but the flight ends before it acts.
    return jnp.where(sample.clock.index < sample.simulation.periods, sample.power * sample.clock.period, 0)


STANDARD: Mapping[str, Running] = {
    "ise": _integral("Integral of |q_e.vector|².", "s", lambda sample: sample.squared_error),
    "iae": _integral("Integral of |q_e.vector|.", "s", lambda sample: safe_sqrt(sample.squared_error)),
    "itae": _integral("Integral of t·|q_e.vector|.", "s**2", lambda s: s.clock.time * safe_sqrt(s.squared_error)),
    "final_error": _angle("The error angle at the end.", latest_angle),
    "max_error": _angle("The largest error angle.", lambda widest, sample: wider(widest, sample.widest_error)),
    "settling_time": Running(
        "The first sample from which the error stays within the settling band; infinite if it ends outside.",
        "s",
        _settled_since,
        smooth=False,
    ),
    "effort": summed("Integral of the summed squared actuator outputs.", "", _effort),
}
# By the units of the outputs. With several kinds it is a plain sum of SI numbers.
_EFFORT_UNITS = {frozenset({"N*m"}): "N**2*m**2*s", frozenset({"N"}): "N**2*s", frozenset({"rad/s"}): "rad**2/s"}


def declared_metrics(scenario: Description, controller: str | None = None) -> dict[str, tuple[Metric, list[str]]]:
    """The metrics that the scenario's models declare, each with the columns that it reduces."""
    owners: list[tuple[str, Model]] = [*scenario.actuators.items(), *scenario.appendages.items()]
    owners += [*scenario.sensors.items(), *scenario.monitors.items()]
    owners += [("estimator", scenario.estimator), *(("controller", law) for law in _flown(scenario, controller))]
    owners += [("steering", scenario.steering)] * scenario.has_cmgs
    declared: dict[str, tuple[Metric, list[str]]] = {}
    for owner, model in owners:
        for name, metric in model.metrics().items():
            declared.setdefault(name, (metric, []))[1].append(f"{owner}.{metric.column}")
    return declared


def metrics_of(scenario: Description, controller: str | None = None) -> dict[str, Any]:
    """Every metric, as a `Fold`, that one controller is scored by, or that any of them is."""
    declared, laws = declared_metrics(scenario, controller), _flown(scenario, controller)
    own = {name: index.fold(scenario) for name, index in scenario.indices.items() if any(map(index.scores, laws))}
    outputs = frozenset(actuator.unit for actuator in scenario.actuators.values() if actuator.counts_as_effort)
    effort = STANDARD["effort"]._replace(unit=_EFFORT_UNITS.get(outputs, ""))
    return {
        **STANDARD,
        "effort": effort,
        **{name: reduction(*declaration) for name, declaration in declared.items()},
        **{name: fold for law in laws if isinstance(law, Modes) for name, fold in mode_metrics(law).items()},
        **(detection_metrics(scenario) if scenario.monitors else {}),
        **own,
    }


def _flown(scenario: Description, controller: str | None) -> list[Controller]:
    return list(scenario.controllers.values()) if controller is None else [scenario.controllers[controller]]
