import jax
import numpy as np
import pandas as pd
import pytest

from jaxacs.core.errors import InputError
from jaxacs.files.readers.recordings import read_telemetry
from jaxacs.studies.telemetry.recordings import recordings_of
from tests.support import scenario


@pytest.fixture
def frame():
    values = np.random.default_rng(0).normal(size=(12, 10))
    values[:, :4] /= np.linalg.norm(values[:, :4], axis=1, keepdims=True)
    names = ["qw", "qx", "qy", "qz", "wx", "wy", "wz", "torque_x", "torque_y", "torque_z"]
    return pd.DataFrame(values, columns=names).assign(t=0.5 * np.arange(12))


@pytest.fixture
def read(tmp_path):
    def written(frame, **options):
        frame.to_csv(tmp_path / "log.csv", index=False, **options)
        return read_telemetry(tmp_path / "log.csv", scenario())

    return written


def test_a_spreadsheets_file_in_other_units_reads_as_the_clean_one(read, frame):
    [clean] = read(frame)
    degrees = {f"W{axis} (deg/s)": np.degrees(frame[f"w{axis}"]) for axis in "xyz"}
    messy = frame.drop(columns=["wx", "wy", "wz", "t"]).assign(**degrees, **{"Time [ms]": 1e6 + 1000 * frame["t"]})
    [same] = read(messy.assign(note="fine"), sep=";", decimal=",", encoding="utf-16", lineterminator="\r\n")
    for first, second in zip(clean[:4], same[:4], strict=True):
        np.testing.assert_allclose(first, second, atol=1e-12)


def test_commands_become_torque_on_the_nominal_vehicle(read, frame):
    [recording] = read(frame.rename(columns={f"torque_{axis}": f"{axis}.command" for axis in "xyz"}))
    np.testing.assert_allclose(recording.torque, frame[["torque_x", "torque_y", "torque_z"]])


def test_gaps_and_runs_part_the_recording(read, frame):
    two = pd.concat([frame.drop(index=[4, 5]).assign(run="a"), frame.assign(run="b")])
    assert [len(recording.time) for recording in read(two)] == [4, 6, 12]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda frame: frame.iloc[:4], "found wx at only 4 different times"),
        (lambda frame: frame.drop(columns="wy"), "no file gives wy"),
        (lambda frame: frame.filter(regex="^(q|w|t$)"), r"no file gives x\.command; add it, or torque_x"),
        (lambda frame: frame.assign(qw=3), "qw to qz are no unit quaternion"),
        (lambda frame: frame.filter(regex="^[tw]"), "it has no attitude"),
        (lambda frame: frame.assign(wx=[0, 0, 0, "high", *[0] * 8]), "line 5, column 'wx'"),
        (lambda frame: frame.assign(run=range(12)), "column 'run': it changes every few rows"),
        (lambda frame: pd.concat([frame.assign(wx=0), frame.assign(wx=1)]), r"its times go back from 5\.5 s to 0 s"),
    ],
)
def test_bad_telemetry_is_refused_with_its_place(read, frame, spoil, message):
    with pytest.raises(InputError, match=rf"^[^:]*log\.csv: {message}"):
        read(spoil(frame))


def blank(column, *rows):
    return lambda frame: frame.assign(**{column: frame[column].mask(frame.index.isin(rows))})


@pytest.mark.parametrize(
    ("spoil", "missing", "lengths"),
    [
        (blank("wx", 3), "NaN", [12]),
        (blank("wx", 3, 4, 5), "", [3, 1, 1, 1, 6]),
        (blank("qy", 3), "#N/A", [12]),
        (blank("torque_y", 3), "-nan", [3, 1, 8]),
        (lambda frame: frame.iloc[::-1], "", [12]),
        (lambda frame: pd.concat([frame, frame]), "", [12]),
        (lambda frame: pd.concat([frame.assign(run="a"), frame.assign(run="b")]), "", [12, 12]),
    ],
)
def test_a_file_gives_the_same_recordings_whether_or_not_the_scenario_names_it(
    read, frame, tmp_path, spoil, lengths, missing
):
    alone = read(spoil(frame), na_rep=missing)
    named, _ = recordings_of(scenario(changes={"telemetry.log.file": tmp_path / "log.csv"}))
    assert [len(recording.time) for recording in alone] == lengths
    jax.tree.map(np.testing.assert_array_equal, alone, named)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(alone))


def test_a_clean_file_is_read_as_it_stands_with_the_signs_of_its_quaternions(read, frame):
    [recording] = read(frame)
    np.testing.assert_allclose(np.hstack(recording[1:4]), frame.drop(columns="t"), atol=1e-14)


def test_a_controller_is_shown_the_tachometers_reading(frame, tmp_path):
    frame.assign(**{"x.speed": 1.0, "x.measured_speed": 2.0}).to_csv(tmp_path / "log.csv")
    wheel = {"type": "wheel", "axis": [1, 0, 0], "inertia": 0.01}
    study = scenario(changes={"actuators.x": wheel, "telemetry.log.file": tmp_path / "log.csv"})
    for [recording] in (read_telemetry(tmp_path / "log.csv", study), recordings_of(study)[0]):
        np.testing.assert_allclose(recording.wheel_speeds["x"], 2)
