"""The vehicle as the telemetry can drive it: what leads, what is commanded, and what must be left out."""

from __future__ import annotations

import math
from collections import OrderedDict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxacs.core.errors import InputError, located
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.simulation import calendar
from jaxacs.simulation.scenario import Scenario
from jaxacs.studies.identification.replay import Roles
from jaxacs.studies.study import Study
from jaxacs.studies.telemetry import ATTITUDE, RATE, TORQUE, Recorded
from jaxacs.truth.actuators.torque import IdealTorque
from jaxacs.truth.disturbances import Disturbance, DynamicDisturbance

# All that a wheel's recorded speed leaves to matter.
_OF_A_PRESCRIBED_WHEEL = ("axis", "inertia")
# The fewest steps between two rows of recorded rates.
_STEPS_IN_A_ROW = 4
# The step is shortened until it covers about this angle at most.
_RADIANS_IN_A_STEP = 0.2


@dataclass(frozen=True)
class Experiment:
    """`recorded` is in the `vehicle`'s time. `drives` names the quantity that drives each actuator that has one."""

    vehicle: Scenario
    recorded: Recorded
    roles: Roles
    drives: dict[str, str]
    warnings: tuple[str, ...]

    @staticmethod
    def of(study: Study, recorded: Recorded) -> Experiment:
        actual, paths = study.actual(), study.identify.parameters
        if devices := [name for name, one in actual.actuators.items() if one.holds_momentum and not one.state_column]:
            found = "telemetry cannot tell the motion of a plugin that stores momentum"
            raise InputError(f"{found}; describe it as a wheel or a CMG", f"actuators.{devices[0]}")
        actuators, recorded = _with_body_torques(actual, recorded)
        has_sky = ATTITUDE[0] in recorded
        drives = {name: _drive(name, one, recorded, paths) for name, one in actuators.items()}
        drives = {
            name: drive for name, drive in drives.items() if drive and (has_sky or not actuators[name].needs_orbit)
        }
        acting = {name: one for name, one in actual.disturbances.items() if _can_be_replayed(one, has_sky)}
        left_out = [f"actuators.{name}" for name in actual.actuators if name not in drives and name in actuators]
        left_out += [f"disturbances.{name}" for name in actual.disturbances if name not in acting]
        _require_all_acting(paths, left_out, actual, drives)

        actuators = OrderedDict((name, one) for name, one in actuators.items() if name in drives or one.state_column)
        prescribed = tuple(name for name, drive in drives.items() if not drive.endswith(".command"))
        free = tuple(name for name in drives if name not in prescribed and actuators[name].state_column)
        states = (f"{name}.{actuators[name].state_column}" for name in free)
        roles = Roles(prescribed, free, (*RATE, *(name for name in states if name in recorded)))
        in_sky = any(model.needs_orbit for model in (*actuators.values(), *acting.values()))
        vehicle = Scenario(
            simulation=actual.simulation.replaced("precision", "float64"),
            spacecraft=actual.spacecraft,
            orbit=actual.orbit if in_sky else None,
            environment=actual.environment,
            appendages=actual.appendages,
            actuators=actuators,
            disturbances=acting,
            faults={name: one for name, one in actual.faults.items() if _names(paths, f"faults.{name}")},
        )
        vehicle, recorded = _on_the_same_clock(_stepped(vehicle, roles, recorded), recorded)
        warnings = []
        if left_out:
            warnings.append(f"left out, as the telemetry cannot drive them: {', '.join(left_out)}")
        if in_sky and vehicle.simulation.epoch is None:
            warnings.append("the orbit, the Sun and the field have no date; give simulation.epoch, or a TLE")
        return Experiment(vehicle, recorded, roles, drives, tuple(warnings))


def _names(paths: tuple[str, ...], model: str) -> list[str]:
    """The keys of `model` that are among `paths`."""
    return [path.removeprefix(f"{model}.") for path in paths if path.startswith(f"{model}.")]


def _with_body_torques(actual: Scenario, recorded: Recorded) -> tuple[dict[str, Any], Recorded]:
    """A recorded body torque stands for the actuators, where these store no momentum and have no record."""
    known = any(one.state_column or f"{name}.command" in recorded for name, one in actual.actuators.items())
    if known or TORQUE[0] not in recorded:
        return dict(actual.actuators), recorded
    ideal = {name: IdealTorque(axis=Vec3.from_array(axis)) for name, axis in zip(TORQUE, np.eye(3), strict=True)}
    return ideal, {**recorded, **{f"{name}.command": recorded[name] for name in TORQUE}}


def _drive(name: str, actuator: Any, recorded: Recorded, paths: tuple[str, ...]) -> str | None:
    """Its motion drives the model, as that is known better, unless its response to commands is being fitted."""
    state, command = f"{name}.{actuator.state_column}", f"{name}.command"
    responds = any(not key.endswith("axis") for key in _names(paths, f"actuators.{name}")) or _names(paths, "faults")
    for drive in (command, state) if responds else (state, command):
        if drive in recorded:
            return drive
    if actuator.holds_momentum:
        remedy = f'add it to `columns`, as in "{state}" = "X", or remove actuators.{name} if it held no momentum'
        raise InputError(f"no file gives {state} or {command}; {remedy}", "telemetry")
    return None


def _can_be_replayed(disturbance: Disturbance, has_sky: bool) -> bool:
    """A window begins at any time, when nothing tells what a disturbance's own state has come to."""
    is_smooth = type(disturbance).jolt is Disturbance.jolt
    return (has_sky or not disturbance.needs_orbit) and is_smooth and not isinstance(disturbance, DynamicDisturbance)


def _require_all_acting(paths: tuple[str, ...], left_out: list[str], actual: Scenario, drives: dict[str, str]) -> None:
    with located("identify.parameters"):
        for path in paths:
            table, name, key = [*path.split(".", 2), ""][:3]
            model: Any = getattr(actual, table)[name] if table in ("actuators", "disturbances") else None
            if f"{table}.{name}" in left_out or (table == "actuators" and name not in drives):
                needs = [f"{name}.command"] if table == "actuators" else []
                if model.needs_orbit:
                    needs.append("the attitude, qw to qz")
                remedy = f"add {' and '.join(needs)} to [telemetry], or remove it" if needs else "remove it"
                raise InputError(f"{path} has no effect on what was recorded; {remedy}")
            if table == "actuators" and drives[name].endswith(".speed") and key not in _OF_A_PRESCRIBED_WHEEL:
                found = f"{path} has no effect on the body once the wheel's speed is given"
                raise InputError(f"{found}; add {name}.command to [telemetry], or remove it")


def _stepped(vehicle: Scenario, roles: Roles, recorded: Recorded) -> Scenario:
    """With a period that follows what is recorded. A rigid body with wheels at prescribed speeds needs no finer one."""
    simulation, longest = vehicle.simulation, recorded[RATE[0]].period / _STEPS_IN_A_ROW
    wheels: dict[str, Any] = {name: vehicle.actuators[name] for name in roles.prescribed}
    if not vehicle.appendages and all(
        name in wheels and one.state_column == "speed" for name, one in vehicle.actuators.items()
    ):
        stored = sum(wheel.inertia * abs(recorded[f"{name}.speed"].values).max() for name, wheel in wheels.items())
        least, middle, _ = np.linalg.eigvalsh(vehicle.get("spacecraft.inertia"))
        turning = stored / math.sqrt(least * middle) + math.hypot(*(abs(recorded[name].values).max() for name in RATE))
        # A power of two, so that like passes share a compiled program.
        period = 2.0 ** math.floor(math.log2(longest / max(1, turning * longest / _RADIANS_IN_A_STEP) * 1.01))
        simulation = simulation.replaced("control_period", period).replaced("substeps", 1).replaced("solver", "rk4")
    elif roles.prescribed and (parts := math.ceil(simulation.control_period / longest - 0.01)) > 1:
        simulation = simulation.replaced("control_period", simulation.control_period / parts)
        simulation = simulation.replaced("substeps", math.ceil(simulation.substeps / parts))
    return vehicle.replaced("simulation", simulation)


def _on_the_same_clock(vehicle: Scenario, recorded: Recorded) -> tuple[Scenario, Recorded]:
    """With a sky that spans the telemetry. Elements hold at the epoch, so only another kind of orbit can move it."""
    simulation, (first, last) = vehicle.simulation, recorded[RATE[0]].time[[0, -1]]
    origin, epoch = 0.0 if 0 <= first <= simulation.duration else first, simulation.epoch
    if vehicle.orbit is None or epoch is None:
        simulation = simulation.replaced("epoch", None)
    elif vehicle.orbit.source:
        simulation = simulation.replaced("epoch", epoch + origin)
    elif first < 0:
        found = f"the telemetry begins {-first:,.0f} s before it, and the orbit's elements hold from then on"
        raise InputError(f"{found}; give an earlier one with its elements, or a TLE", calendar.EPOCH)
    else:
        origin = 0.0
    if simulation.epoch is not None:
        simulation = simulation.replaced("duration", float(last - origin))
    vehicle = vehicle.replaced("simulation", simulation).dated()
    if simulation.epoch is not None:
        calendar.check(vehicle)
    return vehicle, {name: replace(series, time=series.time - origin) for name, series in recorded.items()}
