"""Basilisk, an independent simulator, flies the same inputs. The `peers` extra installs it."""

from pathlib import Path

import numpy as np
import pytest

import jaxacs
from experiments.twins.basilisk import Twin
from experiments.validation import comparisons

MANUAL = (Path(__file__).parents[2] / "docs" / "validation.md").read_text(encoding="utf-8")
ROWS = {
    "tumble": "Free tumble",
    "wheels": "Skewed spinning wheels",
    "gravity": "Gravity gradient",
    "thrusters": "Thruster pulses",
    "slew": "Closed-loop slew",
}
# The manual gives two digits, and says that what is below this varies with the machine.
ROUNDING = 1e-12


def published(title):
    """The other cells of the manual's first row with that title."""
    row = next(line for line in MANUAL.splitlines() if line.startswith(f"| {title} |"))
    return [cell.strip() for cell in row.split("|")[2:-1]]


def allowed(cell):
    return 1.1 * float(cell or 0) + ROUNDING


@pytest.mark.parametrize("name", comparisons.FLIGHTS)
def test_a_flight_agrees_with_basilisk_as_closely_as_the_manual_says(name):
    _, turned, attitude, _, rate, wheel_speed = published(ROWS[name])
    difference = comparisons.against_basilisk(name)
    assert difference.turned == pytest.approx(float(turned), abs=0.05)
    assert difference.attitude < allowed(attitude)
    assert difference.rate < allowed(rate)
    assert (difference.wheel_speed or 0) < allowed(wheel_speed)


@pytest.mark.parametrize(
    ("name", "path"),
    [
        ("wheels", "actuators.b.coulomb_friction"),
        ("gravity", "orbit.semi_major_axis"),
        ("slew", "actuators.a.max_torque"),
    ],
)
def test_the_comparison_would_notice_a_parameter_wrong_by_one_part_in_ten_thousand(name, path):
    scenario = comparisons.case(name)
    ours = jaxacs.simulate(scenario.set(path, scenario.get(path) * 1.0001))
    assert (
        jaxacs.rotation_from_wxyz(ours.quaternion).inv() * Twin(scenario).fly()["attitude"]
    ).magnitude().max() > 1e-6


def test_the_orbit_field_air_and_eclipse_agree_with_basilisk():
    errors = comparisons.surroundings_against_basilisk()
    for quantity, error in errors.items():
        assert error < allowed(published(quantity.capitalize())[-1]), quantity


def test_total_momentum_is_conserved_with_friction_saturation_and_faults():
    assert comparisons.momentum_drift() < allowed(published("Inertial momentum of body and wheels")[-1])


def test_impulse_and_fuel_balance():
    np.testing.assert_array_less(list(comparisons.thruster_balance().values()), 1e-12)
