"""A user's own network as a controller: alone, as a residual on a law, or as the approximator within one."""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from jaxacs.core.errors import InputError, located, shown, unknown
from jaxacs.core.geometry.vectors import PerAxis, Vec3
from jaxacs.core.modelling.columns import Column, components
from jaxacs.core.modelling.fields import number, part, stored
from jaxacs.core.modelling.forms import PER_AXIS
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.numerics import Scalar
from jaxacs.core.records import Delivery, Demand, Observation, Vehicle
from jaxacs.flight.controllers import Controller
from jaxacs.flight.controllers.observer import CompensatorState, DisturbanceObserver
from jaxacs.flight.controllers.open_loop import NoControl
from jaxacs.flight.controllers.wrapper import Wrapper
from jaxacs.flight.freshness import ReadingInterval
from jaxacs.flight.networks import Weights
from jaxacs.flight.own_networks import Network
from jaxacs.flight.own_networks.in_memory import InMemoryNetwork, with_static_functions
from jaxacs.flight.own_networks.stored import StoredNetwork


class WithOwnNetwork(Wrapper):
    """One that `is_told` gives its network the torque that is to be sent, besides the observation."""

    is_told: ClassVar[bool] = False

    weights: Weights | InMemoryNetwork = stored("A network's safetensors file, which `jaxacs.save` wrote.", "weights")

    @property
    def network(self) -> Network:
        return self.weights if isinstance(self.weights, InMemoryNetwork) else StoredNetwork(self.weights)

    def check(self, scenario: AnyScenario) -> None:
        with located("weights"):
            if not isinstance(self.weights, Weights | InMemoryNetwork):
                raise InputError(f"found {shown(self.weights)}; give a network to `with_controller`")
            for name, array in self.weights.arrays.items():
                if np.isnan(array).any():
                    raise InputError(f"array {name!r} holds NaN; go back to weights from before it arose")
            if isinstance(network := self.network, StoredNetwork):
                network.check()
                if network.is_told != self.is_told:
                    other = NetworkController if self.is_told else NetworkApproximator
                    raise InputError(f'it was saved for the type "{other.type}"; give this controller that type')
        super().check(scenario)


class NetworkState(NamedTuple):
    base: Any
    network: Any


class NetworkController(WithOwnNetwork):
    """τ = any base law's torque + that of a network of your own, from `with_controller`."""

    type = "network"
    base: Controller = part("A law that the network adds to.", Controller, default=NoControl())

    def init(self, vehicle: Vehicle) -> NetworkState:
        return NetworkState(self.base.init(vehicle), self.network.start())

    def step(self, state: NetworkState, observation: Observation) -> tuple[NetworkState, Demand]:
        base, demand = self.base.step(state.base, observation)
        memory, residual = self.network(state.network, observation)
        return NetworkState(base, memory), demand.plus(residual)

    def adapt(self, state: NetworkState, observation: Observation, demand: Demand, delivery: Delivery) -> NetworkState:
        return state._replace(base=self.base.adapt(state.base, observation, demand, delivery))

    def describe_columns(self, scenario: AnyScenario) -> Mapping[str, Column]:
        return {**self.base.describe_columns(scenario), "network": Column("The torque that the network gives.", "N*m")}

    def columns(self, state: NetworkState, observation: Observation) -> Mapping[str, Scalar]:
        own = components("network_{}", self.network(state.network, observation)[1].torque)
        return {**self.base.columns(state.base, observation), **own}


class ApproximatorState(NamedTuple):
    """The observer's estimate of what the network misses, and the network's own state."""

    missed: Vec3
    network: Any


class NetworkApproximator(WithOwnNetwork, DisturbanceObserver):
    """τ = the base law's torque + ω × h − d̂, where d̂ is the unknown torque as a network of your own predicts it.

    With a `bandwidth`, a disturbance observer adds to d̂ whatever the network misses.
    """

    type = "network_approximator"
    is_told = True
    bandwidth: PerAxis | None = number(  # pyright: ignore[reportIncompatibleVariableOverride]
        "ω₀ of the observer; there is none, if not given.", "rad/s", PER_AXIS, default=None, above=0
    )

    def check(self, scenario: AnyScenario) -> None:
        if self.filter_rate and self.bandwidth is None:
            raise InputError("it is the observer that filters the rate; give a `bandwidth` too", "filter_rate")
        super().check(scenario)

    def prior(self, vehicle: Vehicle) -> Any:
        return ApproximatorState(Vec3.zero(), self.network.start())

    def corrected(self, belief: Any, miss: Vec3, interval: ReadingInterval) -> tuple[Any, Vec3]:
        if self.bandwidth is None:
            return belief, Vec3.zero()
        missed, noise = super().corrected(belief.missed, miss, interval)
        return belief._replace(missed=missed), noise

    def forecast(self, state: CompensatorState, observation: Observation, torque: Vec3) -> tuple[Any, Vec3]:
        memory, predicted = self.network(state.belief.network, observation, torque)
        if predicted.commands:
            raise InputError("an approximator gives the unknown torque, and this one returns commands; leave them out")
        return state.belief._replace(network=memory), predicted.torque + state.belief.missed


def as_controller(given: Any, state: Any, base: Controller | None, gives: str) -> Controller:
    """From the arguments of `with_controller`."""
    if gives not in ("torque", "unknown_torque"):
        raise unknown("output", gives, ("torque", "unknown_torque"), "gives")
    if isinstance(given, Controller):
        if state is not None or base is not None or gives != "torque":
            raise InputError("`state`, `base` and `gives` are for a network, and this is a Controller; leave them out")
        return with_static_functions(given)
    if isinstance(given, type) or not callable(given):
        remedy = "give an instance of a Controller, or a network that can be called with an observation"
        raise InputError(f"found {shown(given)}; {remedy}", "controller")
    if not isinstance(base, Controller | None):
        raise InputError(f"found {shown(base)}; give a Controller, or the name of one of the scenario's", "base")
    network, base = InMemoryNetwork.of(given, state), base and with_static_functions(base)
    if gives == "torque":
        return NetworkController(weights=network, base=base or NoControl())
    if base is None:
        raise InputError('an approximator works within a law; name one, as in base="pd"', "base")
    return NetworkApproximator(weights=network, base=base)
