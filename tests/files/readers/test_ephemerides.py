"""AEM and STK files of one known motion, held to SciPy's rotations and to an independent reader and writer."""

import itertools
import random
import warnings

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import jaxacs
from jaxacs.files.ephemerides import writing
from jaxacs.files.readers.attitudes import read
from tests.support import scenario

TIMES = np.arange(0, 12.5, 0.5)
SEQUENCES = [a + b + c for a, b, c in itertools.product("XYZ", repeat=3) if a != b != c]


def motion(times):
    """Body to inertial."""
    return Rotation.from_rotvec([0.4, -0.9, 0.7]) * Rotation.from_rotvec(np.outer(times, [0.02, 0.03, -0.05]))


def stamp(time):
    if time < 5:
        return f"2025-059T23:59:{55 + time:06.3f}"
    return f"2025-03-01T00:{(time - 5) // 60:02.0f}:{(time - 5) % 60:06.3f}Z"


def words(values):
    return " ".join(f"{value:.16e}" for value in values)


def segment(values, times=TIMES, **metadata):
    metadata = {"REF_FRAME_A": "EME2000", "REF_FRAME_B": "SC_BODY_1", "TIME_SYSTEM": "UTC"} | metadata
    kind = {"ATTITUDE_TYPE": metadata.get("ATTITUDE_TYPE", "QUATERNION")}
    keys = "".join(f"{key} = {value}\n" for key, value in (metadata | kind).items())
    rows = "".join(f"  {stamp(time)} {words(row)}\n" for time, row in zip(times, values, strict=True))
    return f"META_START\nCOMMENT a = b\n{keys}META_STOP\n\nDATA_START\nCOMMENT c\n{rows}DATA_STOP\n"


def aem(*segments, version="2.0"):
    return f"CCSDS_AEM_VERS = {version}\nORIGINATOR = TEST\n\n" + "".join(segments)


def xml(states, version="2.0", **metadata):
    metadata = {"REF_FRAME_A": "ICRF", "REF_FRAME_B": "SC_BODY_1", "TIME_SYSTEM": "TAI"} | metadata
    keys = "".join(f"<{key}>{value}</{key}>\n" for key, value in metadata.items())
    rows = "".join(
        f"<attitudeState><any><EPOCH>{stamp(time)}</EPOCH>{state}</any></attitudeState>\n"
        for time, state in zip(TIMES, states, strict=True)
    )
    body = f"<body><segment><metadata>{keys}</metadata><data>{rows}</data></segment></body>"
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<aem id="CCSDS_AEM_VERS" version="{version}">{body}</aem>'


def stk(kind, values, keywords="", times=TIMES):
    rows = "".join(f"{time} {words(row)}\n" for time, row in zip(times, values, strict=True))
    return f"stk.v.11.0\n# a note\nBEGIN Attitude\n{keywords}\nAttitudeTime{kind}\n{rows}END Attitude\n"


XYZW = motion(TIMES).as_quat()
AEM = aem(segment(XYZW))
XML = xml([f"<QC>{w}</QC><Q1>{x}</Q1><Q2>{y}</Q2><Q3>{z}</Q3>" for x, y, z, w in XYZW], ATTITUDE_TYPE="QUATERNION")
STK = stk("Quaternions", XYZW, "NumberOfAttitudePoints 25\nScenarioEpoch 1 Mar 2025 00:00:00.0\nCoordinateAxes J2000")
CSV = "time (s),qx,qy,qz,qw\n" + "".join(
    f"{stamp(t)},{words(q).replace(' ', ',')}\n" for t, q in zip(TIMES, XYZW, strict=True)
)


@pytest.fixture
def load(tmp_path):
    def spline_of(text, encoding="utf-8"):
        (tmp_path / "path.txt").write_bytes(text.encode(encoding))
        return read(tmp_path / "path.txt")

    return spline_of


@pytest.fixture
def input_warnings(tmp_path):
    def of(text):
        (tmp_path / "path.txt").write_text(text)
        return "\n".join(scenario('[reference]\ntype = "table"\nfile = "path.txt"', folder=tmp_path).warnings())

    return of


def attitudes(spline, times):
    rows = np.searchsorted(spline.times[:-1], times, side="right") - 1
    return jaxacs.rotation_from_wxyz(spline.piece(rows, times - spline.times[rows]).to_wxyz())


def assert_is_the_motion(spline, start=0.0, stop=12.0, tolerance=1e-8):
    assert spline.times[[0, -1]].tolist() == [0, stop - start]
    times = np.linspace(0, stop - start, 71)
    assert (attitudes(spline, times).inv() * motion(times + start)).magnitude().max() < tolerance


@pytest.mark.parametrize("order", ["FIRST", "LAST"])
@pytest.mark.parametrize("direction", ["A2B", "B2A"])
@pytest.mark.parametrize("frames", [("J2000", "SC_BODY_1"), ("sc_body_a", "icrf")])
def test_either_direction_and_order(load, order, direction, frames):
    to_body = (direction == "A2B") == (frames[0] == "J2000")
    rotations = motion(TIMES) if to_body else motion(TIMES).inv()
    keys = {"REF_FRAME_A": frames[0], "REF_FRAME_B": frames[1], "ATTITUDE_DIR": direction}
    quaternions = segment(rotations.as_quat(scalar_first=order == "FIRST"), QUATERNION_TYPE=order, **keys)
    angles = segment(rotations.as_euler("ZXY", True), ATTITUDE_TYPE="EULER_ANGLE", EULER_ROT_SEQ="312", **keys)
    assert_is_the_motion(load(aem(quaternions, version="1.0")))
    assert_is_the_motion(load(aem(angles, version="1.0")))


@pytest.mark.parametrize("sequence", SEQUENCES)
def test_every_euler_sequence(load, sequence):
    angles, digits = motion(TIMES).as_euler(sequence, True), sequence.translate(str.maketrans("XYZ", "123"))
    with_rates = np.hstack([angles, np.ones_like(angles)])
    first = [
        "<rotationAngles>"
        + "".join(f'<rotation{n + 1} angle="{sequence[n]}_ANGLE">{row[n]}</rotation{n + 1}>' for n in range(3))
        + "</rotationAngles><rotationRates>"
        + "".join(f"<rotation{n}>1</rotation{n}>" for n in (1, 2, 3))
        + "</rotationRates>"
        for row in angles
    ]
    second = ["".join(f'<ANGLE_{n + 1} units="deg">{row[n]}</ANGLE_{n + 1}>' for n in range(3)) for row in angles]
    texts = [
        aem(segment(with_rates, ATTITUDE_TYPE="EULER_ANGLE/ANGVEL", EULER_ROT_SEQ=sequence)),
        xml(first, "1.0", ATTITUDE_DIR="A2B", ATTITUDE_TYPE="EULER_ANGLE/RATE", EULER_ROT_SEQ=digits),
        xml(second, ATTITUDE_TYPE="EULER_ANGLE", EULER_ROT_SEQ=sequence),
        stk("EulerAngles", angles, f"Sequence {digits}"),
    ]
    if len(set(sequence)) == 3:
        about_fixed_axes = motion(TIMES).as_euler(sequence.lower(), True)
        texts.append(stk("YPRAngles", about_fixed_axes[:, [sequence.index(a) for a in "ZYX"]], f"Sequence {digits}"))
    for text in texts:
        assert_is_the_motion(load(text))


@pytest.mark.parametrize(
    "text",
    [
        AEM,
        XML,
        STK,
        CSV,
        AEM.lower().replace(" ", "\t").replace("\n", "\r\n"),
        aem(segment(np.hstack([XYZW, 0 * XYZW]), ATTITUDE_TYPE="QUATERNION/DERIVATIVE")),
        XML.replace("<aem ", '<ndm xmlns:n="urn:x"><oem><segment/></oem><n:aem ').replace("</aem>", "</n:aem></ndm>"),
        STK.replace("END Attitude", "").replace("Points 25", "Points 25.000000").upper(),
        "\n " + XML,
        AEM.replace("SC_BODY_1", "SC BODY 1"),
        "COMMENT stk.v.11.0, CCSDS_OEM_VERS\n" * 400 + AEM,
        stk("QuatScalarFirst", np.roll(XYZW, 1, axis=1), "TimeFormat EpMin", TIMES / 60),
        stk(
            "QuatAngVels",
            np.hstack([XYZW, XYZW[:, :3]]),
            "TimeFormat UTCG",
            [f"1 Mar 2025 00:00:{t:04.1f}" for t in TIMES],
        ),
        stk("Quaternions", XYZW, 'ScenarioEpoch "28 Feb 2025 23:59:55"\nTimeFormat ISO-YD', list(map(stamp, TIMES))),
        stk("DCM", motion(TIMES).inv().as_matrix().reshape(-1, 9)),
    ],
    ids=range(15),
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_every_form_gives_the_same_motion(load, text, encoding):
    assert_is_the_motion(load(text, encoding))


def test_segments_are_interpolated_apart_and_keep_one_sign(load):
    rest = np.tile(XYZW[10], (15, 1))
    spline = load(aem(segment(XYZW[:11], TIMES[:11]), segment(-rest, TIMES[10:])))
    times = np.linspace(0, 12, 97)
    assert (attitudes(spline, times).inv() * motion(np.minimum(times, 5))).magnitude().max() < 1e-8
    assert np.sum(spline.coefficients[1:, 3] * spline.coefficients[:-1, 3], axis=1).min() > 0.99


def test_only_usable_times_are_flown(load, input_warnings):
    first = segment(XYZW[:15], TIMES[:15], USEABLE_START_TIME=stamp(0.75), USEABLE_STOP_TIME=stamp(6.125))
    second = segment(XYZW[10:], TIMES[10:], USEABLE_START_TIME=stamp(6.125), USEABLE_STOP_TIME=stamp(11.25))
    assert_is_the_motion(load(aem(first, second)), 0.75, 11.25)
    assert "reference.file: t = 0 is its USEABLE_START_TIME, which is 0.75 s after" in input_warnings(
        aem(first, second)
    )


def test_each_segment_has_its_own_time_system(load, tmp_path):
    """In 2025, TAI is 37 s ahead of UTC, GPS 18 s and TT 69.184 s."""
    parts = {
        "GPS": (slice(0, 9), 18),
        "UTC": (slice(8, 17), 0),
        "TAI": (slice(16, 21), 37),
        "TT": (slice(20, 25), 69.184),
    }
    text = aem(*(segment(XYZW[rows], TIMES[rows] + ahead, TIME_SYSTEM=scale) for scale, (rows, ahead) in parts.items()))
    assert_is_the_motion(load(text))
    assert_is_the_motion(on_a_date(tmp_path, text, "2025-02-28T23:59:55Z").reference.file)


@pytest.mark.parametrize("repeated", [False, True])
def test_stks_segments_are_interpolated_apart(load, repeated):
    rows = np.sort([*range(25), *[10] * repeated])
    boundaries = "BEGIN SegmentBoundaryTimes\n0\n5.0\n12\nEND SegmentBoundaryTimes"
    spline = load(stk("Quaternions", XYZW[np.minimum(rows, 10)], boundaries, TIMES[rows]))
    times = np.linspace(0, 12, 97)
    assert (attitudes(spline, times).inv() * motion(np.minimum(times, 5))).magnitude().max() < 1e-8


@pytest.mark.parametrize("times", [[0, 40], [0, 15, 40]])
def test_a_short_segment_of_a_steady_turn_is_followed(load, times):
    """It turns 141°, so a chord between the quaternions is 3.6° off."""
    assert_is_the_motion(load(aem(segment(motion(times).as_quat(), times))), stop=40, tolerance=2e-7)


def test_a_short_segment_follows_its_rates(load):
    def coning(times):
        return motion(times) * Rotation.from_rotvec(np.outer(np.square(times), [0.004, 0, 0.002]))

    ends, step = np.array([0.0, 6.0]), 1e-5
    xyzw, (before, after) = coning(ends).as_quat(), (coning(ends + shift) for shift in (-step, step))
    slopes, degrees = (
        (after.as_quat() - before.as_quat()) / (2 * step),
        (before.inv() * after).as_rotvec(True) / (2 * step),
    )
    inverse = np.hstack([xyzw, slopes]) * ([-1, -1, -1, 1] * 2)
    in_body, in_space = np.hstack([xyzw, degrees]), np.hstack([xyzw, coning(ends).apply(degrees)])
    for text in [
        aem(segment(np.hstack([xyzw, slopes]), ends, ATTITUDE_TYPE="QUATERNION/DERIVATIVE")),
        aem(segment(inverse, ends, ATTITUDE_TYPE="QUATERNION/DERIVATIVE", REF_FRAME_A="SC_BODY_1", REF_FRAME_B="ICRF")),
        aem(segment(in_body, ends, ATTITUDE_TYPE="QUATERNION/ANGVEL", ANGVEL_FRAME="REF_FRAME_B")),
        aem(segment(in_space, ends, ATTITUDE_TYPE="QUATERNION/ANGVEL", ANGVEL_FRAME="EME2000")),
        stk("QuatAngVels", in_body, times=ends),
    ]:
        times = np.linspace(0, 6, 25)
        # A steady turn is 0.04 rad off.
        assert (attitudes(load(text), times).inv() * coning(times)).magnitude().max() < 2e-4


def on_a_date(tmp_path, text, epoch):
    (tmp_path / "path.txt").write_text(text)
    table = '[reference]\ntype = "table"\nfile = "path.txt"'
    return scenario(table, {"simulation.epoch": epoch}, folder=tmp_path)


@pytest.mark.parametrize(
    ("text", "clock", "first"),
    [
        (AEM, "23:59:57.25", -2.25),
        (CSV, "23:59:57.25", -2.25),
        (XML, "23:59:20", 35 - 37),
        (AEM.replace("UTC", "GPS"), "23:59:40", 15 - 18),
        (CSV.replace("(s)", "(TT)"), "23:58:50", 65 - 69.184),
        (STK, "23:59:57.25", 2.75),
        (stk("Quaternions", XYZW, "TimeFormat ISO-YD", list(map(stamp, TIMES))), "23:59:57.25", -2.25),
    ],
    ids=range(7),
)
def test_dates_count_from_the_scenarios_epoch(tmp_path, text, clock, first):
    """In 2025, TAI is 37 s ahead of UTC, GPS 18 s and TT 69.184 s."""
    spline = on_a_date(tmp_path, text, f"2025-02-28T{clock}Z").reference.file
    np.testing.assert_allclose(spline.times, TIMES + first, rtol=0, atol=1e-9)
    assert (attitudes(spline, spline.times).inv() * motion(TIMES)).magnitude().max() < 1e-12


def test_an_epoch_leaves_bare_seconds_alone_and_refuses_what_it_cannot_place(tmp_path):
    assert on_a_date(tmp_path, stk("Quaternions", XYZW), "2026-01-01").reference.file.times[0] == 0
    assert "'CET', but" in on_a_date(tmp_path, CSV.replace("(s)", "(CET)"), "2025-03-01").warnings()[0]
    with pytest.raises(jaxacs.InputError, match=r"from -86405 to -86393 s.*set simulation.epoch among them"):
        on_a_date(tmp_path, AEM, "2025-03-02")
    with pytest.raises(jaxacs.InputError, match="its dates are in TCB"):
        on_a_date(tmp_path, AEM.replace("UTC", "TCB"), "2025-03-01")


def test_what_is_doubtful_gets_a_warning(load, input_warnings):
    apart = aem(segment(XYZW[:9], TIMES[:9]), segment(XYZW[10:11], TIMES[10:11]), segment(-XYZW[12:], TIMES[12:]))
    assert_is_the_motion(load(apart), tolerance=1e-5)
    assert "no attitude from 4 to 5 s and in 1 more" in input_warnings(apart)
    assert "turns 346° before the next row" in input_warnings(
        stk("QuatAngVels", np.hstack([XYZW, np.full((25, 3), 400)]))
    )
    assert "the first 22 are used" in input_warnings(STK.replace("Points 25", "Points 22"))
    corner = motion(np.minimum(TIMES, 5) * 10).as_quat()
    assert "line 16: the file is for linear interpolation" in input_warnings(stk("Quaternions", corner))
    assert "for linear interpolation" in input_warnings(aem(segment(corner, INTERPOLATION_METHOD="linear")))
    assert "linear" not in input_warnings(stk("Quaternions", corner, "InterpolationOrder 5"))
    assert input_warnings(AEM) == input_warnings(STK) == ""


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (AEM, "EME2000", "LVLH", "line 6: REF_FRAME_A 'LVLH' is not supported; export"),
        (AEM, "EME2000", "TEME", "line 6: REF_FRAME_A 'TEME'"),
        (AEM, "SC_BODY_1", "STARTRACKER_1", "line 7: REF_FRAME_B 'STARTRACKER_1'"),
        (AEM, "SC_BODY_1", "ICRF", "line 6: found the frames EME2000 and ICRF"),
        (AEM, "UTC", "SCLK", "line 8: TIME_SYSTEM 'SCLK'"),
        (AEM, "QUATERNION", "SPIN", "line 9: ATTITUDE_TYPE 'SPIN' is not supported"),
        (AEM, "QUATERNION", "QUATERNION/ANGVEL", "line 14: found 4 values after the time, but QUATERNION/ANGVEL has 7"),
        (AEM, "2.0", "1.0", "line 4: this segment has no ATTITUDE_DIR"),
        (aem(segment(XYZW, ATTITUDE_DIR="A2B")), "2.0", "1.0", "line 4: this segment has no QUATERNION_TYPE"),
        (AEM, "2.0", "3.0", "line 1: AEM version '3.0'"),
        (AEM, "AEM_VERS", "OEM_VERS", "this is a CCSDS 'OEM'"),
        (AEM, "COMMENT a = b", "ATTITUDE_DIRR = B2A", "line 5: unknown keyword 'ATTITUDE_DIRR'; make it"),
        (AEM, "DATA_STOP", "", "line 38: the file ends before DATA_STOP"),
        (AEM, "55.500", "55.000", "line 15: found 0 s after 0 s"),
        (AEM, "e-01", "e-01x", "line 14: found '.*x'; give a finite number"),
        (AEM + segment(XYZW), "", "", "line 50: this segment starts at 0 s, before the previous one ends"),
        (AEM + segment(XYZW, TIME_SYSTEM="UT1"), "", "", "line 40: this segment's TIME_SYSTEM is UT1, which has no"),
        (XML, "ICRF", "ITRF-97", "line 2: REF_FRAME_A 'ITRF-97'"),
        (XML, "QC>", "Q4>", "line 6: this attitudeState has no QC"),
        (XML, "<QC>", '<QC units="rad">', "line 6: found the units 'rad'"),
        (XML, "</aem>", "", "line 31: this is not well-formed XML"),
        (XML, "<aem ", '<!DOCTYPE a [<!ENTITY a "a">]><aem ', "line 2: it has a DOCTYPE.*remove it"),
        (STK, "J2000", "Fixed", "line 6: CoordinateAxes 'Fixed' is not supported"),
        (STK, "CoordinateAxes J2000", "CentralBody Mars", "line 6: the inertial axes of 'Mars'"),
        (STK, "CoordinateAxes J2000", "RepeatPattern", "line 6: 'RepeatPattern' is not supported"),
        (STK, "Quaternions", "ECIVector", "line 7: 'AttitudeTimeECIVector' is not supported"),
        (STK, "BEGIN Attitude", "BEGIN Ephemeris", "line 3: .* this is not an STK attitude file"),
        (STK[:-500], "", "", "line 4: NumberOfAttitudePoints is 25, .* cut short"),
        (stk("DCM", np.ones((25, 9))), "", "", "line 6: this matrix is not a rotation"),
    ],
    ids=lambda value: value[-20:],
)
def test_refusals_name_the_line_and_what_cannot_be_honoured(load, text, old, new, message):
    with pytest.raises(jaxacs.InputError, match=f"path.txt: {message}"):
        load(text.replace(old, new))


def test_limits(load):
    with pytest.raises(jaxacs.InputError, match="line 100003: it has more than 100,000 rows"):
        load("stk.v.11.0\nAttitudeTimeQuaternions\n" + "0 0 0 0 1\n" * 100_001)
    with pytest.raises(jaxacs.InputError, match="more than 1,000 segments"):
        load(aem(segment(XYZW[:1], TIMES[:1]) * 1001))
    with pytest.raises(jaxacs.InputError, match="more than 5,000 columns"):
        load("t," + "a," * 5000 + "\n")
    with pytest.raises(jaxacs.InputError, match="fill the rows out"):
        load("t," + "a," * 4000 + "\n" + "1\n" * 50_000)


@pytest.mark.parametrize("text", [AEM, XML, STK, CSV], ids=["kvn", "xml", "stk", "csv"])
def test_a_damaged_file_is_read_or_refused(load, text):
    generator, refused = random.Random(0), 0
    junk = [*"\n\n<>/=\"' -:.,09e#", "nan", "1e308", "1e-320", "META_START", "9" * 5000, "²", "", "", "</data>"]
    for _ in range(100):
        start = generator.randrange(generator.choice([400, len(text)]))
        piece = generator.choice([*junk, text[start // 2 : start]])
        try:
            with warnings.catch_warnings(action="error"):
                spline = load(text[:start] + piece + text[start + generator.choice([0, 1, 5, 90]) :])
            assert np.isfinite(spline.coefficients).all()
        except jaxacs.InputError as error:
            refused += 1
            assert error.file.endswith("path.txt") and ";" in error.message
    assert refused > 40


@pytest.mark.parametrize(("write", "name"), [(writing.write_aem, "a.aem"), (writing.write_stk, "a.a")])
def test_what_is_written_is_read_back_here_and_by_orbit_formats(tmp_path, write, name):
    write(tmp_path / name, "größe", "2025-02-28T23:59:55.25Z", TIMES, np.roll(XYZW, 1, axis=1))
    assert_is_the_motion(read(tmp_path / name))
    theirs = pytest.importorskip("orbit_formats").read(tmp_path / name)
    assert theirs.frame_a in ("EME2000", "J2000")
    assert (
        (theirs.epochs - np.datetime64("2025-02-28T23:59:55.25")) / np.timedelta64(1, "s")
    ).tolist() == TIMES.tolist()
    np.testing.assert_allclose(theirs.records, XYZW, atol=1e-15)


@pytest.mark.parametrize("name", ["b.xml", "b.aem", "b.a"])
def test_what_orbit_formats_writes_is_read(tmp_path, name):
    peer = pytest.importorskip("orbit_formats")
    writing.write_aem(tmp_path / "a.aem", "a", "2025-001", TIMES, np.roll(XYZW, 1, axis=1))
    with warnings.catch_warnings(action="ignore"):
        peer.write(
            peer.read(tmp_path / "a.aem"), tmp_path / name, format="stk-attitude" if name == "b.a" else "ccsds-aem"
        )
    assert_is_the_motion(read(tmp_path / name))
