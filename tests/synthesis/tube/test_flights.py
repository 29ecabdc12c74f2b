"""Tube MPC in the closed loop."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxacs
from tests.support import central_difference
from tests.synthesis.tube.vehicles import FULL_INERTIA, PYRAMID, paper

LINEAR = {"plant.type": "linear", "simulation.substeps": 1}
KICK = "disturbances.kick.step.signal"


def at(amplitude):
    return {"initial.roll": amplitude, "initial.pitch": -amplitude, "initial.yaw": amplitude}


def stacked(flight, pattern):
    return jnp.stack([flight[pattern.format(axis)] for axis in "xyz"], axis=1)


def test_no_linear_case_leaves_the_tube_or_breaks_a_limit():
    # A mean or a spread of 1e7 times the bound clips every draw to a vertex.
    dispersions = {
        f"{KICK}.mean": {"type": "uniform", "low": -1e5, "high": 1e5},
        f"{KICK}.spread": {"type": "choice", "values": [0, 2e5, 1e7]},
        "disturbances.kick.step.high": {"type": "choice", "values": [0.01, 0.004], "weights": [4, 1]},
        **{f"initial.{angle}": {"type": "uniform", "low": -0.9, "high": 0.9} for angle in ("roll", "pitch", "yaw")},
    }
    cases = jaxacs.monte_carlo(paper(LINEAR | {"dispersions": dispersions}), cases=10_000)
    assert (cases.status == "ok").all()
    assert 0.9999 < cases.tube_use.max() <= 1
    assert cases.constraint_violation.max() == 0


def test_the_nonlinear_plant_leaves_the_tube_as_far_as_the_prototypes_does():
    flights = [jaxacs.simulate(paper(at(amplitude))) for amplitude in (0.1, 0.5, 0.9)]
    np.testing.assert_allclose([flight.metrics["tube_use"] for flight in flights], [1.06, 1.52, 4.28], atol=5e-3)
    assert [flight.metrics["constraint_violation"] > 0 for flight in flights] == [False, False, True]
    assert "1.52 times" in next(paper().designed().controllers["tube"].review(flights[1]))
    bundled = jaxacs.simulate(jaxacs.load("tube-mpc"))
    assert bundled.status == "ok"
    assert bundled.metrics["tube_use"] < 1

    outside = jaxacs.simulate(paper(at(0.95)))
    assert (outside.status, outside.failure_time) == ("infeasible", 0)
    assert np.isfinite(outside.to_frame().drop(columns="controller")).all(axis=None)


def test_the_gradient_through_the_design_and_the_flight(jit):
    scenario = paper(LINEAR | at(0.9) | {"simulation.duration": 60}, traced_steps=4)

    def cost(logarithms):
        changed = scenario
        for name, weight in zip(("angle", "rate", "torque"), jnp.exp(logarithms), strict=True):
            changed = changed.set(f"controllers.tube.{name}_weight", weight)
        flight = jaxacs.simulate(changed)
        states = jnp.hstack([stacked(flight, "controller.angle_{}"), stacked(flight, "controller.rate_{}")])
        torques = stacked(flight, "{}.command")
        total = (states[1:] ** 2).sum() + 100 * (torques[:-1] ** 2).sum()
        return total, total

    sloped, logarithms = jit(jax.jacfwd(cost, has_aux=True)), np.log([1, 1, 100])
    gradient, value = sloped(logarithms)
    np.testing.assert_allclose(value, 4.577041, atol=5e-7)
    np.testing.assert_allclose(gradient, [-0.139275, -0.002216, 0.141491], atol=5e-7)
    np.testing.assert_allclose(gradient, central_difference(lambda x: sloped(x)[1], logarithms), atol=1e-8)


def test_another_vehicle_keeps_the_guarantee_in_float32():
    bound = [0.003, 0.002, 0.002]
    changes = {
        "simulation": {"duration": 120, "control_period": 2, "precision": "float32"},
        "spacecraft.inertia": FULL_INERTIA,
        "orbit": None,
        "reference": {"type": "hold", "roll": 2, "yaw": -1},
        "actuators": PYRAMID,
        "disturbances": {
            "wind": {"type": "signal", "torque": {"type": "random", "spread": bound, "period": 6}},
        },
        "dispersions": {f"initial.{angle}": {"type": "uniform", "low": -0.7, "high": 0.7} for angle in ("roll", "yaw")},
    }
    options = {"nominal": "free", "max_torque_step": 0.02, "max_rate": 0.04, "horizon": 15}
    scenario = paper(LINEAR | changes, disturbance_rate_step=0, disturbance_torque=bound, **options)
    cases = jaxacs.monte_carlo(scenario, cases=64)
    assert (cases.status == "ok").all()
    assert 0.7 < cases.tube_use.max() <= 1
    assert cases.constraint_violation.max() == 0
    assert 0.019 < cases.peak_torque_step.max() <= 0.02
