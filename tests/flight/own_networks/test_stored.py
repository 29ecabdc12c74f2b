"""A stored network does what the one in memory did, wherever its code is not."""

import json
from dataclasses import replace

import equinox as eqx
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose

import jaxacs
from jaxacs.files.scenario.networks import with_networks_stored
from jaxacs.flight.own_networks.operations import OPERATIONS
from jaxacs.flight.own_networks.stored import architecture_of
from jaxacs.models import Demand, Vec3
from tests.networks import Net, Recurrent, proportional_derivative
from tests.support import scenario

KEY = jax.random.key(0)
WHEELS = {
    f"actuators.{name}": {"type": "wheel", "axis": axis, "inertia": 0.05, "initial_speed": 40}
    for name, axis in zip("xyz", np.eye(3), strict=True)
}


def reloaded(study, folder, overrides=None):
    jaxacs.save(study, folder / "own.toml")
    return jaxacs.load(folder / "own.toml", overrides)


def itae(study):
    return jaxacs.evaluate(study, "net")["itae"]


def linen(module, shape):
    weights = module.init(KEY, jnp.zeros(12).reshape(shape))
    return lambda x: module.apply(weights, x.reshape(shape))


def activations(x):
    names = "relu elu selu gelu silu softplus mish hard_tanh hard_swish leaky_relu log_softmax softmax squareplus"
    return jnp.stack([getattr(jax.nn, name)(x) for name in names.split()] + [jax.nn.gelu(x, approximate=False)])


def arithmetic(x):
    unary = (jnp.sin, jnp.cos, jnp.tan, jnp.arctan, jnp.sinh, jnp.cosh, jnp.exp2, jnp.cbrt, jnp.floor, jnp.round)
    others = [
        jnp.log2(x * x + 1),
        abs(x) ** 1.5,
        x**3,
        x % 0.3,
        jnp.sign(x),
        jnp.arctan2(x, x[::-1]),
        lax.clamp(0.0, x, 0.5),
    ]
    return jnp.stack([function(x) for function in unary] + others)


def rearranging(x):
    parts = [*jnp.split(x, 3), jnp.tile(x, 2), jnp.pad(x, 1), jnp.cumsum(x), x.reshape(3, 4).T.ravel(), jnp.roll(x, 1)]
    picked = [x[jnp.array([5, 1])], x[jnp.argmax(x)][None], x.at[jnp.array([1, 2])].set(9.0), x.at[3].add(x[0])]
    picked += [x[(x[0] * 99).astype(int)][None], jnp.where(x > 0, x, -jnp.inf).max()[None]]
    return jnp.concatenate([*parts, *picked, lax.dynamic_update_slice(x, x[:2], [jnp.argmin(x)]), jnp.eye(2).ravel()])


def looping(x):
    last, rows = lax.scan(lambda carry, entry: (jnp.tanh(carry + entry * x[0]), carry), 0.0, x, reverse=True)
    return lax.cond((x > 0).any() & (last > 0), jnp.sin, jnp.negative, rows) + x.prod() + x.min()


LAYERS = {
    "activations": lambda: activations,
    "arithmetic": lambda: arithmetic,
    "rearranging": lambda: rearranging,
    "a table": lambda: lambda x: jnp.interp(x, jnp.linspace(-2, 2, 9), jnp.arange(9.0) ** 2),
    "loops": lambda: looping,
    "layer norm": lambda: eqx.nn.LayerNorm(12),
    "lstm": lambda: lambda x, cell=eqx.nn.LSTMCell(12, 6, key=KEY): jnp.stack(cell(x, (x[:6], x[6:]))),  # noqa: B008
    "convolution": lambda: linen(nn.Conv(2, 3), (6, 2)),
    "attention": lambda: linen(nn.MultiHeadDotProductAttention(2), (3, 4)),
}


@pytest.mark.parametrize("name", LAYERS)
def test_the_layers_of_the_usual_libraries_are_stored(name, unoptimised_xla):
    layer, base = LAYERS[name](), scenario()

    def network(observation):
        values = layer(observation.to_array() * 3 + jnp.linspace(-1, 1, 12)).ravel()
        return jnp.sin(np.arange(3.0 * values.size)).reshape(3, -1) @ values

    own = base.with_controller("net", network)
    observation = jaxacs.Env(base).reset()[1]
    with jax.numpy_rank_promotion("allow"):
        stored = with_networks_stored(own).controllers["net"]
        stored.check(base)
        torques = [
            jax.jit(lambda law=law: law.step(law.init(None), observation)[1].torque.to_array())()
            for law in (own.controllers["net"], stored)
        ]
    assert_allclose(*torques, rtol=1e-12)
    assert abs(torques[0]).min() > 1e-3


def test_no_released_operation_is_lost():
    released = """
    abs acos acosh add add_any and argmax argmin asin asinh atan atan2 atanh broadcast_in_dim call cbrt ceil
    clamp concatenate cond conv_general_dilated convert_element_type copy cos cosh cummax cummin cumprod cumsum div
    dot_general dynamic_slice dynamic_update_slice eq erf erf_inv erfc exp exp2 expm1 floor fma fmuladd gather ge gt
    integer_pow iota is_finite le lgamma log log1p log2 logistic lt max min mul ne neg not one_minus_square or pad pow
    reduce_and reduce_max reduce_min reduce_or reduce_prod reduce_sum rem reshape rev round rsqrt scan scatter
    scatter-add select_n shift_left shift_right_arithmetic shift_right_logical sign sin sinh slice split sqrt square
    squeeze stack stop_gradient sub tan tanh tile transpose unstack xor eq_to le_to lt_to"""
    assert set(released.split()) <= set(OPERATIONS)


def test_a_state_commands_and_an_approximator_come_back_whole(tmp_path):
    recurrent = Recurrent()

    def commanding(state, observation):
        hidden, torque = recurrent(state["hidden"], observation)
        return {"hidden": hidden, "count": state["count"] + 1}, Demand(torque, {"y": 1e-3 * state["count"]})

    first = {"hidden": jnp.full(4, 0.1), "count": 0}
    for own in (
        scenario().with_controller("net", commanding, state=first, base="pd"),
        scenario().with_controller(
            "net", lambda o, torque: torque * 0.1 + o.estimate.rate, base="pd", gives="unknown_torque"
        ),
    ):
        assert itae(reloaded(own, tmp_path)) == itae(own)


def test_it_reads_the_vehicle_and_the_reference_that_it_later_flies(tmp_path):
    def law(observation):
        gyroscopic = observation.estimate.rate.cross(observation.stored_momentum) + observation.feedforward
        timed = Vec3(observation.clock.time * observation.clock.period, 0.0, observation.vehicle.inertia.trace()) * 1e-3
        return proportional_derivative(observation) + gyroscopic * observation.is_fresh("rate") + timed

    other = WHEELS | {
        "orbit.semi_major_axis": 7e6,
        "reference.type": "nadir",
        "sensors.gyro": {"type": "rate", "period": 0.1},
        "spacecraft.inertia": [9, 8, 7],
        "simulation.control_period": 0.05,
    }
    stored = reloaded(scenario().with_controller("net", law), tmp_path, other)
    assert_allclose(itae(stored), itae(scenario(changes=other).with_controller("net", law)), rtol=1e-13)


def test_it_flies_in_the_other_precision_and_has_its_gradient(tmp_path):
    own = scenario().with_controller("net", Net(), base="pd")
    single = itae(reloaded(own, tmp_path, {"simulation.precision": "float32"}))
    assert single.dtype == np.float32
    assert_allclose(single, itae(own), rtol=1e-5)
    slopes = [
        jax.grad(lambda yaw, one=one: itae(one.set("initial.yaw", yaw)))(0.3) for one in (own, reloaded(own, tmp_path))
    ]
    assert_allclose(*slopes, rtol=1e-12)


def test_the_same_network_is_the_same_bytes_and_two_scenarios_share_a_folder(tmp_path):
    for name, width in {"a": 8, "b": 8, "c": 4}.items():
        jaxacs.save(scenario().with_controller("net", Net(width)), tmp_path / f"{name}.toml")
    a, b, c = (path.read_bytes() for path in sorted(tmp_path.glob("*.safetensors")))
    assert a == b != c
    assert jaxacs.load(tmp_path / "c.toml").get("controllers.net.weights")["mlp.layers.0.weight"].shape == (4, 12)


def test_a_copy_keeps_its_network_when_the_original_is_saved_over(tmp_path):
    latest, best, first = tmp_path / "latest.toml", tmp_path / "best.toml", scenario().with_controller("net", Net(4))
    jaxacs.save(first, latest)
    jaxacs.save(loaded := jaxacs.load(latest), latest)
    jaxacs.save(loaded, best)
    jaxacs.save(scenario().with_controller("net", Net(8)), latest)
    jaxacs.save(loaded, tmp_path / "late.toml")
    assert itae(jaxacs.load(best)) == itae(jaxacs.load(tmp_path / "late.toml")) == itae(first)


@pytest.mark.parametrize(
    ("network", "message"),
    [
        (lambda o: o.to_array()[:3].at[1].apply(jnp.tanh), "'scatter' with its parameter 'update_jaxpr'"),
        (lambda o: o.to_array()[:3] * (1 if o.target.moves else 2), "Python cannot branch here"),
        (lambda o: jnp.tanh(o.to_array()[:3]), "would give other numbers once stored"),
    ],
)
def test_a_network_that_would_be_another_once_stored_is_refused(network, message, monkeypatch):
    monkeypatch.setitem(OPERATIONS, "tanh", lambda x: jnp.sin(x))
    with pytest.raises(jaxacs.InputError, match=message):
        with_networks_stored(scenario().with_controller("net", network))


def test_what_cannot_be_stored_or_read_is_named(tmp_path):
    sorting = scenario().with_controller("net", lambda observation: jnp.sort(observation.to_array())[:3])
    with pytest.raises(jaxacs.InputError, match=r"controllers\.net: the network cannot be stored.*'sort'"):
        jaxacs.save(sorting, tmp_path / "own.toml")
    assert not list(tmp_path.iterdir())
    speed = scenario(changes=WHEELS).with_controller("net", lambda o: Vec3.of(o.estimate.telemetry["x.speed"]))
    with pytest.raises(
        jaxacs.InputError, match=r"reads observation\.estimate\.telemetry\.x\.speed, which this vehicle"
    ):
        itae(reloaded(speed, tmp_path, {"actuators.x": {"type": "torque", "axis": [1, 0, 0]}}))
    with pytest.raises(jaxacs.InputError, match='saved for the type "network"'):
        jaxacs.load(
            tmp_path / "own.toml", {"controllers.net.type": "network_approximator", "controllers.net.base.type": "none"}
        )


def test_a_damaged_or_foreign_network_is_refused():
    stored = with_networks_stored(scenario().with_controller("net", Net()))
    weights = stored.get("controllers.net.weights")
    whole, network = (json.loads(weights.architecture)["network"] for _ in range(2))
    network["step"]["steps"][0][0] = "system"
    for change, message in [
        ({"architecture": weights.architecture.replace('"tanh"', '"tan"')}, "do not match their checksum"),
        ({"architecture": weights.architecture.replace('"version": 1', '"version": 2')}, "upgrade jaxacs"),
        ({"architecture": weights.architecture[:-9]}, "cannot be read"),
        ({"architecture": '{"type": "neural"}'}, "of type 'neural'"),
        ({"architecture": architecture_of(network)}, "operation 'system', which this release lacks"),
        ({"architecture": architecture_of({})}, "do not fit together"),
        ({"architecture": architecture_of(whole | {"commands": ["x"]})}, "does not give a state, a torque"),
        ({"arrays": weights.arrays | {"mlp.layers.0.weight": np.zeros((8, 5))}}, "do not fit together"),
    ]:
        with pytest.raises(jaxacs.InputError, match=message):
            stored.set("controllers.net.weights", replace(weights, **change))
