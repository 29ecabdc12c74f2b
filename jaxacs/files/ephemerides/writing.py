"""A flown attitude, for other tools. The scenario's inertial frame is written as J2000's."""

import datetime
import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from jaxacs.files.text import atomically
from jaxacs.files.time import dates


def write_aem(path: Path, name: str, epoch: str, times: np.ndarray, quaternions: np.ndarray) -> None:
    """Version 1.0 in keyword-value notation, which every reader of AEMs takes. `epoch` is the UTC date of t = 0."""
    start, stop = _stamps(epoch, times[[0, -1]])
    header = {"CCSDS_AEM_VERS": "1.0", "CREATION_DATE": f"{datetime.datetime.now(datetime.UTC):%Y-%m-%dT%H:%M:%S}"}
    metadata = {
        "OBJECT_NAME": re.sub(r"[^ -~]", "_", name)[:200],
        "OBJECT_ID": "UNKNOWN",
        "CENTER_NAME": "EARTH",
        "REF_FRAME_A": "EME2000",
        "REF_FRAME_B": "SC_BODY_1",
        "ATTITUDE_DIR": "A2B",
        "TIME_SYSTEM": "UTC",
        "START_TIME": start,
        "STOP_TIME": stop,
        "ATTITUDE_TYPE": "QUATERNION",
        "QUATERNION_TYPE": "LAST",
    }
    above = [*_pairs(header), "ORIGINATOR = JAXACS", "", "META_START", *_pairs(metadata), "META_STOP", "", "DATA_START"]
    _write(path, above, _rows(_stamps(epoch, times), quaternions), ["DATA_STOP"])


def write_stk(path: Path, name: str, epoch: str, times: np.ndarray, quaternions: np.ndarray) -> None:
    """`epoch` is the UTC date of t = 0."""
    day, clock = next(dates.calendar(epoch, np.zeros(1)))
    above = [
        "stk.v.11.0",
        f"# {name}".encode("ascii", "replace").decode(),
        "BEGIN Attitude",
        f"NumberOfAttitudePoints {len(times)}",
        f"ScenarioEpoch {day.day} {dates.MONTHS[day.month - 1]} {day.year:04} {clock}",
        "CentralBody Earth",
        "CoordinateAxes J2000",
        "AttitudeTimeQuaternions",
    ]
    _write(path, above, _rows((f"{time:.9f}" for time in times), quaternions), ["END Attitude"])


def _stamps(epoch: str, times: np.ndarray) -> Iterator[str]:
    return (f"{day.isoformat()}T{clock}" for day, clock in dates.calendar(epoch, times))


def _pairs(keywords: dict[str, str]) -> list[str]:
    return [f"{key} = {value}" for key, value in keywords.items()]


def _rows(times: Iterable[str], quaternions: np.ndarray) -> Iterator[str]:
    """Scalar last, in the 16 digits that the standard allows."""
    for time, (w, x, y, z) in zip(times, quaternions, strict=True):
        yield f"{time} {x:.15f} {y:.15f} {z:.15f} {w:.15f}"


def _write(path: Path, *parts: Iterable[str]) -> None:
    with atomically(path) as temporary, temporary.open("w", encoding="ascii") as file:
        file.writelines(f"{line}\n" for line in itertools.chain(*parts))
