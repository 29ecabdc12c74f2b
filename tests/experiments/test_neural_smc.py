"""Whole flights on the six thrusters. Single runs are chaotic in their pulses, so only means are compared."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxacs
from experiments.papers.neural_smc import FUEL_WEIGHT, SCENARIOS, TASKS, campaign, study
from jaxacs.engine import Engine
from jaxacs.simulation.flight import Flight, draws_for
from jaxacs.simulation.run import fly
from jaxacs.studies.sampling import draw

# Mean costs from a separate implementation of the same equations, over 96 runs with draws of its own.
INDEPENDENT = {
    "mfftc": {"slew": 5.61, "step": 26.4},
    "mfftc_printed": {"slew": 20.18},
    "pd": {"slew": 5.81, "step": 23.4},
    "asmc": {"slew": 5.71, "step": 23.4},
    "nftsmc": {"slew": 5.85, "step": 20.6},
}
# Its mean ITAE on the slew. This tells `pd` from `asmc`, whose costs are alike.
INDEPENDENT_ITAE = {"mfftc": 1.62, "mfftc_printed": 0.96, "pd": 1.79, "asmc": 1.61, "nftsmc": 1.93}


@pytest.mark.parametrize("controller", INDEPENDENT)
def test_mean_costs_agree_with_a_separate_implementation(controller):
    for task, cost in INDEPENDENT[controller].items():
        flown = campaign(TASKS[task], [controller], cases=128)
        assert flown.cost.mean() == pytest.approx(cost, rel=0.05)
        if task == "slew":
            assert flown.itae.mean() == pytest.approx(INDEPENDENT_ITAE[controller], rel=0.05)


def test_the_printed_law_does_not_settle_after_a_step():
    assert campaign(TASKS["step"], ["mfftc_printed"], ["1"], 64).final_error.mean() > np.radians(15)


def test_stuck_thrusters_make_the_vehicle_drift():
    assert campaign({}, ["mfftc"], ["3-stuck"], 64).final_error.mean() > np.radians(45)


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_bundled_examples_are_the_scenarios_of_the_experiment(name):
    bundled, varied = jaxacs.load(f"neural-smc-{name}"), study(name, {})
    assert not bundled.warnings()
    for table in ("spacecraft", "reference", "actuators", "sensors", "controllers", "allocation", "modulators"):
        np.testing.assert_equal(*(jax.tree.leaves(getattr(each, table)) for each in (bundled, varied)))
    striking = {key: fault for key, fault in varied.faults.items() if fault.start < 100}
    np.testing.assert_equal(jax.tree.leaves(dict(bundled.faults)), jax.tree.leaves(striking))
    drawn = {path: spread for path, spread in varied.dispersions.items() if getattr(spread, "low", 0) != 0.2}
    np.testing.assert_equal(jax.tree.leaves(dict(bundled.dispersions)), jax.tree.leaves(drawn))


def test_straight_through_gradients_point_where_finite_differences_of_the_hard_loop_do():
    base, gains = study("2", {}), ("slope", "gain", "boundary", "gamma_f", "gamma_g")
    draws = draws_for(draw(base, range(16)), "mfftc")

    def scores(logarithms, start, drawn, case):
        tuned = base.set("reference.start", start)
        for gain, logarithm in zip(gains, logarithms, strict=True):
            tuned = tuned.set(f"controllers.mfftc.{gain}", jnp.exp(logarithm))
        metrics = fly(Flight.of(tuned, "mfftc").drawn(drawn, 0, case)).metrics
        return jnp.stack([metrics["itae"], metrics["fuel"]])

    def each(x, direction, *rest):
        return jax.jvp(lambda x: scores(x, *rest), (x,), (direction,))

    def along(*shared):
        return np.mean(Engine("kernel").map(each, shared, (draws, np.arange(16)), 16), axis=1)

    x = np.log([0.5, 5, 0.01, 10, 0.1])
    for start in (0.0, -30.0):
        slopes = np.array([along(x, unit, start)[1] for unit in np.eye(5)])
        above, below = (
            np.array([along(x + step * unit, unit, start)[0] for unit in np.eye(5)]) for step in (0.2, -0.2)
        )
        for weights in ([1, FUEL_WEIGHT], [0, 1]):
            found, expected = slopes @ weights, (above - below) @ weights / 0.4
            cosine = found @ expected / np.linalg.norm(found) / np.linalg.norm(expected)
            assert cosine > 0.9
            assert 0.5 < np.linalg.norm(found) / np.linalg.norm(expected) < 2
