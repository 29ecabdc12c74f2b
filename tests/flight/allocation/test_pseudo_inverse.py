import functools

import jax
import numpy as np
import pytest
from scipy.optimize import lsq_linear

import jaxacs
from jaxacs.core.geometry.vectors import Mat3, Vec3
from jaxacs.core.records import Channel, Demand, Observation, Vehicle
from jaxacs.flight.allocation.pseudo_inverse import PseudoInverse
from tests.support import central_difference, scenario

OPPOSED = np.concatenate([np.eye(3), -np.eye(3)])


@functools.partial(jax.jit, static_argnums=3)
@functools.partial(jax.vmap, in_axes=(None, 0, 0, None))
def _allocate(allocator, effects, torque, one_sided):
    channels = {
        str(i): Channel("thruster", 0 if limited else -10, 10, Vec3.from_array(effect), one_sided=limited)
        for i, (effect, limited) in enumerate(zip(effects, one_sided, strict=True))
    }
    vehicle = Vehicle(Mat3.diagonal(1.0), 0.1, channels)
    observation, demand = Observation(None, None, None, vehicle, None), Demand(Vec3.from_array(torque))
    _, (commands, torque, load) = allocator.allocate(allocator.init(vehicle), observation, demand)
    return jax.numpy.stack(list(commands.values())), torque.to_array(), load


def allocate(effects, torques, one_sided=(True,) * 6, **settings):
    effects = np.broadcast_to(effects, (len(torques), *np.shape(effects)[-2:]))
    return tuple(map(np.asarray, _allocate(PseudoInverse(**settings), effects, torques, one_sided)))


def spanning_layouts(generator, cases, count):
    """Random effects, of which the last opposes a positive mix of the others."""
    effects = generator.normal(size=(cases, count, 3)) * [1, 0.5, 0.1]
    effects[:, -1] = -np.einsum("cn,cnk->ck", generator.uniform(0.2, 1, (cases, count - 1)), effects[:, :-1])
    return effects


@pytest.mark.parametrize("one_sided", [(True,) * 6, (True, False, True, True, True, True, False, True, True)])
def test_any_layout_gets_the_least_commands_for_the_nearest_torque(one_sided):
    generator, count = np.random.default_rng(0), len(one_sided)
    spanning = spanning_layouts(generator, 100, count)
    effects = np.concatenate([spanning, abs(generator.normal(size=(100, count, 3)))])
    torques = generator.normal(size=(200, 3)) * 1e-3
    commands, delivered, _ = allocate(effects, torques, one_sided)
    np.testing.assert_allclose(delivered[:100], torques[:100], atol=1e-9)
    bounds = (np.where(one_sided, 0, -np.inf), np.inf)
    for effect, torque, found in zip(effects, torques * 1e3, commands * 1e3, strict=True):
        system = np.concatenate([effect.T, 1e-6 * np.eye(count)])
        best = lsq_linear(system, np.pad(torque, (0, count)), bounds, "bvls", tol=1e-16).x
        np.testing.assert_allclose(found @ effect, best @ effect, atol=1e-5)
        np.testing.assert_allclose(found, best, rtol=1e-3, atol=1e-4)


def test_opposed_thrusters_never_fire_against_each_other_and_zero_asks_nothing():
    torques = np.resize([[2.0, 0, 0], [0, -3, 1], [0, 0, 0]], (200, 3))
    expected = np.concatenate([np.maximum(torques, 0), np.maximum(-torques, 0)], axis=1)
    np.testing.assert_allclose(allocate(OPPOSED, torques)[0], expected, atol=1e-12)


def test_one_sided_allocation_holds_in_float32():
    generator = np.random.default_rng(1)
    effects, torques = (OPPOSED + 0.2 * generator.normal(size=(200, 6, 3))), generator.normal(size=(200, 3))
    single, delivered, _ = allocate(effects.astype(np.float32), torques.astype(np.float32))
    assert single.dtype == np.float32
    np.testing.assert_allclose(delivered, allocate(effects, torques)[1], atol=1e-3)


def test_scaling_keeps_the_direction_and_clipping_does_not():
    generator = np.random.default_rng(2)
    effects, torques = generator.normal(size=(5, 3)), generator.normal(size=(50, 3)) * 12
    wanted = torques @ np.linalg.pinv(effects)
    commands, delivered, load = allocate(effects, torques, (False,) * 5, saturation="scale", command_limit=1.1)
    np.testing.assert_allclose(load, abs(wanted).max(axis=1) / 11)
    assert (load > 1).any() and (load < 1).any()
    np.testing.assert_allclose(commands, wanted / np.maximum(load, 1)[:, None])
    np.testing.assert_allclose(delivered, torques / np.maximum(load, 1)[:, None])
    np.testing.assert_allclose(allocate(effects, torques, (False,) * 5)[0], np.clip(wanted, -10, 10))


SPARE = """
[actuators.spare]
type = "torque"
axis = [1, 0, 0]

[faults.weak]
type = "effectiveness"
actuator = "x"
effectiveness = 0.5
start = 1
end = 3

[allocation]
detection_delay = 0.5
"""


def test_a_fault_is_allocated_around_only_once_it_is_detected():
    push = {"controllers.pd": {"type": "constant", "torque": [1, 0.2, 0]}, "simulation.duration": 4}
    study = scenario(SPARE, push)
    flight = jaxacs.simulate(study)
    torque = np.asarray(flight["x.output"] + flight["spare.output"])[:-1]
    np.testing.assert_allclose(torque, np.repeat([1, 0.75, 1, 1.2, 1], [10, 5, 15, 5, 5]))
    flight = jaxacs.simulate(study.set("faults.weak.effectiveness", 0))
    np.testing.assert_allclose([flight[f"{name}.command"][20] for name in ("x", "spare", "y")], [0, 1, 0.2], atol=1e-12)


def jets(effects):
    table = {f"j{i}": {"type": "thruster", "torque_arm": arm, "max_thrust": 3} for i, arm in enumerate(effects)}
    return {"actuators": table, "simulation.duration": 4}


def test_gradients_through_one_sided_allocation_match_finite_differences():
    tetrahedron = [[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]
    study = scenario(changes=jets(tetrahedron) | {"allocation.saturation": "scale"})

    @jax.jit
    @jax.value_and_grad
    def cost(gains):
        metrics = jaxacs.evaluate(study.set("controllers.pd.kp", gains[0]).set("controllers.pd.kd", gains[1]))
        return metrics["itae"] + 100 * metrics["fuel"]

    gains = np.array([7.0, 12.0])
    np.testing.assert_allclose(cost(gains)[1], central_difference(lambda x: cost(x)[0], gains, 1e-5), rtol=1e-5)


def test_a_layout_that_cannot_push_every_way_draws_one_warning():
    assert not scenario(changes=jets(OPPOSED.tolist())).warnings()
    (warning,) = scenario(changes=jets(OPPOSED[:5].tolist())).warnings()
    assert warning.startswith("allocation: the one-sided thrusters leave directions")
    (warning,) = scenario(changes=jets(OPPOSED[[0, 1, 3, 4]].tolist())).warnings()
    assert "span only 2" in warning


@pytest.mark.parametrize("output", [0.3, None])
def test_an_output_that_is_known_to_be_stuck_is_cancelled(output):
    push = {"controllers.pd": {"type": "constant", "torque": [1, 0.2, 0]}, "simulation.duration": 4}
    stuck = {"faults.weak": {"type": "stuck", "actuator": "x", "start": 1} | ({"output": output} if output else {})}
    flight = jaxacs.simulate(scenario(SPARE, push | stuck))
    torque = np.asarray(flight["x.output"] + flight["spare.output"])[:-1]
    np.testing.assert_allclose(torque, np.repeat([1, 0.5 + (output or 0.5), 1], [10, 5, 25]))


def test_a_valve_that_is_known_to_be_open_is_opposed():
    open_valve = {"faults.open": {"type": "stuck_open", "actuator": "j0"}, "allocation.detection_delay": 0}
    idle = {"controllers.pd": {"type": "none"}, "initial": None}
    flight = jaxacs.simulate(scenario(changes=jets(OPPOSED.tolist()) | open_valve | idle))
    np.testing.assert_allclose(flight["j3.output"], 3)
    np.testing.assert_allclose(flight.rate, 0, atol=1e-9)


PYRAMID = np.array([[1, 1, 1], [-1, 1, 1], [-1, -1, 1], [1, -1, 1]]) / np.sqrt(3)


def nearly_full(axes, changes=None):
    """A steady demand about z, which the first wheel can follow for only a moment."""
    wheel = {"type": "wheel", "inertia": 0.01, "max_torque": 1, "max_speed": 100}
    wheels = {f"w{i}": wheel | {"axis": axis, "initial_speed": 0 if i else -99} for i, axis in enumerate(axes.tolist())}
    push = {"controllers.pd": {"type": "constant", "torque": [0, 0, 0.04]}, "initial": None}
    return scenario(changes={"actuators": wheels} | push | (changes or {}))


@pytest.mark.parametrize("saturation", ["clip", "scale"])
def test_the_share_of_a_wheel_at_its_speed_limit_goes_to_the_others(saturation):
    flight = jaxacs.simulate(nearly_full(PYRAMID, {"allocation.saturation": saturation}))
    commands, outputs = (np.stack([flight[f"w{i}.{what}"] for i in range(4)], 1) for what in ("command", "output"))
    np.testing.assert_allclose(commands, outputs, atol=1e-12)
    np.testing.assert_allclose(-outputs @ PYRAMID, np.tile([0, 0, 0.04], (101, 1)), atol=1e-9)
    # Its motor rests from the limit on, so its speed changes only as the body turns under it.
    assert flight["w0.speed"][-1] + (flight.rate[-1] - flight.rate[6]) @ PYRAMID[0] == pytest.approx(-100, abs=1e-3)


def test_speed_limits_can_be_ignored_and_change_no_command_of_three_wheels():
    flight = jaxacs.simulate(nearly_full(PYRAMID, {"allocation.speed_limits": False}))
    assert flight["w0.command"][-1] == pytest.approx(flight["w1.command"][-1]) != pytest.approx(flight["w0.output"][-1])
    flight = jaxacs.simulate(nearly_full(np.eye(3)[::-1]))
    assert flight["w0.command"][-1] == pytest.approx(-0.04) and flight["w0.output"][-1] == pytest.approx(0, abs=1e-9)


def test_an_integral_does_not_wind_up_against_a_speed_limit():
    law = {"controllers.pd": {"type": "pid", "kp": 0.1, "kd": 0, "ki": 0.1}, "initial": {"yaw": "-30 deg"}}
    integral = jaxacs.simulate(nearly_full(np.eye(3)[::-1], law))["controller.integral_z"]
    assert 0 < integral[-1] == integral[10]
