"""Electrical power and stored momentum, held to closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxacs
from tests.support import compiled, scenario, slopes_and_differences

ROTOR, IDLE = 0.05, 1.5
MOTOR = {"idle_power": IDLE, "efficiency": 0.6, "regeneration": 0.3, "motor_constant": "50 mN*m/sqrt(W)"}


def wheels(electrical=MOTOR, **changes):
    axes = dict(zip("xyz", np.eye(3).tolist(), strict=True))
    wheel = {"type": "wheel", "inertia": ROTOR, "max_torque": 0.2} | ({"electrical": electrical} if electrical else {})
    return scenario("", {"actuators": {name: wheel | {"axis": axis} for name, axis in axes.items()}} | changes)


def stuck(torque, speed, **changes):
    """One wheel under a constant torque, on a body so heavy that it hardly turns."""
    faults = {name: {"type": "stuck", "actuator": name, "output": torque * (name == "x")} for name in "xyz"}
    heavy = {"spacecraft.inertia": [1e7] * 3, "initial.rate": None, "actuators.x.initial_speed": speed}
    return wheels(faults=faults, **heavy, **changes)


@pytest.mark.parametrize(("torque", "speed", "factor"), [(0.1, 10, 1 / 0.6), (-0.1, 30, 0.3)])
def test_a_wheel_draws_its_gain_of_kinetic_energy_and_its_losses(torque, speed, factor):
    flight = jaxacs.simulate(stuck(torque, speed, **{"simulation.substeps": 2}))
    final = speed + torque / ROTOR * 10
    losses = 3 * IDLE + (torque / 0.05) ** 2
    energy = factor * ROTOR * (final**2 - speed**2) / 2 + 10 * losses
    assert_allclose([flight.metrics["energy"], flight["energy"][-1], 10 * flight.metrics["mean_power"]], energy, 1e-6)
    assert_allclose(flight["power"], sum(flight[f"{name}.power"] for name in "xyz"))
    assert_allclose(np.diff(flight["energy"]), 0.1 * flight["power"][:-1])
    assert flight.metrics["peak_power"] == flight["power"][:-1].max()
    assert_allclose(flight.metrics["peak_stored_momentum"], ROTOR * max(speed, final), 1e-6)


def test_a_pulsed_coil_draws_by_its_duty_and_not_by_the_square_of_its_mean():
    rod = {"type": "magnetorquer", "axis": [1, 0, 0], "max_dipole": 2, "electrical": {"rated_power": "800 mW"}}
    law = {
        "controllers": {"calm": {"type": "bdot", "gain": 1e-3}},
        "orbit.altitude": "500 km",
        "actuators": {"rod": rod},
    }
    steady = jaxacs.simulate(scenario("", law))
    assert 0.1 < abs(steady["rod.output"]).max() < 1.9
    assert_allclose(steady["power"], 0.8 * (steady["rod.output"] / 2) ** 2)
    pulsed = jaxacs.simulate(
        scenario("", law | {"modulators.pulses": {"type": "pwm", "actuators": ["rod"], "period": 0.01}})
    )
    assert pulsed["power"].max() > 0
    assert_allclose(pulsed["power"], 0.8 * abs(pulsed["rod.output"]) / 2, atol=1e-12)


def test_stored_momentum_is_what_the_body_has_given_up():
    flight = jaxacs.simulate(wheels(None))
    held = ROTOR * np.stack([flight[f"{name}.speed"] for name in "xyz"])
    assert_allclose(flight["stored_momentum"], np.linalg.norm(held, axis=0))
    assert_allclose(flight.metrics["peak_stored_momentum"], flight["stored_momentum"].max())
    assert not {"energy", "power"} & {*flight.columns, *flight.metrics}


def test_energy_is_dispersed_and_differentiated_and_alike_on_both_engines():
    path = "actuators.x.electrical.efficiency"
    study = wheels(dispersions={path: {"type": "uniform", "low": 0.3, "high": 0.9}})
    kernel, xla = (jaxacs.monte_carlo(study, cases=4, engine=engine) for engine in ("kernel", "xla"))
    assert_allclose(kernel["energy"], xla["energy"], 1e-10)
    assert kernel.sort_values(path)["energy"].is_monotonic_decreasing and kernel["energy"].is_unique

    def cost(at):
        found = jaxacs.evaluate(study.set(path, at[0]).set("controllers.pd.kp", at[1]))
        return found["energy"] + 100 * found["peak_stored_momentum"]

    assert_allclose(*slopes_and_differences(compiled, cost, [0.6, 0.23]), 1e-5)


def test_a_scenarios_own_metric_keeps_such_a_name():
    study = wheels(indices={"energy": {"type": "rate"}, "peak_stored_momentum": {"type": "rate"}})
    found = jaxacs.evaluate(study)
    assert found["energy"] == found["peak_stored_momentum"] < 1
