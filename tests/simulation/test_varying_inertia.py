"""Angular momentum through any change of the inertia, on random vehicles. It is worked out here with plain arrays."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

import jaxacs
from jaxacs.models import Signal, number
from tests.support import compiled, scenario, slopes_and_differences
from tests.truth.appendages.vehicles import drift, modal_history

FREE = """
simulation = { duration = 2, control_period = 0.02 }
initial.rate = [0, 0, 0.3]
controllers.free.type = "none"
spacecraft.inertia = [20, 17, 15]
"""
STEP = {"type": "step", "value": [3, -2, 9], "start": 0.5}
PARTS = {
    "spacecraft.mass": 90,
    "actuators.wheel": {"type": "wheel", "axis": [1, 2, 3], "inertia": 0.5, "initial_speed": 10},
    "actuators.gyro": {"type": "cmg", "gimbal_axis": [0, 0, 1], "spin_axis": [1, 0, 0], "momentum": 3},
    "appendages.boom": {"type": "modal", "frequencies": [3], "damping": 0, "coupling": [[1.2], [0.5], [-2]]},
    "appendages.fuel": {"type": "slosh", "mass": 12, "frequency": 2, "damping": 0, "position": [0.1, -0.2, 0.4]},
    "appendages.fuel.axis": [0, 0, 1],
}


class SquareWave(Signal):
    """A plugin's signal, which knows nothing of integration steps, and whose derivative is zero throughout."""

    period: float = number("Of the wave.", "s")

    def at(self, clock):
        return jnp.where(jnp.sin(2 * np.pi * clock.time / self.period) > 0, 2.0, 0.0)


def random_signals(random):
    """Jumps on and between samples, a pulse and a ramp that are shorter than a step, and a smooth swing."""
    size, (on_a_sample, between) = random.uniform(-2, 3, (4, 3)), (0.02 * random.integers(1, 99), random.uniform(0, 2))
    times = np.sort(random.uniform(0, 2, 4))
    return {
        "step": {"type": "step", "value": size[0], "start": on_a_sample, "end": on_a_sample + between},
        "pulse": {"type": "step", "value": size[1], "start": on_a_sample - 0.003, "end": on_a_sample + 0.004},
        "ramp": {"type": "ramp", "final": size[2], "start": on_a_sample - 0.02, "duration": 1e-3},
        "table": {"type": "table", "times": times, "values": random.uniform(0, 3, 4), "interpolation": "hold"},
        "sine": {"type": "sine", "amplitude": size[3] / 2, "frequency": random.uniform(1, 4, 3)},
    }


def variation(signals, time):
    def after(start):
        return (time[:, None] >= np.asarray(start) - 1e-12).astype(float)

    step, pulse, ramp, table, sine = signals.values()
    found = sum(one["value"] * (after(one["start"]) - after(one["end"])) for one in (step, pulse))
    found += ramp["final"] * np.clip((time[:, None] - ramp["start"]) / ramp["duration"], 0, 1)
    found += table["values"][0] + (after(table["times"][1:]) @ np.diff(table["values"]))[:, None]
    return found + sine["amplitude"] * np.sin(np.outer(time, sine["frequency"]))


def random_vehicle(random, signals):
    turn = Rotation.random(random_state=random).as_matrix()
    inertia = turn @ np.diag(random.uniform(25, 40, 3)) @ turn.T
    changes = {"spacecraft.inertia": (inertia + inertia.T) / 2, "initial.rate": random.normal(0, 0.2, 3)}
    return changes | {"spacecraft.inertia_variation": {"type": "sum", "terms": jax.tree.map(as_typed, signals)}}


def as_typed(value):
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def in_space(flight, momentum):
    return jaxacs.rotation_from_wxyz(flight.quaternion).apply(np.array(momentum))


def rigid_momentum(study, flight, added):
    rate = np.asarray(flight.rate)
    return rate @ study.get("spacecraft.inertia") + added * rate


@pytest.mark.parametrize("start", [0.5, 0.507])
def test_a_spin_slows_by_the_ratio_of_the_moments_from_the_first_sample_of_a_step(start):
    flight = jaxacs.simulate(scenario(base=FREE, changes={"spacecraft.inertia_variation": STEP | {"start": start}}))
    assert_allclose(flight.rate[:, 2], np.where(flight.time > start - 1e-9, 0.3 * 15 / 24, 0.3), rtol=1e-14)


def test_a_model_without_the_term_in_j_dot_keeps_its_rate_instead():
    changes = {"spacecraft.inertia_variation": STEP, "spacecraft.inertia_rate_torque": False}
    assert_allclose(jaxacs.simulate(scenario(base=FREE, changes=changes)).rate[:, 2], 0.3, rtol=1e-14)


def test_a_variation_that_leaves_no_inertia_fails_the_flight():
    study = scenario(base=FREE, changes={"spacecraft.inertia_variation": STEP | {"value": [0, 0, -16]}})
    assert jaxacs.simulate(study).status == "diverged"


@pytest.mark.usefixtures("unoptimised_xla")
@pytest.mark.parametrize("solver", ["rk4", "tsit5_fixed", "tsit5"])
def test_a_rigid_body_keeps_its_momentum_under_each_kind_of_solver(solver):
    for random in map(np.random.default_rng, range(4)):
        signals = random_signals(random)
        study = scenario(base=FREE, changes=random_vehicle(random, signals) | {"simulation.solver": solver})
        flight = jaxacs.simulate(study)
        assert drift(in_space(flight, rigid_momentum(study, flight, variation(signals, flight.time)))) < 1e-7


def test_a_plugins_square_wave_keeps_it_even_where_rounding_decides_its_edges():
    study = scenario(base=FREE)
    waving = study.spacecraft.replaced("inertia_variation", SquareWave(period=np.float64(0.12)))
    rate = jaxacs.simulate(study.replaced("spacecraft", waving)).rate[:, 2]
    assert_allclose(np.unique(np.round(rate, 12)), [0.3 * 15 / 17, 0.3], rtol=1e-11)


def test_wheels_cmgs_modes_and_liquids_keep_theirs():
    for random in map(np.random.default_rng, range(3)):
        signals = random_signals(random)
        own = {"actuators.wheel.axis": random.normal(size=3), "appendages.fuel.initial_velocity": [0.2, -0.1, 0]}
        own |= {"controllers.free": {"type": "pd", "kp": 2, "kd": 3}}
        study = scenario(base=FREE, changes=random_vehicle(random, signals) | PARTS | own)
        flight = jaxacs.simulate(study)
        get, rate, speed = study.get, np.asarray(flight.rate), np.asarray(flight["wheel.speed"])

        momentum = rigid_momentum(study, flight, variation(signals, flight.time))
        momentum += 0.5 * np.outer(speed, get("actuators.wheel.axis"))
        momentum += Rotation.from_rotvec(np.outer(flight["gyro.angle"], [0, 0, 1])).apply([3, 0, 0])
        momentum += list(modal_history(flight, "boom", 1))[1] @ get("appendages.boom.coupling").T
        offset, speeds = (np.transpose([flight[f"fuel.{k}_{x}"] for x in "xyz"]) for k in ("slosh", "slosh_velocity"))
        rest = get("appendages.fuel.position")
        momentum += 12 * np.cross(rest + offset, speeds + np.cross(rate, rest + offset))
        momentum -= 12 * np.cross(rest, np.cross(rate, rest))
        momentum -= 12**2 / 90 * np.cross(offset, speeds + np.cross(rate, offset))

        assert drift(in_space(flight, momentum)) < 1e-6
        assert np.ptp(flight["gyro.angle"]) > 0.01
        spin = 0.5 * (speed + rate @ get("actuators.wheel.axis"))
        assert_allclose(np.diff(spin), 0.02 * flight["wheel.output"][:-1], atol=1e-12)


def test_every_step_agrees_with_scipy_on_the_momentums_own_equation():
    def field(time, state, signals, inertia):
        w, vector, momentum = state[0], state[1:4], state[4:]
        rate = np.linalg.solve(inertia + np.diag(variation(signals, np.array([time]))[0]), momentum)
        return [-vector @ rate / 2, *(w * rate + np.cross(vector, rate)) / 2, *np.cross(momentum, rate)]

    for random in map(np.random.default_rng, range(2)):
        signals = random_signals(random)
        changes = random_vehicle(random, signals)
        inertia = changes["spacecraft.inertia"]
        start = [1, 0, 0, 0, *(inertia + np.diag(variation(signals, np.zeros(1))[0])) @ changes["initial.rate"]]
        exact = solve_ivp(field, (0, 2), start, args=(signals, inertia), rtol=1e-9, atol=1e-11, max_step=0.004).y
        for substeps, tolerance in ((1, 1e-4), (32, 4e-6)):
            flight = jaxacs.simulate(scenario(base=FREE, changes=changes | {"simulation.substeps": substeps}))
            assert_allclose(flight.quaternion[-1], exact[:4, -1], atol=tolerance)


def test_the_linear_plant_follows_the_nonlinear_one_through_a_step():
    changes = {"spacecraft.inertia_variation": STEP | {"start": 0.507}, "initial.rate": [1e-4, -2e-4, 3e-4]}
    changes |= {"actuators.wheel": PARTS["actuators.wheel"]}
    linear, full = (
        jaxacs.simulate(scenario(base=FREE, changes=changes | {"plant.type": kind})) for kind in ("linear", "nonlinear")
    )
    assert_allclose(linear.rate, full.rate, atol=2e-7)
    assert_allclose(linear.quaternion, full.quaternion, atol=1e-7)


def test_the_gradient_in_a_jumps_size_and_time_matches_finite_differences():
    changes = {"spacecraft.inertia_variation": STEP, "initial.rate": [0.2, -0.1, 0.3]}
    study = scenario(
        base=FREE, changes=changes | {name: PARTS[name] for name in ("actuators.wheel", "appendages.boom")}
    )

    def cost(point):
        moved = study.set("spacecraft.inertia_variation.value", point[:3])
        return jaxacs.evaluate(moved.set("spacecraft.inertia_variation.start", point[3]))["ise"]

    slopes, differences = slopes_and_differences(compiled, cost, [3, -2, 9, 0.507])
    assert abs(slopes).min() > 1e-5
    assert_allclose(slopes, differences, rtol=1e-6)


def test_an_impulse_on_the_hub_leaves_a_rotor_and_a_mode_behind():
    changes = {name: PARTS[name] for name in ("actuators.wheel", "appendages.boom")}
    changes |= {"initial.rate": [0, 0, 0], "actuators.wheel.initial_speed": 0}
    study = scenario(base=FREE, changes=changes | {"disturbances.kick": {"type": "rate_step", "step": [0, 0, 1e-3]}})
    flight = jaxacs.simulate(study)
    assert_allclose(flight["wheel.speed"], -flight.rate @ study.get("actuators.wheel.axis"), atol=1e-14)
    assert flight["boom.velocity_1"][1] == pytest.approx(2 * 1e-3)
