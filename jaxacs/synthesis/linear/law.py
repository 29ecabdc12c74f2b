"""A controller as it flies, linearised over one sample by automatic differentiation."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax.flatten_util import ravel_pytree

from jaxacs.core.errors import RunError
from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.modelling.model import walk
from jaxacs.core.numerics import cast
from jaxacs.core.records import Delivery, Estimate, Observation
from jaxacs.engine.plugins import jit_with_plugins
from jaxacs.flight.controllers.neural_adaptive import NeuralAdaptive
from jaxacs.flight.modes import modes_of
from jaxacs.simulation.flight import Flight
from jaxacs.simulation.loop import Loop
from jaxacs.simulation.scenario import Scenario
from jaxacs.synthesis.linear.plant import on_the_host
from jaxacs.synthesis.linear.system import System

MAX_STATES = 400
# A law counts as linear if its derivative predicts its answer to an error this large.
_PROBE = 1e-5
# The prediction must hold within this share.
_AGREEMENT = 0.01
_ROUNDING = 1e-12
# A law has seen the pace of its sensors after two cycles.
_CYCLES = 3
_DIRECTION = np.array([0.9, -0.7, 0.8, 0.5, 0.6, -1.0])


def linearise_cycle(scenario: Scenario, controller: str | None, fresh: Mapping[str, np.ndarray]) -> list[System]:
    """The discrete systems from the angles and rates relative to the reference to the demanded torque.

    There is one for each sample of a cycle in which the readings of some quantities are `fresh` or held. They are
    taken with no error and the controller's first state, at the end of the flight. `RunError` says why a law has none.
    """
    simulation = scenario.simulation.replaced("precision", "float64")
    flight = Flight.of(scenario.replaced("simulation", simulation), controller)
    if modes_of(flight.controller):
        raise RunError("it has modes, and margins are those of one law; give that law to a controller of its own")
    if any(isinstance(law, NeuralAdaptive) for _, law in walk(flight.controller)):
        raise RunError("the gains of its adaptation change all through the flight")
    try:
        a, b, c, d, probed = on_the_host(lambda: jax.device_get(_slopes(flight, dict(fresh))))
    except (TypeError, ValueError, NotImplementedError) as error:
        raise RunError(f"JAX cannot differentiate it ({str(error).splitlines()[0]})") from error
    if not all(np.isfinite(matrix).all() for matrix in (a, b, c, d)):
        raise RunError("it has no finite slope at zero error")
    # A state that the torque does not depend on here, such as an adaptive gain, may do as it likes.
    seen = _reachable(a.swapaxes(1, 2), c.swapaxes(1, 2)).T
    predicted, shown = np.hstack([seen @ b, d]) @ _DIRECTION, scipy.linalg.block_diag(seen, np.eye(3))
    missed = np.linalg.norm(probed @ shown.T - predicted[:, None], axis=-1)
    if not missed.max() <= _AGREEMENT * np.linalg.norm(predicted, axis=-1).max():
        raise RunError("it is not linear near zero error")
    # Many weights that integrate one error would otherwise be as many poles on the unit circle.
    kept = seen.T @ _reachable(seen @ a @ seen.T, seen @ b)
    return list(map(System, kept.T @ a @ kept, kept.T @ b, c @ kept, d))


@jit_with_plugins
def _slopes(flight: Flight, cycle: Mapping[str, jax.Array]) -> tuple[jax.Array, ...]:
    """For each sample of the cycle: A, B, C and D, and the slope that a small error to either side really gives."""
    loop = Loop(flight)
    start, clock = loop.start(), loop.clock(flight.actual.simulation.periods)
    target, surroundings = loop.target(clock), loop.body.surroundings(clock)
    telemetry = loop.actuation.telemetry(start.actuation, start.motion)

    def sample(state: Any, errors: jax.Array, fresh: Mapping[str, Any]) -> tuple[Any, jax.Array]:
        error = Quaternion(1.0, Vec3.from_array(errors[:3]) * 0.5).normalised()
        rate = Vec3.from_array(errors[3:]) + error.to_body(target.rate)
        estimate = Estimate(target.attitude @ error, rate, telemetry)
        observation = Observation(clock.stream("onboard"), estimate, target, loop.vehicle, surroundings, fresh=fresh)
        state, demand = loop.controller.step(state, observation)
        if demand.commands:
            raise RunError(f"it commands {', '.join(demand.commands)} directly, rather than a body torque")
        delivery = Delivery(dict.fromkeys(loop.vehicle.actuators, 0.0), demand.torque, 0.0)
        state = loop.controller.adapt(state, observation, demand, delivery)
        return state, cast(demand.torque, jnp.float64).to_array()

    # Constants that a law keeps in its state come back as the very same objects, and are not states.
    leaves, structure = jax.tree.flatten(start.software.controller)
    first = {quantity: fresh[0] for quantity, fresh in cycle.items()}
    after = jax.tree.leaves(sample(start.software.controller, jnp.zeros(6), first)[0])
    changing = [k for k, leaf in enumerate(leaves) if after[k] is not leaf and jnp.issubdtype(leaf.dtype, jnp.floating)]
    origin, unravel = ravel_pytree([leaves[k] for k in changing])
    if (order := len(origin)) > MAX_STATES:
        raise RunError(f"it has {order:,} states, and the limit is {MAX_STATES}")

    def flat(point: jax.Array, counts: Mapping[int, Any], fresh: Mapping[str, Any]) -> tuple[jax.Array, Any]:
        given = {**counts, **dict(zip(changing, unravel(point[:order]), strict=True))}
        state = structure.unflatten(given.get(k, leaf) for k, leaf in enumerate(leaves))
        state, torque = sample(state, point[order:], fresh)
        moved = jax.tree.leaves(state)
        return jnp.concatenate([*(jnp.ravel(moved[k]) for k in changing), torque]), {k: moved[k] for k in counts}

    # One batch serves both: a row for each slope, and then the two probes.
    size, nudges = order + 6, _PROBE * np.array([[1], [-1]])
    points = jnp.concatenate([origin, jnp.zeros(6)])[None] + np.pad(nudges * _DIRECTION, ((size, 0), (order, 0)))

    def linearised(counts: Mapping[int, Any], fresh: Mapping[str, Any]) -> tuple[Any, tuple[jax.Array, ...]]:
        def slope(point: jax.Array, way: Any) -> tuple[jax.Array, jax.Array, Any]:
            return jax.jvp(lambda near: flat(near, counts, fresh), (point,), (way,), has_aux=True)

        values, slopes, counted = jax.vmap(slope)(points, np.eye(size + 2, size))
        parts = slice(order), slice(order, None)
        a, b, c, d = (slopes[:size].T[rows, columns] for rows in parts for columns in parts)
        return {k: count[0] for k, count in counted.items()}, (a, b, c, d, (values[size:] - values[:1]) / nudges)

    if not cycle:
        return tuple(each[None] for each in linearised({}, {})[1])
    # Whole numbers in the state, such as a reading's age, go round with the cycle.
    counts = {k: leaf for k, leaf in enumerate(leaves) if jnp.issubdtype(leaf.dtype, jnp.integer)}
    _, found = jax.lax.scan(linearised, counts, {name: jnp.tile(fresh, _CYCLES) for name, fresh in cycle.items()})
    return tuple(jnp.split(each, _CYCLES)[-1] for each in found)


def _reachable(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the states that the inputs can reach, with an A and a B for each sample of a cycle."""
    order = a.shape[1]
    basis, new, floor = np.zeros((order, 0)), np.hstack(list(b)), _ROUNDING * max(abs(b).max(initial=0), 1)
    while new.size and basis.shape[1] < order:
        for _ in range(2):  # once leaves rounding of the size that is being tested for
            new = new - basis @ (basis.T @ new)
        directions, sizes, _ = np.linalg.svd(new, full_matrices=False)
        found = directions[:, sizes > floor]
        basis, new, floor = np.hstack([basis, found]), np.hstack(list(a @ found)), _ROUNDING * max(abs(a).max(), 1)
    return basis
