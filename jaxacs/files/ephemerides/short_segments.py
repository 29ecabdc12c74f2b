"""More rows for a segment of two or three attitudes, through which a cubic spline would be a chord or a parabola."""

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial.transform import Rotation

from jaxacs.core.geometry.rotations import rotation_from_wxyz, wxyz_from_rotation
from jaxacs.files.ephemerides import EphemerisSegment

# Half a turn in so many parts is followed to about an arcsecond.
_PARTS = 32
_LEAST_SECONDS = 1e-3


def filled_in(segment: EphemerisSegment) -> EphemerisSegment:
    """The rotation vector from each row to the next is a cubic, with the file's rates or else those of the rows."""
    times, intervals = segment.times, np.diff(segment.times)
    # A corner between two steady turns is left for the warning about linear interpolation to find.
    if not (len(times) == 2 or (len(times) == 3 and not segment.linear)) or intervals.min() < _LEAST_SECONDS:
        return segment
    attitudes = rotation_from_wxyz(segment.quaternions)
    turns = (attitudes[:-1].inv() * attitudes[1:]).as_rotvec()
    rates = segment.rates
    if rates is None or np.linalg.norm(rates, axis=1).max() * intervals.max() > np.pi:
        order = 1 if len(times) == 2 else 2
        rates = np.gradient(np.cumsum([np.zeros(3), *turns], axis=0), times, axis=0, edge_order=order)
    all_times, quaternions = [], []
    for row, turn in enumerate(turns):
        slopes = [rates[row], _slope(turn, rates[row + 1])]
        between = np.linspace(times[row], times[row + 1], _PARTS, endpoint=False)
        vectors = CubicHermiteSpline(times[row : row + 2], [np.zeros(3), turn], slopes)(between)
        all_times.append(between)
        quaternions.append(wxyz_from_rotation(attitudes[row] * Rotation.from_rotvec(vectors)))
    return segment._replace(
        times=np.concatenate([*all_times, times[-1:]]),
        quaternions=np.concatenate([*quaternions, segment.quaternions[-1:]]),
        lines=[*np.repeat(segment.lines[:-1], _PARTS).tolist(), segment.lines[-1]],
        linear=False,
    )


def _slope(turn: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """Of a rotation vector, for a rate in body axes: Bortz's equation."""
    angle = max(float(np.linalg.norm(turn)), 1e-4)
    across = np.cross(turn, rate)
    return rate + across / 2 + (1 - angle / 2 / np.tan(angle / 2)) / angle**2 * np.cross(turn, across)
