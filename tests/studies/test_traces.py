"""A campaign's cases over time, and how near they come to its limits."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxacs
from jaxacs.cli import main
from jaxacs.files.units.written import written_units
from jaxacs.report.compliance import compliance
from jaxacs.report.quantities import exactly
from jaxacs.runs.storage.chunks import units_of
from jaxacs.studies.compliance import exceedance
from jaxacs.studies.sampling import case_of

# A torque of 0.1 sin Ωt N·m at 10 Hz shakes the body about x by 0.1/(JΩ²), and is the same at every control sample.
SHAKEN = """
[simulation]
duration = 30
control_period = 0.1
substeps = 10
step_check = false

[spacecraft]
inertia = [2, 3, 4]

[orbit]
altitude = "500 km"
inclination = 0
true_anomaly = "111 deg"

[actuators.w]
type = "wheel"
axis = [0, 0, 1]
inertia = 0.01
initial_speed = 5

[disturbances.shaker]
type = "signal"
torque = { type = "sine", amplitude = [0.1, 0, 0], frequency = "10 Hz", phase = "90 deg" }

[sensors.slow]
type = "rate"
period = 0.3
latency = 0.2

[faults.silence]
type = "sensor_outage"
sensor = "slow"
start = 10
end = 12

[controllers.idle]
type = "none"

[indices]
pointing = { type = "ape", start = 5 }
smear = { type = "rpe", window = 0.1 }

[dispersions]
"initial.rate" = { type = "uniform", low = [0, 0, 0], high = [1e-9, 1e-9, 1e-6] }

[monte_carlo]
cases = 200

[requirements]
pointing = { metric = "pointing", limit = "7 arcsec", probability = 0.9 }
smear = { metric = "smear", limit = "0.1 mrad", probability = 0.9 }
spinning = { metric = "peak_wheel_speed", limit = "40 rpm", side = "at_least", probability = 0.75 }
mostly = { metric = "pointing", limit = "5 arcsec", probability = 0.8, interpretation = "mixed" }
always = { metric = "pointing", limit = "5 arcsec", probability = 0.8, interpretation = "temporal" }
"""
AMPLITUDE = 0.1 / (2 * (20 * np.pi) ** 2)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("traces")
    (folder / "shaken.toml").write_text(SHAKEN)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jaxacs.report.page.render", lambda *_: "")
        assert main(["mc", str(folder / "shaken.toml"), "--out", str(folder / "out")]) == 1
    return folder / "out"


@pytest.fixture(scope="module")
def traces(folder):
    stored = json.loads((folder / "traces.json").read_text())
    return np.array(stored["edges"]), stored["controllers"]["idle"]


def test_the_envelope_reaches_the_worst_of_the_whole_campaign(folder, traces):
    results, (edges, traced) = jaxacs.open_results(folder), traces
    for metric in ("pointing", "smear"):
        highs = np.array(traced["quantities"][metric]["high"], float)
        assert np.nanmax(highs) == pytest.approx(results.column(metric, "idle").max(), rel=1e-9)
    assert_allclose(np.isnan(np.array(traced["quantities"]["pointing"]["high"], float)), edges[1:] <= 5)
    for level in ("low", "high"):
        assert_allclose(traced["quantities"]["flight.momentum"][level], 0.05, rtol=1e-6)


def test_a_span_holds_the_samples_and_the_peaks_between_them(folder, traces):
    edges, worst = traces[0], traces[1]["worst"]["pointing"]
    flight = jaxacs.simulate(case_of(jaxacs.load(folder / "scenario.toml"), worst["case"]))
    stretch = np.searchsorted(edges, flight.time + 1e-9) - 1
    low, high = (np.array(worst["spans"]["flight.error"][level])[stretch] for level in ("low", "high"))
    assert (low - 1e-12 <= flight["error_angle"]).all() and (flight["error_angle"] <= high + 1e-12).all()
    assert high[0] == pytest.approx(2 * AMPLITUDE, rel=0.01) and flight["error_angle"][1] < AMPLITUDE / 20


def test_faults_outages_and_eclipses_are_marked_when_they_happen(traces):
    edges, conditions = traces[0], traces[1]["conditions"]
    lanes = {name: np.flatnonzero(shares) for name, shares in conditions.items()}
    times = {name: (edges[lane[0]], edges[lane[-1] + 1]) for name, lane in lanes.items()}
    shadow = np.pi - np.arcsin(6378137 / 6878137) - np.radians(111)
    assert times.keys() == {"fault silence", "outage slow", "eclipse"}
    assert times["fault silence"] == pytest.approx((10, 12), abs=0.21)
    assert times["outage slow"] == pytest.approx((10.3, 12.1), abs=0.31)
    assert times["eclipse"] == pytest.approx((shadow / np.sqrt(3.986004418e14 / 6878137**3), 30.1), abs=0.5)


def test_the_spectrum_finds_the_line_and_its_rms(traces):
    jitter = {key: np.array(value) for key, value in traces[1]["jitter"]["smear"].items()}
    frequencies, above = jitter["frequencies"], jitter["rms_above"]
    assert frequencies[jitter["density"].argmax()] == pytest.approx(10, abs=frequencies[0])
    assert above[frequencies < 9] == pytest.approx(AMPLITUDE / np.sqrt(2), rel=0.01)
    assert above[frequencies > 11].max() < AMPLITUDE / 100


def test_the_value_reached_is_the_tightest_limit_that_enough_cases_meet(folder):
    results = jaxacs.open_results(folder)
    rows = {row.verdict.requirement: row for row in compliance(results, units_of(results))}
    assert [row.limit for row in rows.values()] == ["≤ 7 arcsec", "≤ 0.1 mrad", "≥ 40 rpm", "≤ 5 arcsec", "≤ 5 arcsec"]
    assert (rows["spinning"].reached, rows["spinning"].margin) == ("47.75 rpm", "+7.746 rpm")
    pointing, speed = (results.column(metric, "idle") for metric in ("pointing", "peak_wheel_speed"))
    assert rows["pointing"].standing.reached == np.quantile(pointing, 0.9, method="inverted_cdf")
    assert rows["spinning"].standing.reached == -np.quantile(-speed, 0.75, method="inverted_cdf")
    outside = results.column("mostly.time_outside", "idle")
    assert rows["mostly"].standing.margin == pytest.approx(0.2 - outside.mean())
    assert rows["always"].standing.margin == pytest.approx(0.2 - outside.max())
    assert 0 < outside.mean() < outside.max()


@pytest.mark.parametrize("sign", [1, -1])
def test_the_exceedance_curve_is_exact_and_of_bounded_size(sign):
    values = np.random.default_rng(0).normal(size=100_000).round(3)
    values[:7] = sign * np.inf
    levels, shares = exceedance(values, sign)
    assert len(levels) <= 400 and (levels[0], shares[-1]) == (sign * (sign * values[7:]).max(), 1)
    assert_allclose(shares, [(sign * values >= sign * level).mean() for level in levels])


@pytest.mark.parametrize(
    ("limit", "unit", "value", "expected"),
    [
        ("100″", "rad", np.radians(100 / 3600), "100 ″"),
        ("3 h", "s", 10800, "3 h"),
        ("1.5 °/h", "rad/s", np.radians(1.5) / 3600, "1.5 °/h"),
        (0.001, "rad", 0.001, "0.001 rad"),
        (12.3456, "s", 12.3456, "12.3456 s"),
        ("5 %", "", 0.05, "5 %"),
    ],
)
def test_a_limit_is_shown_as_it_was_written(limit, unit, value, expected):
    units = written_units({"requirements": {"r": {"metric": "m", "limit": limit}}}, {"m": unit}, {"r": "m"})
    assert exactly(value, units.limits["r"]) == expected
