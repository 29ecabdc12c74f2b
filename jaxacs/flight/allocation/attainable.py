"""How much torque a set of actuators can give about its weakest axis. This runs on the host."""

import numpy as np

UNLIMITED = 1e30
"""Stands for an infinite limit, which a share of zero must be able to cancel."""
_PARALLEL = 1e-6


def attainable_radius(effects: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The radius of the largest ball about zero within Σ effects[i]·[low[i], high[i]]; zero if there is none.

    `low` and `high` may have a leading axis of cases. Where low > high, the output is somewhere between the two
    and not ours to choose, so the worst is taken. Each face of the set is parallel to two of the effects, so the
    nearest is found among the normals of all pairs.
    """
    if len(effects) < 3 or np.linalg.matrix_rank(effects, rtol=_PARALLEL) < 3:
        return np.zeros(np.shape(low)[:-1])
    lengths = np.linalg.norm(effects, axis=1)
    normals = np.cross(effects[:, None], effects[None]).reshape(-1, 3)
    sizes = np.linalg.norm(normals, axis=1)
    proper = sizes > _PARALLEL * np.outer(lengths, lengths).ravel()
    along = effects @ (normals[proper] / sizes[proper, None]).T
    along[abs(along) < 1e-9 * lengths[:, None]] = 0
    low, high = (np.clip(limit, -UNLIMITED, UNLIMITED) for limit in (low, high))
    radius = (high @ np.maximum(along, 0) + low @ np.minimum(along, 0)).min(axis=-1)
    return np.where(radius > UNLIMITED**0.5, np.inf, np.where(radius > 0, radius, 0))
