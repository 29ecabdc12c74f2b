"""Dates, TLEs, OMMs and OEMs as users have them, and what is said when they are wrong."""

import datetime
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sgp4.api import Satrec
from sgp4.exporter import export_omm
from sgp4.io import fix_checksum
from skyfield.api import EarthSatellite
from skyfield.sgp4lib import TEME

import jaxacs
from experiments.validation.sky import skyfield_times
from jaxacs.core.timing.dates import written
from tests.truth.sky.support import LOW, LOW_EPOCH, TORQUES, dated, positions

NOON = LOW_EPOCH + 6 * 3600
OMM = export_omm(Satrec.twoline2rv(*LOW), "MINE")
OMM_KVN = "CCSDS_OMM_VERS = 2.0\nCOMMENT x = 1\n" + "\n".join(f"{key:20} = {value}" for key, value in OMM.items())


def from_file(folder, key, text, changes=None):
    (folder / "orbit.txt").write_text(text)
    return dated({"orbit": {key: "orbit.txt"}, "simulation.epoch": None} | (changes or {}), folder=folder)


def refusal(load, *arguments):
    with pytest.raises(jaxacs.InputError) as caught:
        load(*arguments)
    return str(caught.value)


def segment(times, frame="EME2000", scale="UTC", ahead=0.0):
    """Its keywords and its rows, from Skyfield."""
    at = EarthSatellite(*LOW).at(skyfield_times(NOON, np.asarray(times, float)))
    position, velocity = at.frame_xyz_and_velocity(TEME) if frame == "TEME" else (at.position, at.velocity)
    states = np.vstack([position.km, velocity.km_per_s]).T
    rows = [
        [written(NOON + time + ahead, "milliseconds")[:-1], *map("{:.7f}".format, state)]
        for time, state in zip(times, states, strict=True)
    ]
    return {"CENTER_NAME": "EARTH", "REF_FRAME": frame, "TIME_SYSTEM": scale, "STOP_TIME": rows[-1][0]}, rows


def kvn(*segments):
    lines = ["CCSDS_OEM_VERS = 2.0", "ORIGINATOR = TEST"]
    for keys, rows in segments:
        lines += ["META_START", *(f"{key} = {value}" for key, value in keys.items()), "META_STOP", "COMMENT km"]
        lines += [*map(" ".join, rows), "COVARIANCE_START", "EPOCH = 2026-03-01T12:00:00", "1.0", "COVARIANCE_STOP"]
    return "\n".join(lines)


def xml(keys, rows):
    def tags(pairs):
        return "".join(f"<{key}>{value}</{key}>\n" for key, value in pairs)

    names = ("EPOCH", "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
    states = tags(("stateVector", tags(zip(names, row, strict=True))) for row in rows)
    parts = tags([("metadata", tags(keys.items())), ("data", states)])
    return f'<oem version="2.0"><body><segment>{parts}</segment></body></oem>'


@pytest.mark.parametrize(
    "epoch",
    [
        datetime.datetime(2026, 3, 1, 12),
        datetime.datetime.fromisoformat("2026-03-01T07:00:00-05:00"),
        "2026-03-01 13:00+01:00",
        "1 Mar 2026 12:00:00.000",
        "2026-060T12:00:00",
        NOON,
    ],
)
def test_an_epoch_in_any_form(epoch):
    assert dated({"simulation.epoch": epoch}).get("simulation.epoch") == NOON


def test_listed_cases_may_give_dates(tmp_path):
    (tmp_path / "cases.csv").write_text("simulation.epoch\n2026-03-01T12:00:00Z\n2026-03-09 12:00:00Z\n")
    study = dated({"monte_carlo.cases_from": "cases.csv", "orbit": {"tle": LOW}}, folder=tmp_path)
    assert study.monte_carlo.cases_from["simulation.epoch"].tolist() == [NOON, NOON + 8 * 86400]
    assert study.orbit.propagated.end > NOON + 8 * 86400


@pytest.mark.parametrize(
    "tle",
    [
        ["MINE", *LOW],
        "\n".join(LOW),
        " ".join(LOW),
        "\\n".join(LOW),
        f"\n  {LOW[0]}  \r\n  {LOW[1]}\n".replace(" ", "\xa0"),
    ],
)
def test_a_tle_however_it_is_pasted(tle):
    assert dated({"orbit": {"tle": tle}}).orbit.tle == dated({"orbit": {"tle": LOW}}).orbit.tle


@pytest.mark.parametrize(
    "text",
    [
        OMM_KVN.replace("= 15.5", "= 15.5 [rev/day]"),
        json.dumps([OMM]),
        f"```json\n{json.dumps(OMM | {'REF_FRAME': ' TEME ', 'EPHEMERIS_TYPE': 0.0}, indent=1)}\n```",
        "sep=;\n" + ";".join(OMM) + "\n" + ";".join(map(str, OMM.values())),
        ",".join(OMM) + "\n" + ",".join(map(str, OMM.values())),
        '<?xml version="1.0"?><ndm><omm version="2.0">'
        + "".join(f"<{k}>{v}</{k}>" for k, v in OMM.items())
        + "</omm></ndm>",
    ],
    ids=["kvn", "json", "pasted json", "spreadsheet", "csv", "xml"],
)
def test_an_omm_is_its_tle(text, tmp_path):
    study = from_file(tmp_path, "omm", text)
    assert_allclose(study.orbit.omm, dated({"orbit": {"tle": LOW}}).orbit.tle, rtol=1e-13)
    assert study.get("simulation.epoch") == LOW_EPOCH


@pytest.mark.parametrize(
    "text",
    [
        kvn(segment(range(0, 2500, 240))),
        kvn(segment([0, 20, 50, 90, 150, 200, 280, 300]), segment(range(300, 1000, 30))),
        kvn(segment(range(0, 601, 60), "TEME", "GPS", ahead=18)),
        xml(*segment(range(0, 601, 10), "ICRF", "TT", ahead=69.184)),
    ],
    ids=["sparse", "segments", "teme", "xml"],
)
def test_an_oem_is_flown_from_its_start(text, tmp_path):
    study = from_file(tmp_path, "oem", text)
    flight = jaxacs.simulate(study)
    assert (study.get("simulation.epoch"), study.warnings()) == (pytest.approx(NOON, abs=1e-6), [])
    assert_allclose(positions(flight), EarthSatellite(*LOW).at(skyfield_times(NOON, flight.time)).position.m.T, atol=2)


def test_a_faulty_oem_is_refused_or_warned_of(tmp_path):
    whole, (keys, rows) = kvn(segment(range(0, 901, 60))), segment(range(0, 901, 60))
    in_metres = [[row[0], *(str(float(value) * 1e3) for value in row[1:])] for row in rows]
    for text, message in [
        (whole.replace("EME2000", "RTN"), "line 5: REF_FRAME 'RTN' is not supported"),
        (whole.replace("EARTH", "MARS"), "CENTER_NAME 'MARS' is not supported"),
        (kvn((keys, in_metres)), "line 10: this state is 6,"),
        (kvn((keys, rows[::-1])), "line 11: this row is no later"),
        (kvn((keys, [*rows[:-1], rows[-1][:4]])), "line 25: found 3 values"),
        (kvn(segment(range(0, 301, 30)), segment(range(960, 1261, 30))), "with no gap"),
        (kvn(segment(range(0, 20_000, 2000))), "export rows closer together"),
        (kvn(segment(range(0, 301, 30))), "to 2026-03-01T12:05:00Z, but the flight"),
        (OMM_KVN, "use orbit.omm"),
    ]:
        assert message in refusal(from_file, tmp_path, "oem", text)
    assert "cut short" in from_file(tmp_path, "oem", kvn((keys, rows[:-2]))).warnings()[0]


def test_a_faulty_omm_is_refused(tmp_path):
    for text, message in [
        (OMM_KVN.replace("= SGP4", "= DSST"), "MEAN_ELEMENT_THEORY 'DSST' is not supported"),
        (OMM_KVN.replace("= 51.64", "= 0.9 [rad]\nX = "), "found INCLINATION in 'rad'"),
        (OMM_KVN.replace("BSTAR", "BTERM"), "it has no BSTAR"),
        (json.dumps([OMM, OMM]), "found 2 element sets"),
        ("\n".join(LOW), "use orbit.tle"),
    ]:
        assert message in refusal(from_file, tmp_path, "omm", text)


DRAGGED = [fix_checksum(LOW[0].replace("22000-3", "50000-1")), LOW[1]]
YEARS = {"type": "uniform", "low": "2026-01-01", "high": "2031-01-01"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"orbit": {"tle": [LOW[0], LOW[1].replace("51.64", "51.65")]}}, "orbit.tle: line 2: its checksum is"),
        ({"orbit": {"tle": [" ".join(line.split()) for line in LOW]}}, "where a TLE has 69"),
        ({"orbit": {"tle": [LOW[0], fix_checksum(LOW[1].replace("99001", "99002"))]}}, "different satellites"),
        ({"orbit": {"tle": LOW * 2}}, "found 2 element sets"),
        ({"orbit": {"tle": LOW[:1]}}, "found no TLE"),
        (
            {"orbit": {"tle": DRAGGED}, "simulation.epoch": "2026-09-01"},
            "orbit.tle: by SGP4 this orbit has decayed at 2026-03",
        ),
        ({"orbit": {"tle": LOW}, "simulation.epoch": "2019-03-01"}, "orbit.tle: the flight is up to 2,557 days from"),
        ({"orbit": {"tle": LOW}, "dispersions.simulation.epoch": YEARS}, "the limit is 730"),
        ({"orbit.tle": LOW}, "found both tle and altitude"),
        ({"orbit": {"tle": LOW}, "dispersions.orbit.raan": {"type": "uniform", "low": 0, "high": 1}}, "cannot vary"),
        ({"orbit": {"altitude": "9000 km", "ltan": "6:00"}}, "no inclination makes an orbit 9,000 km up"),
        ({"orbit.ltan": 10.5}, 'orbit.ltan: found 10.5; give a time of day, such as "10:30"'),
        ({"orbit.ltan": "10:30", "orbit.raan": 1}, "found both raan and ltan"),
        ({"orbit.ltan": "10:30", "simulation.epoch": None}, "orbit.ltan: it needs a date"),
        ({"environment.f107": 150, "simulation.epoch": None}, "environment.f107: it needs a date"),
        ({"dispersions.simulation.epoch": YEARS, "simulation.epoch": None}, "the nominal flight has none"),
        ({"dispersions.simulation.epoch": {"type": "relative", "percent": 1}}, "cannot draw a date"),
        ({"simulation.epoch": 2461100.5}, "simulation.epoch: found 2461100.5; give a date"),
        ({"simulation.epoch": "01/03/2026"}, "could be swapped"),
        ({"simulation.epoch": "1926-03-01"}, "give dates from 1970 to 2099"),
        ({"simulation.duration": "500 day"}, "with an epoch the limit is 400"),
    ],
)
def test_what_cannot_be_flown_is_refused_by_name(changes, message):
    assert message in refusal(dated, changes)


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"orbit": {"tle": LOW}, "simulation.epoch": "2026-04-01"}, "orbit.tle: the flight is up to 31 days from"),
        ({"orbit": {"tle": LOW}, "dispersions.simulation.epoch": {"type": "normal", "std": "2 day"}}, "up to 17 days"),
        ({"simulation.epoch": "2033-01-01"}, "IGRF-14 ends with 2029"),
        ({"environment.sun_longitude": 1}, "environment.sun_longitude: it has no effect"),
        (
            {"dispersions.environment.density": {"type": "relative", "percent": 9}},
            "environment.density: it has no effect",
        ),
    ],
)
def test_what_is_doubtful_is_warned_of(changes, warning):
    [found] = dated(changes, TORQUES).warnings()
    assert warning in found
