"""A campaign's dispersions and indices as plain data in SI units, for summary.json."""

from collections.abc import Container
from typing import Any

from jaxacs.core.modelling.fields import Number, declared
from jaxacs.core.modelling.forms import DIRECTION, INERTIA, QUATERNION, Choice, as_array
from jaxacs.core.modelling.model import Model, unit_at
from jaxacs.simulation.scoring.indices import IntervalIndex
from jaxacs.studies.study import Study

_FORMS = {DIRECTION: "direction", INERTIA: "inertia", QUATERNION: "quaternion"}


def draw_definitions(study: Study) -> dict[str, dict[str, Any]]:
    """By path. Those that are read from `cases_from` have no distribution."""
    actual, listed = study.actual(), study.monte_carlo.cases_from

    def definition(path: str) -> dict[str, Any]:
        subject, nominal = study.subject(path), actual.nominal(path)
        return {
            "unit": unit_at(study, path),
            "form": subject.form and _FORMS.get(subject.form),
            "nominal": f"a signal ({nominal.type})" if isinstance(nominal, Model) else nominal,
            "bounds": subject.bounds.interval,
            "distribution": None if listed else _keys_of(study.dispersions[path]),
        }

    return {path: definition(path) for path in listed or study.dispersions}


def index_definitions(study: Study, metrics: Container[str]) -> dict[str, dict[str, Any]]:
    """The keys of each index among `metrics`. One over an interval also has its `end`, `quantity` and `unit`."""
    definitions = {}
    for name, index in study.actual().indices.items():
        if name in metrics:
            definitions[name] = _keys_of(index)
            if isinstance(index, IntervalIndex):
                quantity, unit = index.subject(study)
                end = study.simulation.duration if index.end is None else index.end
                definitions[name] |= {"end": end, "quantity": quantity, "unit": unit}
    return definitions


def _keys_of(model: Model) -> dict[str, Any]:
    """Its type, and each of its numbers, words and parts that is given."""
    keys: dict[str, Any] = {"type": model.type}
    for name, field in declared(model).items():
        value = getattr(model, name)
        if isinstance(value, Model):
            keys[name] = _keys_of(value)
        elif isinstance(value, Choice):
            keys[name] = value.options
        elif isinstance(value, str | int | float):
            keys[name] = value
        elif isinstance(field, Number) and value is not None:
            keys[name] = as_array(value)
    return keys
