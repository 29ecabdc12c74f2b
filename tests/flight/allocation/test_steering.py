"""CMGs under the steering law: the law on its own, its envelope against SciPy, and the bundled example."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space
from scipy.optimize import minimize

import jaxacs
from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.records import Demand, Diagnosis, Estimate, Observation, Target
from jaxacs.core.timing.clock import Clock
from jaxacs.core.timing.noise import Noise
from jaxacs.flight.allocation.envelope import CmgCluster
from jaxacs.simulation.flight import Flight
from jaxacs.synthesis.linear.omissions import omissions
from tests.support import central_difference, scenario

NAMES, MOMENTUM = ["g1", "g2", "g3", "g4"], 15
PLAIN = {f"actuators.{name}.{key}": None for name in NAMES for key in ("max_gimbal_acceleration", "initial_angle")}


@pytest.fixture(scope="module")
def pyramid():
    return jaxacs.load("agile-cmg", PLAIN)


def cluster_of(study):
    return CmgCluster.of(study.vehicle.gimbals("cmg").values())


def allocate(study, angles, torque, diagnosis=None):
    """The gimbals' rates, and the whole delivery."""
    telemetry = {f"{name}.angle": angle for name, angle in zip(NAMES, angles, strict=True)}
    estimate = Estimate(Quaternion.identity(), Vec3.zero(), telemetry | {f"{name}.rate": 0.0 for name in NAMES})
    clock, allocator = Clock(jnp.int32(7), 0.1, Noise(0, 0, dtype=float)), Flight.of(study).software.allocator
    observation = Observation(clock, estimate, Target(estimate.attitude), study.vehicle, None, {}, diagnosis or {})
    _, delivery = allocator.allocate(allocator.init(study.vehicle), observation, Demand(Vec3(*torque)))
    return np.array([delivery.commands[name] for name in NAMES]), delivery


def measure(cluster, angles):
    return np.linalg.svd(cluster.effects(angles) / MOMENTUM, compute_uv=False).prod()


@pytest.mark.parametrize("seed", range(4))
def test_the_rates_are_the_least_for_the_torque_plus_a_climb_of_the_measure_that_gives_none(pyramid, seed):
    random, cluster = np.random.default_rng(seed), cluster_of(pyramid)
    angles, torque = random.uniform(-0.3, 0.3, 4), random.normal(0, 1, 3)
    effects, (rates, delivery) = cluster.effects(angles).T, allocate(pyramid, angles, torque)
    assert_allclose(effects @ rates, delivery.torque.to_array(), atol=1e-12)
    assert_allclose(effects @ rates, torque, atol=1e-4)
    null, slope = null_space(effects)[:, 0], central_difference(lambda at: measure(cluster, at), angles)
    assert_allclose(rates @ null, 0.2 * (1 - delivery.load) * slope @ null, rtol=3e-3)


@pytest.mark.parametrize("limits", [{}, {"actuators.g2.max_gimbal_acceleration": 1}])
def test_limits_on_rate_and_acceleration_keep_the_direction_of_the_torque(limits):
    study, torque = jaxacs.load("agile-cmg", PLAIN | limits), np.array([60.0, -80, 30])
    rates, delivery = allocate(study, [0.1, 0, -0.2, 0.1], torque)
    assert abs(rates[1] if limits else rates).max() == pytest.approx(0.05 + 0.03 if limits else 1)
    assert delivery.load > 1
    assert_allclose(delivery.torque.normalised().to_array(), torque / np.linalg.norm(torque), atol=1e-5)


def test_a_gimbal_at_its_stop_or_known_to_be_stuck_is_steered_around(pyramid):
    angles, torque = np.array([0.2, 0.1, 0, 0]), np.array([1.0, 0.2, -1])
    assert allocate(pyramid, angles, torque)[0][0] > 0.02
    stopped = jaxacs.load("agile-cmg", PLAIN | {"actuators.g1.max_gimbal_angle": 0.2})
    for study, diagnosis in ((stopped, {}), (pyramid, {"g1": Diagnosis(0.0)})):
        rates, _ = allocate(study.set("steering.damping", 1e-6), angles, torque, diagnosis)
        assert rates[0] == pytest.approx(0, abs=1e-12)
        assert_allclose(rates @ cluster_of(pyramid).effects(angles), torque, atol=1e-5)


def test_at_a_singularity_a_wheel_gives_the_torque_that_the_cluster_cannot():
    wheel = {"type": "wheel", "axis": [1, 0, 0], "inertia": 0.1, "max_torque": 1}
    study = jaxacs.load("agile-cmg", PLAIN | {"actuators.w": wheel, "steering.dither": 0})
    rates, delivery = allocate(study, np.radians([-90, 0, 90, 0]), [-0.5, 2, 1])
    assert abs(rates).max() < 0.2
    assert delivery.commands["w"] == pytest.approx(0.5)
    assert_allclose(delivery.torque.to_array(), [-0.5, 2, 1], atol=0.02)
    assert allocate(study, np.radians([-90, 0, 90, 0]), [-0.5, 0, 0])[1].load == pytest.approx(0.5)


def test_a_torque_that_a_singular_cluster_cannot_give_counts_as_saturation(pyramid):
    rates, delivery = allocate(pyramid.set("steering.dither", 0), np.radians([-90, 0, 90, 0]), [-0.5, 0, 0])
    assert abs(rates).max() < 1e-9
    assert delivery.load > 1


def test_the_pyramid_holds_least_along_a_gimbal_axis_as_much_as_scipy_finds(pyramid):
    cluster, axis = cluster_of(pyramid), pyramid.get("actuators.g1.gimbal_axis")
    held = {"type": "eq", "fun": lambda x: cluster.momentum(x[:4]) - x[4] * axis}
    starts = np.random.default_rng(0).uniform(-3, 3, (12, 5))
    found = (minimize(lambda x: -x[4], start, constraints=held, method="SLSQP") for start in starts)
    assert cluster.radius() == pytest.approx(max(one.x[4] for one in found if one.success), rel=2e-3)


def test_the_linear_model_is_that_of_lagging_torques_and_the_margins_name_what_it_lacks(pyramid):
    torques = {
        f"actuators.{axis}": {"type": "torque", "axis": row}
        for axis, row in zip("xyz", np.eye(3).tolist(), strict=True)
    }
    same = {"appendages": None, "dispersions": None, "requirements": None}
    ideal = jaxacs.load("agile-cmg", same | dict.fromkeys(f"actuators.{name}" for name in NAMES) | torques)
    points = 1j * np.array([0.1, 3, 50])
    expected = jaxacs.linearise(ideal).at(points) / (1 + 0.03 * points)[:, None, None]
    assert_allclose(jaxacs.linearise(jaxacs.load("agile-cmg", PLAIN | same)).at(points), expected, rtol=1e-6)
    assert list(omissions(pyramid)) == ["steering.gyroscopic"]


def test_a_spin_axis_that_is_not_square_to_the_gimbal_is_refused():
    with pytest.raises(jaxacs.InputError, match=r"g1.spin_axis: .* right angles to gimbal_axis"):
        jaxacs.load("agile-cmg", {"actuators.g1.spin_axis": [1, 0, 0]})


@pytest.fixture(scope="module")
def pushed(pyramid):
    """A heavy sphere on a pyramid with no other limit than its rates, asked for a steady torque about x."""
    keys = ("gimbal_axis", "spin_axis", "momentum", "max_gimbal_rate")
    gyros = {
        name: {"type": "cmg"} | {key: pyramid.get(f"actuators.{name}.{key}").tolist() for key in keys} for name in NAMES
    }
    changes = {
        "simulation": {"duration": 30, "control_period": 0.02},
        "spacecraft.inertia": [1e5] * 3,
        "initial.rate": [0, 0, 0],
        "actuators": gyros,
        "controllers": {"push": {"type": "constant", "torque": [3, 0, 0]}},
        "faults.jam": {"type": "stuck", "actuator": "g2", "start": 100},
        "allocation.detection_delay": 0.5,
    }
    return scenario(changes=changes)


def test_dither_escapes_the_singularity_that_traps_the_plain_law(pushed):
    trapped, free = (jaxacs.simulate(pushed.set("steering.dither", dither)) for dither in (0, 0.2))
    cosine = 3**-0.5  # of the skew angle
    assert 1e5 * trapped["wx"][-1] == pytest.approx(2 * cosine * MOMENTUM, rel=1e-3)
    assert 1e5 * free["wx"].max() == pytest.approx((2 + 2 * cosine) * MOMENTUM, rel=1e-2)
    assert trapped.metrics["singularity_measure"] < 1e-3


def test_a_stuck_gimbal_keeps_its_angle_and_leaves_the_measure(pushed):
    flight = jaxacs.simulate(pushed.set("controllers.push.torque", [0, 0, 2]).set("faults.jam.start", 2))
    angles, cluster = np.transpose([flight[f"{name}.angle"] for name in NAMES]), cluster_of(pushed)
    assert angles[100, 1] != 0
    assert np.ptp(angles[100:, 1]) == 0
    assert_allclose(1e5 * (flight.rate[250] - flight.rate[150]), [0, 0, 4], atol=0.03)
    working = abs(np.linalg.det(np.delete(cluster.effects(angles[250]), 1, axis=0) / MOMENTUM))
    assert_allclose(
        flight["steering.singularity_measure"][np.array([50, 250])], [measure(cluster, angles[50]), working]
    )
    assert flight.metrics["singularity_measure"] == flight["steering.singularity_measure"].min()
