"""Making the networks that a scenario was given in Python fit to be stored."""

import dataclasses
from collections import OrderedDict
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxacs.core.errors import InputError, located
from jaxacs.core.modelling.fields import attribute_of, declared
from jaxacs.core.modelling.model import Model, assign, walk
from jaxacs.core.numerics import cast
from jaxacs.flight.controllers.network import WithOwnNetwork
from jaxacs.flight.controllers.open_loop import NoControl
from jaxacs.flight.observations import ObservationLayout
from jaxacs.flight.own_networks.in_memory import InMemoryNetwork
from jaxacs.flight.own_networks.writing import as_weights
from jaxacs.simulation.flight import Flight
from jaxacs.simulation.loop import Loop
from jaxacs.simulation.plugins.contracts import plugin_classes
from jaxacs.simulation.plugins.errors import plugin_errors
from jaxacs.studies.study import Study

# An array may follow from a direction, which is normalised again.
_ROUNDING = 1e-12


def with_networks_stored(scenario: Study) -> Study:
    """A copy in which each network is as its weights file will hold it."""
    for path, model in list(walk(scenario)):
        with located(path):
            _require_declared(model)
        if isinstance(model, WithOwnNetwork) and isinstance(model.weights, InMemoryNetwork):
            with located(path), plugin_errors():
                weights = as_weights(model.weights, *_observations(scenario), scenario.simulation.dtype, model.is_told)
            scenario = assign(scenario, f"{path}.weights", weights)
    return scenario


def _require_declared(model: Model) -> None:
    """Arrays in any other field are left out of the file, so the class must give the same ones again."""
    if not plugin_classes(model):
        return
    keys = {attribute_of(key): getattr(model, key) for key in declared(model)}
    for name in (field.name for field in dataclasses.fields(model) if field.init and field.name not in keys):
        if any(map(jnp.ndim, jax.tree.leaves(getattr(model, name)))) and not _is_given_again(model, keys, name):
            found = f"a scenario file cannot hold the arrays in {type(model).__name__}.{name}"
            raise InputError(f"{found}; give a network to `with_controller` by itself, or declare them with `number`")


def _is_given_again(model: Model, keys: dict[str, Any], name: str) -> bool:
    try:
        again = type(model)(**keys)
    except TypeError:  # the field has no default
        return False
    return bool(eqx.tree_equal(getattr(again, name), getattr(model, name), rtol=_ROUNDING))


def _observations(scenario: Study) -> tuple[ObservationLayout, list[Any]]:
    """Every number is open, so that a stored network reads those of whichever vehicle it later flies."""
    flight = Flight.of(scenario.actual().replaced("controllers", OrderedDict(none=NoControl())))
    layouts = list[ObservationLayout]()

    def numbers(traced: Flight) -> list[Any]:
        loop = Loop(traced)
        observation = loop.step(loop.start(), jnp.int32(0))[1].observation
        layouts.append(ObservationLayout.of(observation, lambda _: True, traced.actual))
        return cast(layouts[0].numbers(observation), loop.dtype)

    kinds = jax.eval_shape(numbers, flight)
    return layouts[0], [jax.ShapeDtypeStruct(kind.shape, kind.dtype) for kind in kinds]
