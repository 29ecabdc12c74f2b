"""The role in which a field's number is read."""

from jaxacs.core.modelling.fields import Field, Role
from jaxacs.core.modelling.model import Model, find
from jaxacs.engine.plugins import is_ours
from jaxacs.simulation.plugins.undeclared import role_by_name


def role_of(owner: type, key: str, field: Field, distribution: object = None) -> Role:
    """Of a model's field, where that model draws from a `distribution`."""
    role = field.role or ("" if is_ours(owner) else role_by_name(key, field.doc))
    if role == "spread":
        return "deviation" if str(distribution).lower() == "normal" else "half_width"
    return role


def role_at(scenario: Model, path: str) -> Role:
    """Of the scenario's value at a dotted path."""
    above, _, key = path.rpartition(".")
    owner = find(scenario, above).value if above else scenario
    return role_of(type(owner), key, find(scenario, path).field, getattr(owner, "distribution", None))
