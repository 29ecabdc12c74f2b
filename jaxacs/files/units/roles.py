"""What a figure is, beyond its unit. That decides what may be written with it, such as a σ, a ± or a hemisphere."""

import re
from typing import Literal

from jaxacs.core.modelling.model import Model, find

Role = Literal["deviation", "half_width", "limit", "requirement", "latitude", "longitude", "right_ascension", ""]

_BY_KEY: dict[str, Role] = {
    "latitude": "latitude",
    "declination": "latitude",
    "longitude": "longitude",
    "right_ascension": "right_ascension",
    "limit": "requirement",
}
_LIMIT_KEYS = re.compile(r"max_(\w+_)?(torque|speed|rate|dipole|voltage|angle)")


def role_of(key: str, description: str, distribution: object = None) -> Role:
    """Of a model's field. A noise's size is a standard deviation only if the model's `distribution` is normal."""
    if re.search("standard deviation if normal", description):
        return "deviation" if str(distribution).lower() == "normal" else "half_width"
    if re.search("(The|this) standard deviation", description):
        return "deviation"
    return "limit" if _LIMIT_KEYS.fullmatch(key) else _BY_KEY.get(key, "")


def role_at(scenario: Model, path: str) -> Role:
    """Of the scenario's value at a dotted path."""
    owner, _, key = path.rpartition(".")
    distribution = getattr(find(scenario, owner).value, "distribution", None) if owner else None
    return role_of(key, find(scenario, path).field.doc, distribution)
