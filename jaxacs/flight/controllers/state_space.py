"""Any linear controller, given in continuous time and flown by Tustin's rule."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.core.geometry.vectors import PerAxis, Vec3
from jaxacs.core.modelling.fields import number, setting, stored
from jaxacs.core.modelling.forms import MATRIX, PER_AXIS
from jaxacs.core.modelling.hints import AnyScenario
from jaxacs.core.numerics import Scalar
from jaxacs.core.records import Delivery, Demand, Observation, Vehicle
from jaxacs.flight.controllers.euler import EulerLaw

MAX_ORDER = 200
# Newton's iteration halves an eigenvalue until it is near ±1, so this many serve poles from 1e-10 to 1e10 rad/s.
_SIGN_ITERATIONS = 40


class Filter(NamedTuple):
    """The state x, and matrices on (x, e): the torque, the change of x in one sample, and the integrators' part of it.

    A change is kept, rather than the next x, so that float32 does not round a slow pole onto the unit circle.
    """

    x: jax.Array
    torque: jax.Array
    change: jax.Array
    integrated: jax.Array | None


class StateSpace(EulerLaw):
    """ẋ = A x + B e;  τ = C x + D e + inner_feedback·y, from x = 0, by Tustin's rule at the control period.

    With three columns in B and D, e = y_ref − y. With six, its derivative follows. Against windup, the
    integrators stop while an actuator saturates and they would add to the torque that is going undelivered.
    """

    type = "state_space"
    a: Any = number(f"A, of order up to {MAX_ORDER}. A plain gain has only `d`.", "", MATRIX, default=None)
    b: Any = number("B, with a row for each state.", "", MATRIX, default=None)
    c: Any = number("C, with a row for each body axis.", "", MATRIX, default=None)
    d: Any = number("D, with a row for each body axis; zero if not given.", "", MATRIX, default=None)
    file: Mapping[str, Any] | None = stored(
        "Instead of the four matrices: a design that `jaxacs synth` wrote.", "state_space", default=None
    )
    inner_feedback: PerAxis = number("A spring on y itself; positive pushes away.", "N*m/rad", PER_AXIS, default=0)
    anti_windup: bool = setting("Stop integrating into saturation.", default=True)
    integrator_below: Scalar = number(
        "A pole that decays no faster than this counts as an integrator.", "rad/s", default=0.01, above=0
    )

    def check(self, scenario: AnyScenario) -> None:
        super().check(scenario)
        given = [name for name in "abcd" if getattr(self, name) is not None]
        if self.file is not None and given:
            raise InputError(f"found both file and {', '.join(given)}; give one or the other")
        if self.file is None and given not in (["d"], ["a", "b", "c"], ["a", "b", "c", "d"]):
            raise InputError(f"found {', '.join(given) or 'no matrix'}; give a, b and c, or d alone, or file")
        matrices = dict(zip("abcd", self.matrices, strict=True))
        order, inputs = len(matrices["a"]), matrices["b"].shape[1]
        if order > MAX_ORDER:
            raise InputError(f"found {order} states; the limit is {MAX_ORDER}, so reduce the controller", "a")
        if inputs not in (3, 6):
            remedy = "give 3, for the angles' errors, or 6, for their derivatives too"
            raise InputError(f"found {inputs} columns; {remedy}", "b" if order else "d")
        for name, shape in {"a": (order, order), "b": (order, inputs), "c": (3, order), "d": (3, inputs)}.items():
            if matrices[name].shape != shape:
                found, wanted = ("×".join(map(str, size)) for size in (matrices[name].shape, shape))
                raise InputError(f"found a {found} matrix; with {order} states and {inputs} inputs give {wanted}", name)
        if np.isclose(np.linalg.eigvals(matrices["a"]), 2 / scenario.simulation.control_period).any():
            raise InputError("it has a pole at 2/control_period, where Tustin's rule fails; give continuous A", "a")

    def cautions(self, scenario: AnyScenario) -> Iterator[str]:
        poles = np.linalg.eigvals(self.matrices[0])
        if len(poles) and np.real(poles).mean() > 0 and abs(poles).max() <= 1 + 1e-9:
            yield "A is unstable and its poles lie in the unit circle; if it is discrete, give the continuous one"

    @property
    def matrices(self) -> tuple[Any, Any, Any, Any]:
        """A, B, C and D, wherever they were given."""
        if self.file is not None:
            return self.file["a"], self.file["b"], self.file["c"], self.file["d"]
        if self.a is None:
            return np.zeros((0, 0)), np.zeros((0, self.d.shape[1])), np.zeros((3, 0)), self.d
        return self.a, self.b, self.c, np.zeros((3, self.b.shape[1]), self.b.dtype) if self.d is None else self.d

    def init(self, vehicle: Vehicle) -> Filter:
        (a, b, c, d), order = self.matrices, len(self.matrices[0])
        change = jnp.linalg.solve(jnp.eye(order, dtype=a.dtype) / vehicle.period - a / 2, jnp.hstack([a, b]))
        # The output reads the state half a sample on, which is what makes the rule trapezoidal.
        torque = jnp.hstack([c, d]) + c @ change / 2
        limited = any(not isinstance(one.high, float) or one.high < np.inf for one in vehicle.actuators.values())
        winds_up = self.anti_windup and limited and order > 0
        integrated = _slow_projector(a, self.integrator_below) @ change if winds_up else None
        return Filter(jnp.zeros(order), torque, change, integrated)

    def step(self, state: Filter, observation: Observation) -> tuple[Filter, Demand]:
        torque = Vec3.from_array(state.torque @ self._signals(state, observation))
        return state, Demand(torque + self.measure(observation)[0] * self.inner_feedback)

    def adapt(self, state: Filter, observation: Observation, demand: Demand, delivery: Delivery) -> Filter:
        signals = self._signals(state, observation)
        change = state.change @ signals
        if state.integrated is not None:
            integrated = state.integrated @ signals
            push = Vec3.from_array(state.torque[:, : len(state.x)] @ integrated)
            winding = (delivery.load > 1) & (push.dot(demand.torque - delivery.torque) > 0)
            change -= jnp.where(winding, integrated, 0)
        return state._replace(x=state.x + change)

    def _signals(self, state: Filter, observation: Observation) -> jax.Array:
        _, error = self.measure(observation)
        inputs = state.torque.shape[1] - len(state.x)
        return jnp.concatenate([state.x, jnp.stack([*error.angles, *error.rates][:inputs])])


def _slow_projector(a: jax.Array, rate: Scalar) -> jax.Array:
    """Onto the modes that decay no faster than `rate`: ½ (I + sign(A + rate·I)), which needs no eigenvectors."""
    one = jnp.eye(len(a), dtype=a.dtype)
    shifted = a + one * (rate * 1.001)  # the sign of a pole exactly at −rate would not exist
    return (one + jax.lax.fori_loop(0, _SIGN_ITERATIONS, lambda _, s: (s + jnp.linalg.inv(s)) / 2, shifted)) / 2
