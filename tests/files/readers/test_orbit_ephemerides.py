"""OEMs and STK ephemerides with gaps, burns and short segments, held to SciPy's integration and Skyfield's frames."""

import itertools
import warnings

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from skyfield import framelib
from skyfield.api import EarthSatellite
from skyfield.sgp4lib import TEME

import jaxacs
from experiments.validation.sky import skyfield_times
from jaxacs.core.timing.dates import written
from jaxacs.engine import Engine
from jaxacs.files.readers.oem import read
from jaxacs.report.figures import orbit_figures
from jaxacs.simulation.flight import Flight
from jaxacs.simulation.run import fly_case
from jaxacs.truth.sky.almanac import Almanac
from tests.files.readers.test_orbits import NOON, from_file, kvn, refusal
from tests.truth.sky.support import LOW, positions

MU, RADIUS = 3.986004418e14, 6378137.0
START = np.array([6.8e6, 0, 0, 0, 4.7e3, 6.1e3])


def motion(burns=(), start=START, j2=1.08263e-3, until=2400):
    """States against time. Each burn has a start, a length and a Δv vector; of no length, it is an impulse."""

    def slopes(_, state, thrust):
        position, radius = state[:3], np.linalg.norm(state[:3])
        flattening = 1.5 * j2 * (RADIUS / radius) ** 2 * (position * (1 - 5 * (position[2] / radius) ** 2))
        flattening[2] += 3 * j2 * (RADIUS / radius) ** 2 * position[2]
        return np.concatenate([state[3:], thrust - MU * (position + flattening) / radius**3])

    edges, legs, state = sorted({0, until, *(at + end for at, length, _ in burns for end in (0, length))}), [], start
    for begin, end in itertools.pairwise(edges):
        state = state + sum(np.r_[0, 0, 0, dv] for at, length, dv in burns if (at, length) == (begin, 0))
        thrust = sum(np.divide(dv, length) for at, length, dv in burns if at <= begin < at + length)
        leg = solve_ivp(slopes, (begin, end), state, "DOP853", args=[thrust], rtol=1e-12, atol=1e-9, dense_output=True)
        legs, state = [*legs, leg.sol], leg.y[:, -1]

    def states(times):
        """The first is after any impulse at its time, and the others before."""
        sides = ["right", *["left"] * (len(times) - 1)]
        return np.array([legs[np.searchsorted(edges[1:-1], t, side)](t) for t, side in zip(times, sides, strict=True)])

    return states


COAST, ELLIPSE = motion(), motion(j2=0)


def segment(truth, times, **keys):
    """To a millimetre, as files have it."""
    rows = [
        [written(NOON + time, "microseconds"), *map("{:.6f}".format, state[:3]), *map("{:.9f}".format, state[3:])]
        for time, state in zip(times, truth(times) / 1e3, strict=True)
    ]
    return {"CENTER_NAME": "EARTH", "REF_FRAME": "GCRF", "TIME_SYSTEM": "UTC"} | keys, rows


def every(step, first, last):
    return [*np.arange(first, last, step), last]


def oem(truth, *times):
    return kvn(*(segment(truth, one) for one in times))


def stk(truth, *times, keywords="CoordinateSystem ICRF", kind="PosVel", scale=1.0, after=""):
    rows = np.vstack([np.column_stack([one, truth(one)[:, : len(kind)] * scale]) for one in times])
    header = f"stk.v.12.0\n# CCSDS_OEM_VERS = 2.0\nBEGIN Ephemeris\nNumberOfEphemerisPoints {len(rows)}"
    header += f"\nScenarioEpoch 1 Mar 2026 12:00:00.000000\nCentralBody Earth\n{keywords}\nEphemerisTime{kind}"
    return "\n".join([header, *(" ".join(map("{:.14e}".format, row)) for row in rows), after, "END Ephemeris"])


@jax.jit
def states_of(orbit, ut1_offset, times):
    return jax.vmap(lambda time: [half.to_array() for half in orbit.dated_state(NOON, time, ut1_offset)])(times)


def errors(study, truth, last=600):
    """The worst in position and in velocity. No sample is on a whole second, where an impulse may be."""
    times = np.linspace(0.3, last - 0.3, 200)
    found = states_of(study.orbit, study.environment.ut1_offset, times)
    return [np.linalg.norm(miss, axis=1).max() for miss in np.hsplit(np.hstack(found) - truth(times), 2)]


def assert_is_flown(folder, text, truth, metres, changes=None):
    study = from_file(folder, "oem", text, changes)
    position, velocity = errors(study, truth, study.simulation.duration)
    assert (study.warnings(), position < metres, velocity < metres / 10) == ([], True, True), (position, velocity)


IMPULSE, REBOOST = motion([(250, 0, [3, 8, -5])]), motion([(240, 120, [-0.5, 1, 1])])
ENGINE, NUDGE = motion([(250, 40, [20, 60, -50])]), motion([(250, 0, [0.2, 0.3, 0])])
BOUNDARY = "CoordinateSystem J2000\nBEGIN SegmentBoundaryTimes\n0\n250\n600\nEND SegmentBoundaryTimes"
FILES = {
    "two rows of an ellipse": (ELLIPSE, oem(ELLIPSE, [0, 600]), 0.05),
    "two rows with J2": (COAST, oem(COAST, [0, 600]), 0.05),
    "a gap between close rows": (ELLIPSE, oem(ELLIPSE, every(1, 0, 241), every(1, 301, 600)), 0.05),
    "a hole among close rows": (COAST, oem(COAST, every(1, 0, 100) + every(1, 500, 600)), 0.05),
    "a lone row": (COAST, oem(COAST, every(60, 0, 240), [300], every(60, 360, 600)), 0.05),
    "a burn in a gap": (NUDGE, oem(NUDGE, every(60, 0, 240), every(60, 300, 600)), 0.05),
    "a reboost among rows": (REBOOST, oem(REBOOST, [0, *every(2, 240, 360), 600]), 2),
    "a burn of two rows": (ENGINE, oem(ENGINE, every(60, 0, 250), [250, 290], every(60, 290, 600)), 0.5),
    "stk": (COAST, stk(COAST, every(60, 0, 600), after="CovarianceTimePos\n0 1 0 0 1 0 1"), 0.05),
    "stk in km": (
        COAST,
        stk(COAST, [0, 600], keywords="DistanceUnit Kilometers\nCoordinateSystem Inertial", scale=1e-3),
        0.05,
    ),
    "stk's positions": (COAST, stk(COAST, every(60, 0, 600), kind="Pos"), 0.05),
    "stk's boundary": (IMPULSE, stk(IMPULSE, every(60, 0, 250), every(60, 250, 600), keywords=BOUNDARY), 0.05),
    "two rows of one time": (IMPULSE, stk(IMPULSE, every(60, 0, 250), every(60, 250, 600)), 0.05),
}


@pytest.mark.parametrize(("truth", "text", "metres"), FILES.values(), ids=FILES)
def test_it_is_the_true_orbit_with_no_warning(truth, text, metres, tmp_path):
    assert_is_flown(tmp_path, text, truth, metres)


def test_sparse_rows_under_another_bodys_gravity(tmp_path):
    def lunar(times):
        rate, angle = 1.1e-3, 1.1e-3 * np.asarray(times, float)
        turning = np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])
        return np.hstack([[3.8e8, 0, 0] + 1.84e6 * turning, np.cross([0, 0, 1.84e6 * rate], turning)])

    assert_is_flown(tmp_path, oem(lunar, every(240, 0, 2400)), lunar, 1)


def test_a_flight_never_interpolates_across_a_segments_end(tmp_path):
    """Random impulses, one on a step of the flight's own table and two within one step, from any epoch among them."""
    random = np.random.default_rng(3)
    ends = [0, 480, 611.5, 630.25, *np.sort(random.uniform(700, 2300, 4)).round(3), 2400]
    truth = motion([(at, 0, random.normal(0, 20, 3)) for at in ends[1:-1]])
    text = oem(truth, *(every(random.choice([1, 45, 200]), *pair) for pair in itertools.pairwise(ends)))
    study = from_file(tmp_path, "oem", text, {"initial.relative_to": "orbit"})
    assert study.warnings() == []
    for start in [0, 360, 480, 1800, *random.uniform(0, 1800, 4)]:
        flight = jaxacs.simulate(study.set("simulation.epoch", NOON + start))
        assert_allclose(positions(flight), truth(start + np.asarray(flight.time))[:, :3], rtol=0, atol=0.05)


def test_drawn_epochs_cross_segments_on_the_kernel_and_in_float32(tmp_path):
    last = {"indices.z": {"type": "column", "column": "orbit.z", "statistic": "max"}, "simulation.duration": 100}
    epochs = {"dispersions.simulation.epoch": {"type": "uniform", "low": NOON + 140, "high": NOON + 200}}
    changes = last | epochs | {"simulation.precision": "float32"}
    study = from_file(tmp_path, "oem", FILES["a burn of two rows"][1], changes)
    starts = NOON + np.linspace(140, 200, 8)
    rows = ({"simulation.epoch": starts}, np.zeros(8, np.uint32))
    found = Engine("kernel").map(fly_case, (Flight.of(study), np.uint32(0)), rows, 8)
    assert_allclose(found.metrics["z"], ENGINE(starts - NOON + 100)[:, 2], rtol=0, atol=2)


def test_the_slope_by_the_epoch_is_that_of_finite_differences(tmp_path):
    study = from_file(tmp_path, "oem", oem(IMPULSE, [0, 250], [250, 700], [700, 900], [2000, 2400]))

    @jax.jit
    @jax.value_and_grad
    def height(delay):
        almanac = Almanac.of(study.orbit, study.environment.replaced("field_degree", 1), NOON + delay, 600)
        return almanac.segments.interpolated(almanac.position, 255.0, almanac.segments.at(255.0))[2]

    assert_allclose([height(10.5)[0] - height(9.5)[0], IMPULSE([265])[0, 5]], height(10.0)[1], rtol=1e-6)


def test_a_gap_that_cannot_be_crossed_is_refused_only_if_it_is_flown(tmp_path):
    text = oem(ENGINE, every(60, 0, 240), every(60, 300, 900))
    assert "no states from 2026-03-01T12:04:00Z to 2026-03-01T12:05:00Z" in refusal(from_file, tmp_path, "oem", text)
    assert_is_flown(tmp_path, text, ENGINE, 0.05, {"simulation.duration": 240})
    later = from_file(tmp_path, "oem", text, {"simulation.epoch": NOON + 300})
    assert_allclose(states_of(later.orbit, 0.0, np.array([300.0]))[0], ENGINE([300])[:, :3], atol=0.01)


def test_what_would_be_flown_wrongly_is_warned_of(tmp_path):
    def slow(times):
        return COAST(times) * [1, 1, 1, 0.99, 0.99, 0.99]

    mislabelled = kvn(segment(COAST, [0, 330]), segment(COAST, [330, 900], TIME_SYSTEM="GPS"))
    for truth, text, warning in [
        (COAST, mislabelled, "line 21: this segment starts 139 km from the one before"),
        (COAST, oem(slow, every(60, 0, 600)), "its velocity and the positions around it disagree"),
        (ENGINE, oem(ENGINE, every(60, 0, 600)), "line 13: its velocity and the positions around it disagree"),
        (ENGINE, oem(ENGINE, every(2, 0, 600)), "the orbit is flown from rows up to 60 s apart, which miss this one"),
    ]:
        study = from_file(tmp_path, "oem", text)
        assert warning in study.warnings()[0]
        assert max(errors(study, truth)) > 50


def seen_in(frame, epoch=None):
    def states(times):
        at = EarthSatellite(*LOW).at(skyfield_times(NOON, np.asarray(times, float)))
        if epoch is not None:
            turn = frame.rotation_at(skyfield_times(epoch, np.zeros(1)))[..., 0]
            return np.vstack([turn @ at.position.m, turn @ at.velocity.m_per_s]).T
        position, velocity = at.frame_xyz_and_velocity(frame)
        return np.vstack([position.m, velocity.m_per_s]).T

    return states


MEAN, TRUE = framelib.mean_equator_and_equinox_of_date, framelib.true_equator_and_equinox_of_date


@pytest.mark.parametrize(
    ("frame", "in_oem", "in_stk", "epoch", "metres"),
    [
        (framelib.itrs, "ITRF-2014", "Fixed", None, 2),
        (TRUE, "TOD", "TrueOfDate", None, 0.2),
        (MEAN, "MOD", "MeanOfDate", None, 0.2),
        (TEME, "TEME", "TEMEOfDate", None, 2),
        (TRUE, "TOD", "TrueOfEpoch", NOON - 3e7, 0.2),
        (TEME, "TEME", "TEMEOfEpoch", NOON - 3e7, 2),
    ],
)
def test_each_frame_against_skyfield(frame, in_oem, in_stk, epoch, metres, tmp_path):
    states, times = seen_in(frame, epoch), every(60, 0, 600)
    keys = {"REF_FRAME": in_oem} | ({} if epoch is None else {"REF_FRAME_EPOCH": written(epoch)})
    keywords = f"CoordinateSystem {in_stk}\nCoordinateSystemEpoch {written(epoch or 0)}"
    ut1 = {"environment.ut1_offset": float(skyfield_times(NOON, np.zeros(1)).dut1[0])}
    for text in (kvn(segment(states, times, **keys)), stk(states, times, keywords=keywords)):
        assert_is_flown(tmp_path, text, seen_in(framelib.ICRS), metres, ut1)


def test_joined_oems_of_several_satellites_and_time_systems(tmp_path):
    def ahead(seconds):
        return lambda times: COAST(np.subtract(times, seconds))

    halves = [segment(ahead(18), [18, 318], TIME_SYSTEM="GPS"), segment(ahead(37), [337, 637], TIME_SYSTEM="TAI")]
    mine = [kvn((keys | {"OBJECT_NAME": "Mine"}, rows)) for keys, rows in halves]
    text = "\n".join([mine[0], kvn(segment(ELLIPSE, [0, 600], OBJECT_NAME="Other")), mine[1]])
    assert refusal(from_file, tmp_path, "oem", text).endswith("by name or number: Mine, Other")
    assert_is_flown(tmp_path, text, COAST, 0.05, {"orbit.satellite": "mine"})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Earth", "Moon", "line 6: CentralBody 'Moon' is not supported"),
        ("ICRF", "TrueOfEpoch", "line 7: CoordinateSystem 'TrueOfEpoch' is of an epoch, but none is given"),
        ("ICRF", "ICRF\nDistanceUnit Kilometers", "line 10: this state is 6,800,000 km from the Earth's centre"),
        ("ICRF", "ICRF\nDistanceUnit Seconds", "line 8: DistanceUnit 'Seconds' is not supported"),
        ("ScenarioEpoch", "#", "it has no ScenarioEpoch"),
        ("TimePosVel", "LLATimePos", "line 8: 'EphemerisLLATimePos' is not supported"),
        ("BEGIN Ephemeris", "BEGIN Attitude", "line 3: found 'BEGIN Attitude', so this is not an STK ephemeris file"),
    ],
)
def test_a_faulty_stk_ephemeris_is_refused(old, new, message, tmp_path):
    assert message in refusal(from_file, tmp_path, "oem", stk(COAST, [0, 600]).replace(old, new))


@pytest.mark.parametrize(("radius", "speed"), [(7e6, 12e3), (4e8, 3e3), (1.5e9, 900)])
def test_an_open_orbit_has_its_true_altitudes_and_no_period(radius, speed, tmp_path):
    truth = motion(start=np.array([radius, 0, 0, 0, speed, 0]))
    drag = {"disturbances.drag": {"type": "aerodynamic", "area": 1, "centre_of_pressure": [0.1, 0, 0]}}
    changes = drag | {"environment.f107": 150, "simulation.epoch": NOON + 90}
    with warnings.catch_warnings(action="error"):
        study = from_file(tmp_path, "oem", oem(truth, every(60, 0, 900)), changes)
        assert study.warnings() == []
        altitudes, conic = orbit_figures(study.orbit, study.simulation)
    shown = [float(word.replace(",", "")) for word in altitudes.split() if word[0].isdigit()]
    true = (np.linalg.norm(truth([90, 690])[:, :3], axis=1) - RADIUS) / 1e3
    assert_allclose([shown[0], shown[-1]], true, rtol=0, atol=0.5)
    assert "an open orbit" in conic and "period" not in conic
    assert study.orbit.angular_rate == pytest.approx(speed / radius)


def test_a_damaged_file_is_read_or_refused(tmp_path):
    random, refused = np.random.default_rng(0), 0
    junk = [*"\n =-:.,09e#", "nan", "1e90", "META_START", "END", "", ""]
    for text in (FILES["a lone row"][1], FILES["stk's boundary"][1]) * 40:
        start = random.integers(len(text))
        (tmp_path / "a").write_text(text[:start] + random.choice(junk) + text[start + random.choice([0, 1, 5, 90]) :])
        try:
            with warnings.catch_warnings(action="error"):
                assert np.isfinite(read(tmp_path / "a").rows).all()
        except jaxacs.InputError as error:
            refused += 1
            assert ";" in error.message
    assert refused > 30
