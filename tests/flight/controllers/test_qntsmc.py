"""QNTSMC and QSMC: the laws on a rigid body, and the paper's scenario against an independent prototype's figures."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxacs
from experiments.papers.flexible_qntsmc import QUIET, plucked, score, time_within
from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.vectors import Mat3, Vec3
from jaxacs.core.records import Estimate, Observation, Target, Vehicle
from jaxacs.core.timing.clock import Clock
from jaxacs.flight.controllers.qntsmc import QNTSMC, QSMC
from jaxacs.report.flights import vibration
from tests.support import INERTIA, central_difference, compiled, curve

VEHICLE = Vehicle(Mat3.from_array(INERTIA), 0.01, {})


def observed(attitude, rate, target):
    return Observation(Clock(0, 0.01, None), Estimate(attitude, rate), target, VEHICLE, None)


@jax.jit
def surface_rate(law, integral, attitude, rate, aim, aim_rate, aim_acceleration):
    """Ṡ on the rigid body, by differentiating S along the equations of motion."""

    def surface(integral, attitude, rate, aim, aim_rate):
        return list(law.columns(integral, observed(attitude, rate, Target(aim, aim_rate))).values())

    observation = observed(attitude, rate, Target(aim, aim_rate, aim_acceleration))
    torque, inertia = law.step(integral, observation)[1].torque, VEHICLE.inertia
    acceleration = inertia.inverse() @ (torque - rate.cross(inertia @ rate))
    error = observation.error.attitude.shortest().vector
    rates = (error, attitude.derivative(rate), acceleration, aim.derivative(aim_rate), aim_acceleration)
    return jax.jvp(surface, (integral, attitude, rate, aim, aim_rate), rates)[1]


@pytest.mark.parametrize(
    "law",
    [
        QNTSMC(ks=0, d1=0, c1=[1, 2, 0.5]),
        QNTSMC(ks=0, d1=0, c1=[1, 2, 0.5], alpha1=1.8, alpha2=1.5),
        QSMC(ks=0, d1=0, kp=[1, 2, 0.5], ki=0.3),
    ],
)
def test_without_its_reaching_term_the_law_holds_the_surface_on_a_moving_reference(law):
    random = np.random.default_rng(0)
    for _ in range(20):
        integral, rate, aim_rate, aim_acceleration = map(Vec3.from_array, random.normal(0, 0.3, (4, 3)))
        aim = Quaternion.from_wxyz(random.normal(size=4)).normalised()
        error = Quaternion.from_axis_angle(Vec3(*random.normal(size=3)).normalised(), np.float64(random.uniform(0, 3)))
        attitude = aim @ error * random.choice([-1.0, 1.0])
        assert_allclose(surface_rate(law, integral, attitude, rate, aim, aim_rate, aim_acceleration), 0, atol=1e-12)


@pytest.mark.parametrize(("attitude", "epsilon"), [([1, 0, 0, 0], 0.01), ([1, 0, 0, 0], 0), ([0, 0.6, 0, 0.8], 0.01)])
def test_torque_and_gradients_are_finite_at_rest_on_target_and_half_a_turn_from_it(attitude, epsilon):
    law = QNTSMC(ks=10, d1=0.8, alpha2=1.2, epsilon=epsilon)
    slopes, torque = torque_slopes(law, np.array(attitude, float), np.zeros(3))
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(slopes))
    surface = np.array(attitude[1:]) + np.array(attitude[1:]) ** 3
    assert_allclose(torque, -10 * surface - 0.8 * surface / (surface + 0.01), atol=1e-6)


@jax.jit
def torque_slopes(law, attitude, rate):
    def torque(law, attitude, rate):
        observation = observed(Quaternion.from_wxyz(attitude), Vec3.from_array(rate), Target(Quaternion.identity()))
        value = law.step(None, observation)[1].torque.to_array()
        return value.sum(), value

    return jax.grad(torque, (0, 1, 2), has_aux=True)(law, attitude, rate)


@pytest.fixture(scope="module")
def study():
    return jaxacs.load("flexible-qntsmc")


@pytest.fixture(scope="module")
def flights(study):
    return {name: jaxacs.simulate(study, name) for name in study.controllers}


def first(flight, what):
    return [flight[f"{axis}.{what}"][0] for axis in "xyz"]


def test_the_example_loads_without_a_warning(study):
    assert study.warnings() == []


def test_the_first_sample(study, flights):
    for axis in "xyz":
        study = study.set(f"actuators.{axis}.max_torque", 100)
    assert_allclose(first(jaxacs.simulate(study, "qntsmc"), "command"), [3.586620, -13.610882, 7.510133], atol=1e-6)
    assert_allclose(first(flights["qntsmc"], "output"), [3.388132, -4.705739, 4.705739], atol=1e-6)
    assert_allclose(first(flights["qsmc"], "command"), [2.059586, -4.730261, 3.403972], atol=1e-6)


@pytest.mark.parametrize(
    ("name", "figures", "variation"),
    [("qntsmc", (22.21, 0.068, 24.9, 46.5), 0.42), ("qsmc", (22.24, 0.207, 50.7, 44.6), 0.56)],
)
def test_the_slew(flights, name, figures, variation):
    row = score(flights[name])
    assert (row.settling, row.rms, row.effort, row.tip) == pytest.approx(figures, rel=0.02)
    assert row.variation == pytest.approx(variation, rel=0.1)


def test_the_terminal_preset_settles_sooner_and_half_a_turn_is_no_trap(study):
    terminal = study.set("controllers.qntsmc.alpha2", 1.2).set("controllers.qntsmc.ks", 30)
    assert jaxacs.simulate(terminal).metrics["settling_time"] == pytest.approx(14.87, rel=0.02)
    assert jaxacs.simulate(study.set("initial.quaternion", [0, 0, 0.6, 0.8])).metrics["settling_time"] < 30


def test_the_ring_down():
    scenario = plucked()
    for gain, expected in [(0, 74.9), (1e6, 69.6), (1e7, 42.4), (5e7, 19.1)]:
        flight = jaxacs.simulate(scenario.set("auxiliaries.damping.gain", gain), "free")
        assert time_within(flight, "panels.tip_deflection", QUIET) == pytest.approx(expected, rel=0.02)


def test_32_bits_give_the_same_slew(flights):
    single = jaxacs.evaluate(jaxacs.load("flexible-qntsmc", {"simulation.precision": "float32"}))
    for metric in ("ise", "settling_time", "effort", "vibration_energy", "peak_tip_deflection"):
        assert single[metric].dtype == jnp.float32
        assert float(single[metric]) == pytest.approx(float(flights["qntsmc"].metrics[metric]), rel=0.01)


def test_the_vibration_plot_is_drawn_only_for_a_flexible_vehicle(study, flights, tmp_path, plots):
    vibration.plot(study.replaced("appendages", {}), list(flights.values()), tmp_path.joinpath)
    assert not list(tmp_path.iterdir())
    vibration.plot(study, list(flights.values()), tmp_path.joinpath)
    [appendage] = study.appendages
    for name, flight in flights.items():
        _, energy = curve(plots["vibration.png"].axes[0], name)
        np.testing.assert_array_equal(energy, flight[f"{appendage}.vibration_energy"])


def test_a_diverged_flight_does_not_take_over_the_vibration_plot(study):
    flight = jaxacs.simulate(study.set("appendages.panels.frequency_scale", 10))
    assert flight.status == "diverged"
    shown = vibration._sound(flight, "panels.tip_deflection")
    assert np.isfinite(shown).sum() == round(float(flight.failure_time) / flight.control_period)


def test_gradients_match_differences_and_pass_through_the_quantizer():
    changes = {"simulation.duration": 40, "simulation.substeps": 1, "appendages.panels.modes": 1, "dispersions": None}
    study = jaxacs.load("flexible-qntsmc", changes)
    paths = ["controllers.qntsmc.ks", "controllers.qntsmc.alpha1", "auxiliaries.damping.gain", "actuators.patch.length"]
    paths += [f"appendages.panels.{key}" for key in ("stiffness", "density", "damping")]

    @compiled
    def along(scales, direction, study):
        def costs(scales):
            varied = study
            for path, scale in zip(paths, scales, strict=True):
                varied = varied.set(path, scale * study.get(path))
            metrics = jaxacs.evaluate(varied)
            return jnp.stack([metrics["ise"], metrics["vibration_energy"]])

        return jax.jvp(costs, (scales,), (direction,))

    ones, directions = np.ones(len(paths)), np.eye(len(paths))
    # Levels this fine leave the loop smooth, and share the coarse one's compilation.
    fine = study.set("modulators.quantizer.density", 1 - 1e-11).set("modulators.quantizer.min_level", 1e-11)
    values, slopes = np.array([along(ones, direction, fine) for direction in directions]).swapaxes(0, 1)
    differences = central_difference(lambda scales: along(scales, ones, fine)[0], ones, 1e-5)
    assert_allclose(slopes / values, differences / values, rtol=1e-3, atol=1e-7)

    by_ks = directions[0]
    across_levels = (along(ones + 0.05 * by_ks, ones, study)[0] - along(ones - 0.05 * by_ks, ones, study)[0]) / 0.1
    assert_allclose(along(ones, by_ks, study)[1][0], across_levels[0], rtol=0.01)
