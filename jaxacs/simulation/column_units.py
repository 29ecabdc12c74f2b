"""The unit of each column of a trajectory, in which limits on it are read and plots of it are drawn."""

import re
from collections.abc import Mapping

from jaxacs.core.modelling.metric import SPIN_RATE
from jaxacs.simulation.metrics import declared_metrics
from jaxacs.simulation.scenario import Scenario
from jaxacs.truth.actuators.servo import Servo

_OF_THE_FLIGHT = {
    r"(error_|reference_)?w[xyz]|estimator\.bias_(sigma_)?[xyz]": "rad/s",
    r"error_(angle|[xyz])|estimator\.(error|sigma)_[xyz]|reference\.(elevation|separation)": "rad",
    r"orbit\.[xyz]": "m",
}
_OF_A_LAW = {
    r"(nominal_)?angle_[xyz]|roll|pitch|yaw": "rad",
    r"(nominal_)?rate_[xyz]": "rad/s",
    r"(s|surface)_[xyz]": "1/s",
    r"(integral|kappa|residual|disturbance|f)_[xyz]|torque_step": "N*m",
}
_OF_AN_ACTUATOR = {"speed": SPIN_RATE, "current": "A"}
_OF_A_SERVO = {"angle": "rad", "rate": "rad/s"}
_OF_AN_APPENDAGE = {
    r"slosh_[xyz]": "m",
    r"slosh_velocity_[xyz]": "m/s",
    r"sight_[xyz]": "rad",
    r"displacement_\d+": "kg**0.5*m",
    r"velocity_\d+": "kg**0.5*m/s",
}


def column_unit(scenario: Scenario, column: str) -> str:
    """The SI unit of a trajectory's column. A flag, a count and a ratio have none, nor has a column that is unknown."""
    owner, _, name = column.partition(".")
    if owner in scenario.actuators and name in ("command", "output"):
        return scenario.actuators[owner].unit
    for metric, columns in declared_metrics(scenario).values():
        if column in columns and metric.reduction != "integral":
            return metric.unit
    if owner in scenario.actuators and name.startswith("measured_"):
        return column_unit(scenario, f"{owner}.{name.removeprefix('measured_')}")
    return _matching(_OF_THE_FLIGHT, column) or _by_owner(scenario, owner, name)


def _by_owner(scenario: Scenario, owner: str, name: str) -> str:
    if owner in scenario.actuators:
        return _matching(_OF_A_SERVO if isinstance(scenario.actuators[owner], Servo) else _OF_AN_ACTUATOR, name)
    if owner in scenario.appendages:
        return _matching(_OF_AN_APPENDAGE, name)
    if owner in scenario.sensors and re.fullmatch(r"(rate|bias|magnetic_field)_[xyz]", name):
        return scenario.sensors[owner].unit
    if owner in scenario.monitors and (actuator := name.removesuffix(".offset")) in scenario.actuators:
        return scenario.actuators[actuator].unit if name.endswith(".offset") else ""
    if owner == "estimator" and (offset := re.fullmatch(r"(.+)_offset_(sigma_)?[xyz]", name)):
        return scenario.sensors[offset[1]].unit if offset[1] in scenario.sensors else ""
    # A mode's law has the mode's name before its own columns.
    return _matching(_OF_A_LAW, name.rpartition(".")[2]) if owner == "controller" else ""


def _matching(units: Mapping[str, str], name: str) -> str:
    return next((unit for pattern, unit in units.items() if re.fullmatch(pattern, name)), "")
