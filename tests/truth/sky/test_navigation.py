"""The onboard ephemeris misleads the software, and never the score."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxacs
from jaxacs.simulation.checks.idealisations import idealisations
from jaxacs.truth.orbit import EARTH_MU
from jaxacs.truth.sky.interpolation import BEFORE, STEP
from tests.truth.sky.support import LOW, dated

CIRCLE = {"orbit": {"semi_major_axis": "7000 km", "inclination": 1, "j2": 0}, "initial.roll": 0}


def test_an_error_along_the_track_pitches_a_nadir_pointer_by_its_angle():
    """Their first rows lie on either side of w = 0, so the true and the onboard frame's quaternions differ in sign."""
    anomaly = np.pi / 2 - 5e-4 + BEFORE * STEP * (EARTH_MU / 7e6**3) ** 0.5
    changes = {"orbit.inclination": 0, "orbit.true_anomaly": anomaly, "controllers.pd.shortest_path": False}
    study = dated(CIRCLE | changes | {"navigation": {"along_track_error": "7 km", "along_track_drift": "86.4 km/day"}})
    flight = jaxacs.simulate(study)
    assert_allclose(flight["error_y"][200:], -(7000 + flight.time[200:]) / 7e6, rtol=1e-3)
    assert flight.metrics["max_error"] < 2e-3
    assert not any("true orbit" in text for text in idealisations(study))


def test_the_software_keeps_the_orbit_that_it_was_given():
    study = dated(CIRCLE | {"navigation.orbit": CIRCLE["orbit"], "truth": {"orbit.true_anomaly": "0.1 deg"}})
    assert jaxacs.simulate(study)["error_y"][-1] == pytest.approx(np.radians(0.1), rel=1e-4)


def test_a_coarse_field_model_misleads_the_filter():
    sensors = {
        "gyro": {"type": "gyro", "angle_random_walk": 1e-5, "turn_on_bias": 1e-6},
        "field": {"type": "magnetometer", "noise": "10 nT"},
        "sun": {"type": "sun_sensor", "noise": "0.02 deg"},
    }
    changes = {"sensors": sensors, "estimator.type": "mekf", "indices.known": {"type": "ake", "start": 300}}
    full, dipole = (jaxacs.evaluate(dated(changes | {"navigation.field_degree": n}))["known"] for n in (13, 1))
    assert np.degrees(full) < 0.1 < 2 < np.degrees(dipole)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"navigation.field_degree": 4, "simulation.epoch": None}, "navigation: it needs a date"),
        ({"navigation.field_degree": 4, "orbit": None, "reference": None}, "navigation: it needs a true orbit"),
        ({"navigation.orbit.tle": LOW, "simulation.epoch": "2020-01-01"}, "navigation.orbit.tle: the flight is up to"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(jaxacs.InputError, match=message):
        dated(changes)
