"""Brackets in the headings of CSV files: units, labels, time scales and zones."""

import datetime
import random
import zoneinfo

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxacs import InputError
from jaxacs.files.readers import attitudes
from jaxacs.files.scenario.source import Source
from jaxacs.studies.telemetry import recorded
from tests.support import BASE, scenario

NOON = datetime.datetime(2025, 7, 4, 12)
UNIX_NOON = 1_751_630_400
# 2025-06-29 began GPS week 2373, and GPS time was 18 s ahead of UTC.
GPS_NOON = 2373 * 604_800 + 5.5 * 86_400 + 18
SECONDS = np.arange(6) * 2.0
DEGREE = np.pi / 180


@pytest.fixture
def log(tmp_path):
    def written(time="t", cells=SECONDS, rate="X", rest="wy;wz", value="3", epoch=True, mapped=None, **keys):
        rows = [f"{time};{rate};{rest}", *(f"{cell};{value};0;0" for cell in cells)]
        (tmp_path / "log.csv").write_text("\n".join(rows), encoding="utf-8")
        keys = "".join(f'{key} = "{text}"\n' for key, text in keys.items())
        table = f'[telemetry.log]\nfile = "log.csv"\ncolumns = {{ t = "{time}", wx = "{mapped or rate}" }}\n{keys}'
        dated = BASE.replace("[simulation]", "[simulation]\nepoch = 2025-07-04T12:00:00Z") if epoch else BASE
        return Source(dated + table, "test.toml", tmp_path).study

    return written


def stamps(ahead, suffix=""):
    return [f"{NOON + datetime.timedelta(seconds=ahead + second)}{suffix}" for second in SECONDS]


@pytest.mark.parametrize(
    ("saved", "size"),
    [
        ({"rate": "X [SAT-7] (deg/s)"}, DEGREE),
        ({"rate": "X (deg/s) (filtered)"}, DEGREE),
        ({"rate": "X (gyro 2, deg/s)"}, DEGREE),
        ({"rate": "X [deg/s] - mean"}, DEGREE),
        ({"rate": "[SAT-7] X (in rpm)"}, 6 * DEGREE),
        ({"rate": "x_deg_per_s (filtered)"}, DEGREE),
        ({"rate": "adcs.gyro.x_mdps"}, DEGREE / 1000),
        ({"rate": "X (filtered)", "unit": "deg/s"}, DEGREE),
        ({"rate": "X (filtered)", "unit": "deg/s", "mapped": "X"}, DEGREE),
        ({"rate": "X (filtered)", "value": "3 °/s"}, DEGREE),
        ({"rate": "X (rad/s) (filtered)", "unit": "deg/s"}, 1),
    ],
)
def test_a_unit_is_found_among_labels(log, saved, size):
    study = log(**saved)
    assert_allclose(recorded(study)["wx"].values, 3 * size)
    assert not [line for line in study.warnings() if line.startswith("telemetry")]


@pytest.mark.parametrize(
    ("saved", "unit"),
    [({"rate": "X [SAT-7]"}, "rad/s"), ({"rate": "X (raw)"}, "rad/s"), ({"rate": "X (rpn)", "unit": "dps"}, "dps")],
)
def test_a_label_that_may_hide_a_unit_is_passed_over_with_a_warning(log, saved, unit):
    study = log(**saved)
    assert_allclose(recorded(study)["wx"].values, 3 * (DEGREE if unit == "dps" else 1))
    [warning] = [line for line in study.warnings() if line.startswith("telemetry.log")]
    assert f"is taken for a label, and the numbers for {unit}" in warning


@pytest.mark.parametrize("note", ["dge/s", "RMP", "degres", "counts", "mV", "deg", "град/с", "deg/s) (x1000", "1e-3"])
def test_a_wrong_or_misspelt_unit_is_no_label(log, note):
    with pytest.raises(InputError, match=r"found the unit .* which does not fit"):
        recorded(log(rate=f"X ({note})", unit="deg/s"))


def test_the_tables_unit_is_for_every_column_if_none_is_mapped_but_never_for_a_quaternion(tmp_path):
    rows = ["t,wx,wy,wz,qw [SAT-7],qx,qy,qz", *(f"{second},3,0,0,1,0,0,0" for second in SECONDS)]
    (tmp_path / "log.csv").write_text("\n".join(rows))
    for columns in ({}, {"wx": "wx", "qw": "qw [SAT-7]"}):
        table = {"file": tmp_path / "log.csv", "unit": "deg/s", "columns": columns}
        found = recorded(scenario(changes={"telemetry.log": table}))
        assert_allclose([found["wx"].values[0], found["qw"].values[0]], [3 * DEGREE, 1])


@pytest.mark.parametrize(
    ("time", "cells", "keys"),
    [
        ("time (GPST)", stamps(18), {}),
        ("GpsTime", stamps(18), {}),
        ("time_tai", stamps(37), {}),
        ("Time [yyyy-mm-dd hh:mm:ss, TT]", stamps(69.184), {}),
        ("time", stamps(37, " TAI"), {}),
        ("time", stamps(18), {"time_scale": "gps"}),
        ("time (UTC+9)", stamps(9 * 3600), {}),
        ("Time GMT-03:30", stamps(-3.5 * 3600), {}),
        ("time (JST, UTC+9)", stamps(9 * 3600), {}),
        ("time (CEST)", stamps(2 * 3600), {}),
        ("time (America/Denver)", stamps(-6 * 3600), {}),
        ("time (local)", stamps(5.75 * 3600, "+05:45"), {}),
        ("time", stamps(9 * 3600, " UTC+9"), {}),
        ("time (CST)", stamps(8 * 3600), {"time_scale": "UTC+8"}),
        ("time (UTC) [SAT-7]", stamps(0), {}),
        ("time (ISO 8601)", stamps(0, "Z"), {}),
        ("time [SAT-7]", stamps(0), {"rest": "wy (rad/s) [SAT-7];wz (rad/s) [SAT-7]"}),
        ("time (UTC)", UNIX_NOON + SECONDS, {}),
        ("time (Unix ms)", 1000 * (UNIX_NOON + SECONDS), {}),
        ("stamp_us", 10**6 * (UNIX_NOON + SECONDS.astype(int)), {}),
        ("time", 10**9 * (UNIX_NOON + SECONDS.astype(int)), {"time_unit": "ns"}),
        ("gps_time", GPS_NOON + SECONDS, {}),
        ("gps_time", UNIX_NOON + SECONDS, {"time_scale": "UTC"}),
        ("time (GPST)", stamps(18, "Z"), {}),
        ("time (milli-seconds) [SAT-7]", 1000 * SECONDS, {}),
        ("time (MJD)", 60860.5 + SECONDS / 86400, {}),
        ("time", 1000 * SECONDS, {"time_unit": "ms"}),
        ("time (local)", stamps(3600), {"epoch": False}),
    ],
)
def test_every_clock_gives_the_same_times(log, time, cells, keys):
    assert_allclose(recorded(log(time, cells, **keys))["wx"].time, SECONDS, atol=2e-6)


@pytest.mark.parametrize(
    ("time", "cells", "keys", "message"),
    [
        ("time (CST)", stamps(0), {}, "'CST' may be any of several .* `time_scale`"),
        ("local time", stamps(0), {}, "'local' may be any of several"),
        ("Beijing time", stamps(0), {}, "'Beijing' is no time scale"),
        ("Time New York", stamps(0), {}, "'York' is no time scale"),
        ("time (centi s)", SECONDS, {}, "'centi', which is no unit of time"),
        ("time (GSP)", stamps(0), {}, "'GSP' is no time scale"),
        ("time (SST)", stamps(0), {}, "'SST' is no time scale"),
        ("Time UTC+5.75", stamps(0), {}, r"'UTC\+5.75' is no time scale"),
        ("time (UTC less five)", stamps(0), {}, "'less' is no time scale"),
        ("time (Europe/Berln)", stamps(0), {}, "'Europe/Berln' is no time scale"),
        ("time (CET)", stamps(0), {}, "line 2.*CET is not in force on that day, but CEST is"),
        ("time (TAI)", stamps(0), {"time_scale": "UTC"}, "several time scales"),
        ("time", stamps(0), {"time_scale": "IST"}, "telemetry.log.time_scale: 'IST' may be"),
        ("time (UT1)", stamps(0), {}, "cannot be set against simulation.epoch"),
        ("time (Europe/Berlin)", ["2025-10-26 02:30:00"], {}, "repeat or skip that hour"),
        ("time", [UNIX_NOON * 10**3], {}, 'in milliseconds it is 2025-07-04T12:00:00Z.*time_unit = "ms"'),
        ("time", [UNIX_NOON * 10**6], {}, r"in microseconds it is 2025-07-04T12:00:00Z.*'time \(us\)'"),
        ("time (ms)", [UNIX_NOON * 10**9], {}, "too large for a Unix time in ms; in nanoseconds it is 2025"),
        ("time (ms)", SECONDS, {"time_unit": "us"}, "the units ms and us"),
        ("time", SECONDS, {"time_unit": "kg"}, "telemetry.log.time_unit: 'kg' is a mass"),
        ("time (milisec)", SECONDS, {}, "'milisec', which is no unit of time"),
        ("gps_time", UNIX_NOON + SECONDS, {}, 'nearer to simulation.epoch as a Unix time.*time_scale = "UTC"'),
        ("gps_time", stamps(0, "Z"), {}, "its name says GPS, but the Z"),
        ("time (TAI)", stamps(0, " UTC"), {}, "not in the column's time scale"),
        ("time (TAI)", 2.1e9 + SECONDS, {}, "unknown origin"),
        ("time (day)", 45842.5 + SECONDS, {}, "unknown origin"),
    ],
)
def test_a_clock_in_doubt_is_refused(log, time, cells, keys, message):
    with pytest.raises(InputError, match=message):
        recorded(log(time, cells, **keys))


def test_a_dates_own_zone_overrides_its_headings_with_a_warning(log):
    study = log("time (UTC+9)", stamps(0, "Z"))
    assert_allclose(recorded(study)["wx"].time, SECONDS)
    assert any("headed 'UTC+9', but '2025-07-04 12:00:00Z' is not" in line for line in study.warnings())


def test_dates_with_their_offsets_pass_through_the_hour_that_a_zone_repeats(log):
    cells = [f"2025-10-26 02:{minute}0:00+0{ahead}:00" for ahead in (2, 1) for minute in (0, 2, 4)]
    study = log("time (Europe/Berlin)", cells, epoch=False)
    assert_allclose(recorded(study)["wx"].time, np.arange(6) * 1200)
    assert not [line for line in study.warnings() if line.startswith("telemetry")]


@pytest.mark.parametrize("place", ["Europe/Berlin", "America/Santiago", "Australia/Lord_Howe"])
def test_a_table_in_a_zone_keeps_its_times_through_the_changes_of_the_clocks(tmp_path, place):
    offsets = sorted(random.Random(place).sample(range(365 * 86400), 40))
    moments = (datetime.datetime.fromtimestamp(UNIX_NOON + offset, zoneinfo.ZoneInfo(place)) for offset in offsets)
    rows = [f"date ({place}),time,qw [SAT-7],qx,qy,qz", *(f"{moment:%Y-%m-%d,%H:%M:%S},1,0,0,0" for moment in moments)]
    (tmp_path / "a.csv").write_text("\n".join(rows))
    dated = scenario(changes={"simulation.epoch": "2025-07-04T12:00:00Z"})
    assert attitudes.read(tmp_path / "a.csv", dated).times.tolist() == offsets


def test_a_table_of_attitudes_in_unix_time_is_placed_and_its_angles_need_their_unit(tmp_path):
    rows = "".join(f"\n{UNIX_NOON + second},0,0,1" for second in (-5, 5))
    (tmp_path / "a.csv").write_text(f"time,roll,pitch,yaw (planned) (deg){rows}")
    dated = scenario(changes={"simulation.epoch": "2025-07-04T12:00:00Z"})
    assert attitudes.read(tmp_path / "a.csv", dated).times.tolist() == [-5, 5]
    (tmp_path / "a.csv").write_text(f"time,roll,pitch,yaw (planned){rows}")
    with pytest.raises(InputError, match=r"if it is only a label, add the unit, as in 'yaw \(planned\) \(rad\)'"):
        attitudes.read(tmp_path / "a.csv")


def test_a_table_of_draws_heeds_the_scale_of_its_epochs(tmp_path):
    def drawn(heading):
        (tmp_path / "draws.csv").write_text(f"{heading}\n2025-07-04 12:00:18\n")
        changes = {"simulation.epoch": "2025-07-04T12:00:00Z", "monte_carlo.cases_from": tmp_path / "draws.csv"}
        return scenario(changes=changes).monte_carlo.cases_from["simulation.epoch"].tolist()

    assert drawn("simulation.epoch (GPS)") == [UNIX_NOON]
    with pytest.raises(InputError, match="'local' may be any of several"):
        drawn("simulation.epoch (local)")
