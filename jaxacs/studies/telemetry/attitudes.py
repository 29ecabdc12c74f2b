"""Recorded attitudes, at any times."""

from collections.abc import Sequence

import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.core.geometry.rotations import rotation_from_wxyz, wxyz_from_rotation
from jaxacs.studies.telemetry import ATTITUDE, Recorded

_LENGTH_TOLERANCE = 0.05


def attitudes_at(found: Recorded, times: np.ndarray, names: Sequence[str] = ATTITUDE) -> np.ndarray:
    """Quaternions by the shortest turn between rows. A few rows that hold no unit quaternion are passed over."""
    from scipy.spatial.transform import Slerp

    rows, place = found[names[0]].time, f"telemetry.{found[names[0]].source}"
    # A part that is missing from a row cannot be filled in, since the quaternion's sign may flip there.
    rows = rows[np.all([found[name].covers(rows) for name in names], axis=0)]
    quaternions = np.stack([found[name].at(rows) for name in names], axis=1)
    sound = abs(np.linalg.norm(quaternions, axis=1) - 1) <= _LENGTH_TOLERANCE
    if len(rows) < 2:
        raise InputError(f"no rows give all of {', '.join(names)}; export them at the same times", place)
    if sound.mean() < 0.8:
        found_here = f"{names[0]} to {names[-1]} are no unit quaternion in {1 - sound.mean():.0%} of the rows"
        raise InputError(f"{found_here}; correct them, or `columns`", place)
    rows, quaternions, times = rows[sound], quaternions[sound], np.clip(times, rows[sound][0], rows[sound][-1])
    between = wxyz_from_rotation(Slerp(rows, rotation_from_wxyz(quaternions))(times))
    # With the sign that was recorded, which a network that reads the quaternion would tell from the other.
    latest = quaternions[np.searchsorted(rows, times, side="right") - 1]
    return between * np.copysign(1, np.sum(between * latest, axis=1, keepdims=True))
