import numpy as np
import pandas as pd
import pytest

from jaxacs.core.errors import InputError
from jaxacs.files.telemetry import read_telemetry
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
        (lambda frame: frame.iloc[[0, 1, 3, 2]], r"line 5, column 't': found 1 s after 1\.5 s; sort"),
        (lambda frame: frame.drop(columns="wy"), "no column is named 'wy'"),
        (lambda frame: frame.filter(regex="^(q|w|t$)"), r"add torque_x.*or else x\.command"),
        (lambda frame: frame.assign(qw=3), "line 2: .*unit quaternion"),
        (lambda frame: frame.assign(wx=frame["wx"].mask(frame.index == 3)), "line 5, column 'wx'"),
    ],
)
def test_bad_telemetry_is_refused_with_its_place(read, frame, spoil, message):
    with pytest.raises(InputError, match=message):
        read(spoil(frame))
