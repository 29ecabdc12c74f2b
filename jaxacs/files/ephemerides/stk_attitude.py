"""STK's attitude file, `.a`. Its attitudes turn the `CoordinateAxes` into the body's."""

import numpy as np

from jaxacs.core.errors import shown
from jaxacs.core.geometry.rotations import wxyz_from_rotation
from jaxacs.files.ephemerides import (
    INERTIAL_FRAMES,
    Entry,
    EphemerisSegment,
    at_line,
    axes_of,
    from_euler,
    numbers_of,
    warn_of_sparse_rows,
)
from jaxacs.files.ephemerides.stk import parse_stk

_PREFIX = "AttitudeTime"
# How many values give the attitude, and how many rates follow them.
_FORMATS = {
    "Quaternions": (4, 0),
    "QuatScalarFirst": (4, 0),
    "QuatAngVels": (4, 3),
    "EulerAngles": (3, 0),
    "EulerAnglesAndRates": (3, 3),
    "YPRAngles": (3, 0),
    "YPRAnglesAndRates": (3, 3),
    "DCM": (9, 0),
    "DCMAngVels": (9, 3),
}
_KEYWORDS = "coordinateaxes(epoch)?|sequence|attitudedeviations|initial(quaternion|eulerangle|yprangle)"


def read_stk_attitude(text: str, epoch: float | None) -> list[EphemerisSegment]:
    file = parse_stk(text, "Attitude", [_PREFIX + kind for kind in _FORMATS], _KEYWORDS)
    keywords, kind, lines = file.keywords, file.format.removeprefix(_PREFIX), file.lines
    _require_inertial(keywords)
    width, rate_width = _FORMATS[kind]
    values, times = numbers_of(file.rows, width + rate_width, file.format), file.times(epoch)
    warn_of_sparse_rows(times, np.linalg.norm(values[:, width:], axis=1), lines)
    order = keywords.get("interpolationorder") or keywords.get("interpolationsamplesm1", Entry(0, "1"))
    linear = order.value == "1" and keywords.get("interpolationmethod", Entry(0, "")).value.lower() != "hermite"
    quaternions = _quaternions(kind, values[:, :width], keywords, lines)
    rates = np.radians(values[:, width:]) if kind.endswith("AngVels") else None
    segments = []
    for rows in file.segments():
        # A boundary's row ends one segment and begins the next, unless it is written for each.
        if rows.stop < len(times) and times[rows.stop] > times[rows.stop - 1]:
            rows = slice(rows.start, rows.stop + 1)
        own_rates = None if rates is None else rates[rows]
        segments.append(EphemerisSegment(times[rows], quaternions[rows], lines[rows], linear=linear, rates=own_rates))
    return segments


def _require_inertial(keywords: dict[str, Entry]) -> None:
    line, axes = keywords.get("coordinateaxes", Entry(0, "Inertial"))
    if axes.lower() == "inertial":
        line, body = keywords.get("centralbody", Entry(0, "Earth"))
        if body.lower() != "earth":
            raise at_line(line, f"the inertial axes of {shown(body)} are not supported; export it in ICRF or J2000")
    elif axes.upper() not in INERTIAL_FRAMES:
        raise at_line(line, f"CoordinateAxes {shown(axes)} is not supported; export it in ICRF or J2000")


def _quaternions(kind: str, values: np.ndarray, keywords: dict[str, Entry], lines: list[int]) -> np.ndarray:
    if kind.startswith("Quat"):
        return np.roll(values, int(kind != "QuatScalarFirst"), axis=1)
    if kind.startswith("Euler"):
        return from_euler(axes_of(keywords.get("sequence", Entry(0, "313")), "Sequence"), values)
    if kind.startswith("YPR"):
        sequence = keywords.get("sequence", Entry(0, "321"))
        if len(set(axes := axes_of(sequence, "Sequence"))) < 3:
            raise at_line(
                sequence.line, f"found Sequence {sequence.value}; yaw, pitch and roll take three different axes"
            )
        # STK turns these about the fixed axes, which is to turn about the moving ones in the opposite order.
        return from_euler(axes[::-1], values[:, ::-1][:, axes[::-1]])
    return _from_matrices(values.reshape(-1, 3, 3), lines)


def _from_matrices(to_body: np.ndarray, lines: list[int]) -> np.ndarray:
    from scipy.spatial.transform import Rotation

    to_inertial = to_body.swapaxes(1, 2)
    wrong = (abs(to_inertial @ to_body - np.eye(3)).max(axis=(1, 2)) > 0.01) | (np.linalg.det(to_body) < 0)
    if wrong.any():
        raise at_line(lines[wrong.argmax()], "this matrix is not a rotation; give orthonormal, right-handed rows")
    return wxyz_from_rotation(Rotation.from_matrix(to_inertial))
