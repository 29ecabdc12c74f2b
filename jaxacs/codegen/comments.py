"""What the header says of each member: its meaning, its unit and its frame."""

from contextlib import suppress

from jaxacs.core.errors import InputError
from jaxacs.core.modelling.forms import DIRECTION, QUATERNION
from jaxacs.core.modelling.model import find, unit_at
from jaxacs.flight.modes import modes_of
from jaxacs.simulation.columns import Columns
from jaxacs.simulation.flight_code.boundary import Port
from jaxacs.simulation.scenario import Scenario

_ATTITUDE = "quaternion from body to inertial axes"
_SENSED = {
    "attitude": _ATTITUDE,
    "rate": "rad/s, body axes",
    "magnetic_field": "T, body axes",
    "sun_direction": "unit vector, body axes",
    "nadir_direction": "unit vector, body axes",
    "fresh": "1 if the reading has just arrived, 0 if it is the one before",
}
_SKY = {
    "position": "m from the Earth's centre, inertial axes",
    "velocity": "m/s, inertial axes",
    "magnetic_field": "T, inertial axes",
    "illumination": "1 in sunlight, 0 in the umbra",
    "earth_frame": "quaternion from Earth-fixed to inertial axes",
    "orbit_attitude": "quaternion from the orbit frame (z to nadir, y against the orbit normal) to inertial axes",
    "orbit_rate": "rad/s of the orbit frame, in its own axes",
    "orbit_acceleration": "rad/s^2 of the orbit frame, in its own axes",
} | {f"{body}_direction": "unit vector from the vehicle, inertial axes" for body in ("sun", "moon", "nadir")}
_ESTIMATED = _SENSED | {"covariance": "rad^2 of the attitude, body axes, 3 x 3", "valid": "0 while it has no fix"}


def of_parameter(scenario: Scenario, port: Port) -> str:
    words = [" x ".join(map(str, port.shape)) + "."] if len(port.shape) > 1 else []
    with suppress(InputError):  # the weights of a network have no declaration of their own
        field, unit = find(scenario, path := ".".join(port.path)).field, unit_at(scenario, path)
        has_unit_length = any(getattr(field, "form", None) is form for form in (DIRECTION, QUATERNION))
        words = [f"{_unit(unit)}.", field.doc, *words] if unit else [field.doc, *words]
        if has_unit_length:
            words.append("Of unit length.")
    return " ".join(words)


def of_input(scenario: Scenario, port: Port) -> str:
    match port.path:
        case "sensors", _, quantity, *_:
            return _SENSED.get(quantity, "SI units")
        case "actuators", name, quantity:
            return _of_column(scenario, f"{name}.{quantity}") or "SI units"
        case "given", "diagnosis", *_:
            return "from outside fault detection: output = effectiveness * command + offset"
        case "given", quantity:
            return f"{_SENSED[quantity]}; the scenario has no sensor for it"
        case "ephemeris", name:
            quantity, _, suffix = name.rpartition("_")
            return _SKY.get(name) or f"the {'first' if suffix == 'dot' else 'second'} time derivative of {quantity}"
        case ("first_attitude",):
            return f"{_ATTITUDE}, from which flight_init starts the estimator"
    return "picks the random numbers that the software draws"


def of_output(scenario: Scenario, controller: str, port: Port) -> str:
    law = scenario.controllers[controller]
    match port.path:
        case "actuators", name, "command":
            when = f"{port.size} ticks of equal length" if port.shape else "held for the period"
            return f"{_unit(scenario.actuators[name].unit)}, {when}"
        case "actuators", name, _:
            return f"{_unit(scenario.actuators[name].unit)}, before the modulator"
        case "estimate", quantity:
            return _ESTIMATED[quantity]
        case "isolated", _:
            return "1 once a monitor has found it faulty"
        case "mode", "number":
            return ", ".join(f"{number}: {name}" for number, name in enumerate(modes_of(law)))
        case "mode", _:
            return "since the mode was entered"
        case "columns", name:
            return _of_column(scenario, name)
        case ("status",):
            return ", ".join(f"{number}: {name}" for number, name in enumerate(("ok", *law.statuses)))
    return ""


def _of_column(scenario: Scenario, name: str) -> str:
    doc, unit = Columns(scenario)[name]
    return f"{_unit(unit)}. {doc}".rstrip() if unit else doc


def _unit(unit: str) -> str:
    return unit.replace("**", "^").replace("radian", "rad")
