"""A user's network as a controller, held to the built-in laws that it can be made to equal."""

import equinox as eqx
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxacs
from jaxacs.engine import Engine
from jaxacs.models import Controller, Demand, Vec3
from tests.networks import Net, Recurrent, proportional_derivative
from tests.support import CAMPAIGN, central_difference, scenario

STEADY = {"disturbances.steady": {"type": "constant", "torque": [0.1, -0.2, 0.3]}}


def itae(study, name="net", **options):
    return jaxacs.evaluate(study, name, **options)["itae"]


@pytest.mark.parametrize("form", [lambda torque: torque, Vec3.to_array, list, Demand])
def test_a_function_that_is_pd_flies_as_pd(form):
    base = scenario()
    own = base.with_controller("net", lambda observation: form(proportional_derivative(observation)))
    assert_allclose(itae(own), itae(base, "pd"), rtol=1e-13)
    assert list(base.controllers) == ["pd"]


def test_a_network_may_first_read_the_observation_within_its_own_branches():
    def law(observation):
        torque = lambda: proportional_derivative(observation).to_array()  # noqa: E731
        return jax.lax.cond(observation.clock.index % 2 == 0, torque, lambda: torque() + 0)

    assert_allclose(itae(scenario().with_controller("net", law)), itae(scenario(), "pd"), rtol=1e-13)


def test_a_residual_adds_to_its_law_and_a_state_is_carried():
    def ramp(count, observation):
        return count + 1, jnp.array([1e-3, 0, 0]) * count

    flight = jaxacs.simulate(scenario().with_controller("net", ramp, state=0, base="pd"), "net")
    assert_allclose(flight["controller.network_x"], 1e-3 * np.arange(101), atol=1e-15)
    sign = np.sign(flight["qw"])
    assert_allclose(
        flight["x.command"], -4 * sign * flight["qx"] - 5 * flight["wx"] + 1e-3 * np.arange(101), atol=1e-13
    )


def test_an_approximator_that_knows_the_unknown_torque_gives_the_nominal_flight():
    weak = {"faults.loss": {"type": "effectiveness", "actuator": "x", "effectiveness": 0.8}}
    faulty = scenario(changes=STEADY | weak | {"simulation.control_period": 0.01})

    def known(observation, torque):
        return Vec3(0.1 - 0.2 * torque.x, -0.2, 0.3)

    nominal = itae(scenario(changes={"simulation.control_period": 0.01}), "pd")
    assert abs(itae(faulty, "pd") / nominal - 1) > 0.02
    assert_allclose(itae(faulty.with_controller("net", known, base="pd", gives="unknown_torque")), nominal, rtol=2e-4)


def test_an_approximator_that_knows_nothing_leaves_the_disturbance_observer():
    observer = {"type": "disturbance_observer", "base": {"type": "pd", "kp": 4, "kd": 5}, "bandwidth": 0.7}
    base = scenario(changes=STEADY | {"controllers.observer": observer})
    blank = base.with_controller("net", lambda *_: jnp.zeros(3), base="pd", gives="unknown_torque")
    assert_allclose(itae(blank.set("controllers.net.bandwidth", 0.7)), itae(base, "observer"), rtol=1e-13)


class Linen(nn.Module):
    @nn.compact
    def __call__(self, observation):
        return nn.Dense(3, dtype=jnp.float32)(nn.relu(nn.Dense(4)(observation)))


def equinox_bias(bias):
    return eqx.tree_at(lambda net: net.mlp.layers[1].bias, Net(dtype=float), bias), {}


def recurrent_bias(bias):
    return eqx.tree_at(lambda net: net.out.bias, Recurrent(), bias), {"state": jnp.zeros(4)}


def closed_over_bias(bias):
    weights = Linen().init(jax.random.key(0), jnp.zeros(12))
    return lambda observation: Linen().apply(weights, observation.to_array()) * 1e-4 + bias, {}


@pytest.mark.parametrize("make", [equinox_bias, recurrent_bias, closed_over_bias])
def test_each_kind_of_module_has_its_gradient_on_the_kernel(make):
    base, engine = scenario(base=CAMPAIGN), Engine()

    def loss(bias):
        network, options = make(bias)
        return itae(base.with_controller("net", network, base="pd", **options), cases=range(3), engine=engine).mean()

    both, bias = jax.jit(jax.value_and_grad(loss)), np.array([0.1, -0.2, 0.05])
    assert_allclose(both(bias)[1], central_difference(lambda at: both(at)[0], bias, 1e-4), rtol=1e-6)
    assert engine.record.used == {"kernel": {"cpu"}}


def test_a_float32_network_flies_in_either_precision_and_on_either_engine(unoptimised_xla):
    double, single = (scenario(changes={"simulation.precision": name}) for name in ("float64", "float32"))
    flown = itae(double.with_controller("net", Net(), base="pd"))
    assert_allclose(itae(double.with_controller("net", Net(), base="pd"), engine="xla"), flown, rtol=1e-12)
    assert_allclose(itae(single.with_controller("net", Net(), base="pd")), flown, rtol=1e-5)
    slopes = eqx.filter_grad(lambda net: itae(double.with_controller("net", net, base="pd")))(Net())
    assert {leaf.dtype.name for leaf in jax.tree.leaves(slopes)} == {"float32"}


GAIN = np.ones(1)


def test_a_scenario_keeps_a_function_as_it_was_when_it_was_given(monkeypatch):
    def scaled(torque):
        return torque * GAIN[0] * weights["factor"] * factor

    def law(observation):
        return scaled(proportional_derivative(observation))

    monkeypatch.setitem(globals(), "GAIN", np.ones(1))
    factor, weights, flown = 1.0, {"factor": jnp.ones(())}, jax.jit(itae)
    first = scenario().with_controller("net", law)
    GAIN[0], weights["factor"], factor = 2, jnp.asarray(3.0), 0.25
    second, stiffer = first.with_controller("net", law), {"controllers.pd.kp": 6, "controllers.pd.kd": 7.5}
    assert_allclose([itae(first), flown(first)], itae(scenario(), "pd"), rtol=1e-13)
    assert_allclose(flown(second), itae(scenario(changes=stiffer), "pd"), rtol=1e-13)


class WithModule(Controller):
    net: Net

    def step(self, state, observation):
        return state, Demand(Vec3.from_array(self.net(observation)))


def test_a_controller_may_hold_a_module_but_is_not_stored_without_it(tmp_path):
    own = scenario().with_controller("net", WithModule(net=Net()))
    assert_allclose(itae(own), itae(scenario().with_controller("net", Net())), rtol=1e-13)
    with pytest.raises(jaxacs.InputError, match=r"controllers\.net: .* cannot hold the arrays in WithModule\.net"):
        jaxacs.save(own, tmp_path / "own.toml")


def test_train_says_how_such_a_network_is_trained():
    with pytest.raises(jaxacs.InputError, match="train it by your own `grad`"):
        jaxacs.train(scenario().with_controller("net", Net()))


def branching(observation):
    return jnp.zeros(3) if observation.error.rate.x > 0 else jnp.ones(3)


@pytest.mark.parametrize(
    ("network", "options", "message"),
    [
        (lambda _: jnp.zeros(4), {}, r"the network returns an array of shape \(4,\); give a body torque"),
        (lambda _: jnp.zeros((1, 3)), {}, r"shape \(1, 3\)"),
        (lambda _: None, {}, "the network returns None"),
        (lambda _: Demand(Vec3.zero(), {"w": 1.0}), {}, "a command for an unknown actuator 'w'"),
        (lambda _: Demand(Vec3.zero(), status=1), {}, "a Demand with a status"),
        (branching, {}, r"test_in_memory\.py: line \d+: Python cannot branch here"),
        (lambda o: np.tanh(o.to_array())[:3], {}, r"line \d+: NumPy cannot be used here"),
        (Net().mlp, {}, r"cannot be called as a controller .* mlp\(o\.to_array\(\)\)"),
        (Recurrent(), {}, "cannot be called as a controller"),
        (lambda state, _: jnp.zeros(3), {"state": 0.0}, "return its next state and its torque"),
        (lambda state, _: (jnp.zeros(3), state), {"state": jnp.zeros(2)}, "return the state first"),
        (lambda state, _: (state + 0.5, jnp.zeros(3)), {"state": 0}, "begin with the same type"),
        (Net(), {"state": "hidden"}, "state: found a str"),
        (Net, {}, "give an instance"),
        (Net(), {"base": "pid"}, "unknown controller 'pid'"),
        (Net(), {"gives": "unknown_torque"}, "base: an approximator works within a law"),
        (Net(), {"gives": "force"}, "gives: unknown output"),
        (WithModule(net=Net()), {"base": "pd"}, "are for a network"),
        (jax.tree_util.Partial(lambda w, _: w, jnp.full(3, jnp.nan)), {}, "holds NaN"),
    ],
)
def test_a_mistake_is_named(network, options, message):
    with pytest.raises(jaxacs.InputError, match=message):
        itae(scenario().with_controller("net", network, **options))
