"""What a plugin's column or field is taken to be, by its name, if the plugin does not say.

Plugins once had no way to say, and scenarios that were written for those must still be read. No model of ours
depends on this, and nothing is to be added to it.
"""

import re
from typing import Any

from jaxacs.core.modelling.fields import Role
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.modelling.metric import SPIN_RATE

_UNITS = {
    "controllers": {
        r"(nominal_)?angle_[xyz]|roll|pitch|yaw": "rad",
        r"(nominal_)?rate_[xyz]": "rad/s",
        r"(s|surface)_[xyz]": "1/s",
        r"(integral|kappa|residual|disturbance|f)_[xyz]|torque_step": "N*m",
    },
    "actuators": {"speed": SPIN_RATE, "current": "A"},
    "estimator": {r"bias_(sigma_)?[xyz]": "rad/s"},
    "reference": {"elevation|separation": "rad"},
}
_ROLES: dict[str, Role] = {
    "latitude|declination": "latitude",
    "longitude": "longitude",
    "right_ascension": "right_ascension",
    "limit": "requirement",
    r"max_(\w+_)?(torque|speed|rate|dipole|voltage|angle)": "limit",
}


def unit_by_name(scenario: AnyScenario, table: str, model: Any, column: str) -> str:
    """Of a column of a `model` in that `table` of the scenario."""
    if table == "sensors" and re.fullmatch(r"bias_[xyz]", column):
        return model.unit
    if table == "monitors" and (found := re.fullmatch(r"(.+)\.offset", column)) and found[1] in scenario.actuators:
        return scenario.actuators[found[1]].unit
    found = re.fullmatch(r"(.+)_offset_(sigma_)?[xyz]", column)
    if table == "estimator" and found and found[1] in scenario.sensors:
        return scenario.sensors[found[1]].unit
    name = column.rpartition(".")[2]  # a mode's law has the mode's name before its own columns
    return next((unit for pattern, unit in _UNITS.get(table, {}).items() if re.fullmatch(pattern, name)), "")


def role_by_name(key: str, description: str) -> Role:
    if "standard deviation if normal" in description:
        return "spread"
    if re.search("(The|this) standard deviation", description):
        return "deviation"
    for pattern, role in _ROLES.items():
        if re.fullmatch(pattern, key):
            return role
    return ""
