"""What pointing costs the vehicle: the metrics of electrical power, and of the momentum that must be stored."""

import jax.numpy as jnp

from jaxacs.core.extremes import maximum
from jaxacs.core.numerics import Scalar, safe_sqrt
from jaxacs.simulation.description import Description
from jaxacs.simulation.sample import Sample
from jaxacs.simulation.scoring.accumulators import Accumulator


def _highest_power(so_far: Scalar, sample: Sample) -> Scalar:
    # The last sample's command is recorded, but the flight ends before it acts.
    acts = sample.clock.index < sample.simulation.periods
    return jnp.where(acts, maximum(so_far, sample.columns["power"]), so_far)


def _mean_power(_: Scalar, sample: Sample) -> Scalar:
    return sample.columns["energy"] * (1 / sample.simulation.duration)


def _largest_square(so_far: Scalar, sample: Sample) -> Scalar:
    """The root is taken once, at the end."""
    held = sample.stored_momentum
    square = held.dot(held)
    return jnp.where(square > so_far, square, so_far)


_ELECTRICAL = {
    "energy": Accumulator(
        "Electrical energy that the actuators draw.", "J", lambda _, sample: sample.columns["energy"]
    ),
    "mean_power": Accumulator("That energy, over the duration.", "W", _mean_power),
    "peak_power": Accumulator(
        "Their highest mean power over a control period.", "W", _highest_power, lambda: -jnp.inf, peak_of="power"
    ),
}
_MOMENTUM = Accumulator(
    "The largest magnitude of the momentum that wheels and CMGs hold together.",
    "N*m*s",
    _largest_square,
    finish=safe_sqrt,
    peak_of="stored_momentum",
)


def resource_metrics(scenario: Description) -> dict[str, Accumulator]:
    metrics = dict(_ELECTRICAL) if scenario.powered else {}
    return metrics | ({"peak_stored_momentum": _MOMENTUM} if scenario.stores_momentum else {})
