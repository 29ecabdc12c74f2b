"""Quieting the noise on a wheel's speed where the wheel does little.

Noise on what drives a model looks like excitation that the body ignored, and so like more inertia. Most of a pass is
quiet, and would drown its manoeuvres.
"""

from typing import Any

import numpy as np

from jaxacs.studies.telemetry.series import Series

# The numbers of samples that a parabola is fitted to, from the narrowest.
_WIDTHS = (7, 11, 19)
# The coefficients of a parabola.
_TERMS = 3
# What a parabola leaves counts as noise up to this many times the noise, in root mean square.
_TOLERANCE = 1.3


def smoother(series: Series) -> Any:
    """A sparse matrix that puts each sample on the widest parabola about it which leaves nothing but noise."""
    from scipy.sparse import csr_array

    count, rows, noise = len(series), np.arange(len(series)), series.noise
    weights, columns = np.zeros((count, max(_WIDTHS))), np.tile(rows[:, None], max(_WIDTHS))
    weights[:, 0], calm = 1, np.ones(count, bool)
    for width in (width for width in _WIDTHS if width <= count):
        near = np.clip(rows - width // 2, 0, count - width)[:, None] + np.arange(width)
        powers = ((series.time[near] - series.time[:, None]) / series.period)[..., None] ** np.arange(_TERMS)[
            None, None
        ]
        fits = np.linalg.pinv(powers)
        left = series.values[near] - (powers @ fits @ series.values[near][..., None])[..., 0]
        calm &= (left**2).sum(axis=1) <= (width - _TERMS) * (_TOLERANCE * noise) ** 2
        weights[calm, :width], columns[calm, :width] = fits[calm, 0], near[calm]
    return csr_array((weights.ravel(), (rows.repeat(max(_WIDTHS)), columns.ravel())), (count, count))
