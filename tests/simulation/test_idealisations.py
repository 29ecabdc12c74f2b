"""What the software is given for free is listed, and warned of where sensors suggest otherwise."""

import pytest

from jaxacs.cli import main
from jaxacs.simulation.checks.idealisations import idealisations
from tests.support import scenario

GYRO = {"type": "gyro", "angle_random_walk": 1e-4, "turn_on_bias": 1e-5}
TRACKER, SUN = {"type": "star_tracker", "cross_axis_noise": 1e-4}, {"type": "sun_sensor", "noise": 1e-2}


@pytest.mark.parametrize(
    ("changes", "given", "warned"),
    [
        ({}, ["attitude", "rate"], False),
        ({"sensors": {"g": GYRO}}, ["attitude"], True),
        ({"sensors": {"g": GYRO, "s": SUN}}, ["attitude"], True),
        ({"sensors": {"g": GYRO}, "estimator.perfect": ["attitude"]}, ["attitude"], False),
        ({"sensors": {"t": TRACKER}}, ["rate"], True),
        ({"sensors": {"g": GYRO, "t": TRACKER}}, [], False),
        ({"sensors": {"g": GYRO, "s": SUN}, "estimator.type": "mekf"}, [], False),
        ({"sensors": {"g": GYRO}, "controllers.pd": {"type": "none"}}, ["attitude"], False),
        ({"sensors": {"g": GYRO}, "controllers.pd": {"type": "none"}, "indices.k.type": "ake"}, ["attitude"], True),
    ],
)
def test_a_true_attitude_or_rate_is_listed_and_warned_of(changes, given, warned):
    study = scenario(changes=changes)
    for quantity in ("attitude", "rate"):
        assert any(f"true {quantity}" in text for text in idealisations(study)) == (quantity in given)
        assert any(f"true {quantity}" in text for text in study.warnings()) == (warned and quantity in given)


def test_check_lists_what_the_cubesat_is_given(capsys):
    assert main(["check", "cubesat-nadir"]) == 0
    listed = " ".join(line for line in capsys.readouterr().out.splitlines() if line.startswith("for free"))
    assert all(word in listed for word in ("orbit", "magnetic field in body axes", "wheel's true speed", "10 s after"))
    assert "true attitude" not in listed
