import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxacs.core.geometry.euler import EulerState
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.records import TrackingError
from jaxacs.flight.modulators.commands import Commands
from jaxacs.simulation.flight import Flight
from jaxacs.simulation.loop import Loop
from jaxacs.synthesis.tube.regulator import held
from jaxacs.synthesis.tube.vehicle import accelerations
from tests.support import scenario

# A full inertia, turned away from the orbit frame, with a spinning wheel: every term of the model is at work.
ORBITING = {
    "simulation.control_period": 1,
    "orbit.mean_motion": 0.0011,
    "reference": {"type": "nadir", "roll": 0.3, "pitch": -0.2, "yaw": 1},
    "actuators.bias": {"type": "wheel", "axis": [1, 2, 3], "inertia": 1e-7, "initial_speed": 2e5},
    "disturbances.gravity.type": "gravity_gradient",
}
STEP = np.array([0.01, -0.02, 0.03])


def sample_step(study, points):
    """The Euler state after one period from each (state, torque)."""

    def step(study, point):
        loop = Loop(Flight.of(study))
        state, clock = loop.start(), loop.clock(0)
        attitude, rate = EulerState(Vec3(*point[:3]), Vec3(*point[3:6])).inertial(loop.target(clock))
        commands = dict.fromkeys(study.actuators, 0.0) | dict(zip("xyz", point[6:], strict=True))
        _, moved, *_ = loop.actuation.step(
            state.actuation, state.motion._replace(attitude=attitude, rate=rate), Commands(commands, commands), clock
        )
        error = TrackingError.between(moved.attitude, moved.rate, loop.target(loop.clock(1)))
        return jnp.concatenate([part.to_array() for part in EulerState.of(error)])

    return np.array(jax.jit(lambda study: jax.lax.map(functools.partial(step, study), points))(study))


@pytest.mark.parametrize(("plant", "nudge"), [("nonlinear", 1e-5), ("linear", 0.5)])
def test_the_design_model_is_the_nonlinear_plants_slope_and_the_whole_of_the_linear_one(plant, nudge):
    study = scenario(changes=ORBITING | {"plant.type": plant})
    matrix, trim = accelerations(study)
    points = np.r_[np.zeros(6), trim] + nudge * np.vstack([np.zeros(9), np.eye(9), -np.eye(9)])
    ends = sample_step(study, points)
    np.testing.assert_allclose(ends[0], 0, atol=1e-12)
    np.testing.assert_allclose(
        (ends[1:10] - ends[10:]).T / (2 * nudge), np.hstack(jax.jit(held)(matrix, 1.0)), atol=1e-9
    )


def test_a_rate_step_adds_to_the_euler_rates_at_the_end_of_the_period():
    turned = {
        "reference": {"type": "hold", "yaw": 1},
        "disturbances.kick": {"type": "rate_step", "step": STEP.tolist()},
    }
    (end,) = sample_step(scenario(changes=turned), np.array([[0.5, 0.3, -0.4, 0, 0, 0, 0, 0, 0]]))
    np.testing.assert_allclose(end, [0.5, 0.3, -0.4, *STEP], atol=1e-14)
