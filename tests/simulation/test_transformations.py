"""`evaluate` under the user's own jit, vmap and grad, in both precisions."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxacs
from jaxacs.flight.controllers.pid import PD
from jaxacs.models import Demand
from tests.support import INERTIA, central_difference, on_xla, scenario

FAULT = '[faults.loss]\ntype = "effectiveness"\nactuator = "x"\nstart = 3.03\neffectiveness = 0.3\n'
POINT = np.array([9.0, 5.0, 1.1, 3.03, 0.4])


def cost_of(base, engine="auto"):
    def cost(x):
        varied = base.set("controllers.pd.kp", x[0]).set("controllers.pd.kd", x[1]).set("faults.loss.start", x[3])
        metrics = jaxacs.evaluate(
            varied.set("truth.spacecraft.inertia", x[2] * INERTIA).set("initial.yaw", x[4]), engine=engine
        )
        return sum(metrics[name] for name in ("ise", "iae", "itae", "final_error", "max_error", "effort"))

    return jax.jit(cost)


@pytest.fixture(scope="module")
def cost():
    return cost_of(scenario(FAULT))


@pytest.mark.parametrize("differentiate", [jax.jacfwd, jax.grad])
@pytest.mark.parametrize("engine", ["kernel", "xla"])
def test_gradients_match_finite_differences(cost, differentiate, engine):
    assert_allclose(
        jax.jit(differentiate(cost_of(scenario(FAULT), engine)))(POINT), central_difference(cost, POINT), rtol=1e-6
    )


def test_an_adaptive_solver_has_the_same_gradient(cost):
    adaptive = cost_of(scenario(FAULT, {"simulation.solver": "tsit5"}))
    direction = np.ones(5)
    assert_allclose(jax.jvp(adaptive, (POINT,), (direction,))[1], central_difference(cost, POINT).sum(), rtol=1e-5)


def test_a_batch_equals_single_flights(cost):
    points = POINT * np.random.default_rng(0).uniform(0.8, 1.2, (4, 5))
    assert_allclose(jax.vmap(cost)(points), [cost(point) for point in points], rtol=1e-13)


def test_gradients_at_zero_error_and_at_half_a_turn():
    base = scenario(changes={"initial.rate": [0, 0, 0]})

    @jax.jit
    def cost(kp, start):
        metrics = jaxacs.evaluate(base.set("controllers.pd.kp", kp).set("initial.quaternion", start))
        return metrics["itae"] + metrics["final_error"] + metrics["max_error"]

    slope, half_turn = jax.jit(jax.grad(cost)), jnp.array([0.0, 1, 0, 0])
    assert slope(4.0, jnp.array([1.0, 0, 0, 0])) == 0
    assert_allclose(slope(4.0, half_turn), central_difference(lambda kp: cost(float(kp), half_turn), 4.0), rtol=1e-6)


@pytest.mark.parametrize("solver", ["rk4", "tsit5"])
def test_a_diverged_case_has_a_status_and_a_time_and_leaves_its_neighbours_alone(solver):
    base = scenario(changes={"simulation.solver": solver} | {f"actuators.{axis}.max_torque": None for axis in "xyz"})
    flown = jax.vmap(lambda kd: jaxacs.evaluate(base.set("controllers.pd.kd", kd)))
    mixed, sound = flown(jnp.array([5.0, 1000, 6])), flown(jnp.array([5.0, 5, 6]))
    assert mixed["status"].tolist() == [0, 1, 0]
    assert 0 < mixed["failure_time"][1] < 1
    assert np.isnan([mixed["failure_time"][0], mixed["itae"][1]]).all()
    assert mixed["itae"][::2].tolist() == sound["itae"][::2].tolist()


class Warming(PD):
    """Its state is the same in every case, so `vmap` leaves it a single number."""

    type = "warming_for_test"

    def init(self, vehicle):
        return 0.0

    def step(self, warmth, observation):
        return 0.9 * warmth + 0.1, Demand(super().step(None, observation)[1].torque * warmth)


def test_the_gradient_of_a_batch_whose_cases_share_some_of_their_state():
    base = scenario(changes={"controllers.pd.type": "warming_for_test"})

    def mean_itae(kp):
        flights = jax.vmap(
            on_xla(lambda yaw: jaxacs.evaluate(base.set("controllers.pd.kp", kp).set("initial.yaw", yaw)))
        )
        return flights(jnp.array([0.1, 0.5]))["itae"].mean()

    assert_allclose(jax.grad(mean_itae)(4.0), central_difference(mean_itae, 4.0), rtol=1e-6)


def test_float32_stays_in_float32_and_close_to_float64(cost):
    single = scenario(FAULT, {"simulation.precision": "float32"})
    assert_allclose(cost_of(single)(POINT), cost(POINT), rtol=1e-5)
    program = str(
        jax.make_jaxpr(on_xla(jaxacs.evaluate))(
            jax.tree.map(lambda x: x.astype("f4") if x.dtype == float else x, single)
        )
    )
    assert set(re.findall(r":(f\d\d)\[\S* = (?:mul|add|sub|div)\b", program)) == {"f32"}


def test_changing_a_number_never_recompiles(caplog):
    jaxacs.evaluate(scenario(FAULT))
    changes = {"controllers.pd.kp": 7, "spacecraft.inertia": [3, 4, 5], "faults.loss.start": 1, "simulation.seed": 9}
    with jax.log_compiles():
        jaxacs.evaluate(scenario(FAULT, changes | {"monte_carlo.cases": 5, "truth.initial.roll": 0.1}))
    assert "Compiling" not in caplog.text


def test_set_is_functional_and_checks_its_value():
    base = scenario()
    assert base.set("controllers.pd.kp", [1, 2, 3]).get("controllers.pd.kp").tolist() == [1, 2, 3]
    assert base.get("controllers.pd.kp") == 4
    truthful = base.set("truth.spacecraft.inertia", [3, 4, 5])
    assert_allclose(truthful.get("truth.spacecraft.inertia"), np.diag([3, 4, 5]))
    assert_allclose(truthful.get("spacecraft.inertia"), INERTIA)
    with pytest.raises(jaxacs.InputError, match="did you mean 'kp'"):
        base.set("controllers.pd.kpp", 1)
    with pytest.raises(jaxacs.InputError, match="triangle"):
        base.set("truth.spacecraft.inertia", [1, 1, 5])
    with pytest.raises(jaxacs.InputError, match="simulation.solver"):  # noqa: RUF043
        base.set("simulation.solver", "euler")
