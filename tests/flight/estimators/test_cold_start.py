"""A CubeSat with no tracker, in float32 and with late readings, from its release until after an eclipse."""

import functools
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest

from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.numerics import cast
from jaxacs.core.records import Estimate, Measurement, Readings
from jaxacs.core.timing.clock import Clock
from jaxacs.core.timing.noise import Noise
from jaxacs.engine import Engine
from jaxacs.simulation.flight import Flight, draws_for
from jaxacs.simulation.run import fly
from jaxacs.simulation.saving import EveryColumn
from jaxacs.studies.sampling import draw
from tests.support import central_difference, compiled, scenario

CUBESAT = (Path(__file__).parent / "cold_start.toml").read_text(encoding="utf-8")
FAULTS = """
[faults]
frozen = { type = "sensor_stuck", sensor = "cells", start = 9000, end = 9001 }
magnet = { type = "sensor_bias", sensor = "magnetometer", bias = ["6 uT", "-6 uT", "90 uT"], start = 9000, end = 9001 }
kick = { type = "sensor_bias", sensor = "gyro", bias = ["30 deg/s", "-9 deg/s", "9 deg/s"], start = 9000, end = 9001 }
"""
HARDER = {
    "simulation.duration": 7000,
    "simulation.precision": "float32",
    "sensors.cells.latency": 2,
    "sensors.magnetometer.latency": 1,
    "sensors.magnetometer.bias": ["0.8 uT", "-1.2 uT", "0.5 uT"],
    "estimator.magnetometer_bias": "1 uT",
    "indices": None,
}
CASES = 48


def record(flight, draws, case):
    columns = fly(flight.drawn(draws, np.uint32(0), case), save=EveryColumn).columns
    wanted = [name for name in columns if name.startswith(("estimator.", "cells.fresh"))]
    return {name.removeprefix("estimator."): columns[name] for name in wanted}


@functools.cache
def flown(fault=None, start=0, end=0):
    times = {f"faults.{fault}.start": start, f"faults.{fault}.end": end} if fault else {}
    study = scenario(FAULTS, HARDER | times, CUBESAT)
    rows = draws_for(draw(study, range(CASES)), "bdot"), np.arange(CASES, dtype="u4")
    flights = Engine("kernel").map(record, (Flight.of(study, "bdot"),), rows, CASES)
    return flights | {"valid": flights["lost"] == 0, "sunlit": flights["cells.fresh"] == 1}


def mean_nees(flights, cases=slice(None), since=0):
    return np.average(flights["nees"][cases, since:], weights=flights["valid"][cases, since:])


def test_it_waits_for_the_sun_and_then_holds_its_fix_through_eclipses():
    flights = flown()
    first, dawn = flights["valid"].argmax(axis=1), flights["sunlit"].argmax(axis=1)
    assert all(np.isfinite(column).all() for column in flights.values())
    assert (dawn > 100).sum() > 5 and (first >= dawn).all() and np.median(first - dawn) == 0
    assert (flights["valid"] == (np.arange(7001) >= first[:, None])).all()
    assert not any(flights[name].any() for name in ("restarts", "cells_rejected", "magnetometer_rejected"))


def test_it_is_consistent_although_the_earth_lights_the_cells():
    assert mean_nees(flown()) == pytest.approx(3, abs=0.3)


def test_it_finds_the_magnetometers_bias_as_well_as_it_says():
    last = {name: column[:, -1] for name, column in flown().items()}
    errors = np.stack([last[f"magnetometer_offset_{axis}"] for axis in "xyz"], 1) - [0.8e-6, -1.2e-6, 0.5e-6]
    sigmas = np.stack([last[f"magnetometer_offset_sigma_{axis}"] for axis in "xyz"], 1)
    assert np.abs(errors).max() < 5e-8
    assert np.mean((errors / sigmas) ** 2) == pytest.approx(1, abs=0.4)  # 144 squares have a deviation of 0.12


def test_it_flies_on_without_stuck_cells():
    flights = flown("frozen", 3000, 7001)
    assert flights["cells_rejected"][:, -1].all() and not flights["restarts"].any()
    assert mean_nees(flights) == pytest.approx(3, abs=0.3)


def test_a_false_field_is_dropped_and_in_eclipse_nothing_bears_the_attitude_out():
    flights = flown("magnet", 3000, 3100)
    day, night = (lit[:, 2980:3120].all(axis=1) for lit in (flights["sunlit"], ~flights["sunlit"]))
    assert flights["magnetometer_rejected"][:, 3015:3100].all() and not flights["restarts"].any()
    assert flights["valid"][day, 3000:].all() and not flights["valid"][night, 3015:3100].any()
    assert flights["valid"][:, 3115:].all() and day.any() and night.any()
    assert mean_nees(flights) == pytest.approx(3, abs=0.3)


def test_after_a_jump_it_says_that_it_is_lost_or_starts_again():
    flights = flown("kick", 3000, 3003)  # a turn of 100° that never was
    error = np.degrees(np.linalg.norm([flights[f"error_{axis}"] for axis in "xyz"], axis=0))
    # A turn about the field shows in eclipse only as the field moves on, so it may take longer than `persistence`.
    assert error[:, 3008].min() > 80 and error[:, 3060:][flights["valid"][:, 3060:]].max() < 45
    assert flights["valid"][:, -1].all() and (flights["restarts"][:, -1] >= 1).all()
    assert mean_nees(flights, since=3060) == pytest.approx(3, abs=0.6)


def test_the_gradient_through_a_cold_start_matches_finite_differences():
    """Of the filter alone, which compiles far sooner than the loop. The Sun shows from the third sample."""
    study = scenario("", {"sensors.cells": {"type": "sun_sensor", "noise": 0.01}}, CUBESAT)
    sky = SimpleNamespace(magnetic_field=Vec3(3e-5, 0.0, 0.0), sun_direction=Vec3(0.6, 0.8, 0.0))
    noise = np.random.default_rng(0).normal(size=(10, 3, 3)) * [[1e-4], [1e-7], [1e-2]]

    def readings(index, errors):
        values = map(Vec3.from_array, errors + np.array([[0, 0, 0], [0, 3e-5, 0], [0, 0.6, 0.8]]))
        measurements = dict(zip(study.sensors, map(Measurement, values, (True, True, index > 1)), strict=True))
        return Readings(Clock(index, 1.0, Noise(0, 0, dtype=float)), measurements, study.vehicle, sky)

    @compiled
    @jax.value_and_grad
    def last_turn(scales):
        mekf = study.estimator.replaced("process_noise_scale", 30 * scales[0])

        def step(belief, sample):
            belief, estimate = mekf.step(belief, readings(*sample), Estimate(Quaternion.identity(), Vec3.zero()))
            return cast(belief, float), estimate.attitude.vector.sum()

        first = cast(mekf.init(readings(0, 0.0), None), float)
        return jax.lax.scan(step, first, (np.arange(10), noise * scales[1]))[1][-1]

    slope = central_difference(lambda scales: last_turn(scales)[0], np.ones(2), 1e-4)
    assert abs(slope).min() > 1e-5
    np.testing.assert_allclose(last_turn(np.ones(2))[1], slope, rtol=1e-5)
