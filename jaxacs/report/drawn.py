"""The range of what a campaign drew at one path, over all its cases."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxacs.studies.results import Results, as_numpy

ANGLE, MOMENTS, MAGNITUDE, ELEMENTS = "angle", "principal moments", "magnitude", "elements"


class DrawnRange(NamedTuple):
    """The least and the greatest of each number that the `measure` gives."""

    measure: str
    low: np.ndarray
    high: np.ndarray


def drawn_range(results: Results, path: str) -> DrawnRange | Counter[str]:
    """Of names, how often each was drawn."""
    measure, measured = _measure(results.summary["draws"][path])
    counts, ends = Counter[str](), []
    for values in _draws(results, path):
        if values.dtype.kind == "f":
            values = measured(values)
            ends += [values.min(axis=0), values.max(axis=0)]
        else:
            counts.update(values.tolist())
    return counts or DrawnRange(measure, *np.sort(ends, axis=0)[[0, -1]])


def principal_moments(inertias: np.ndarray) -> np.ndarray:
    """In rising order, from rows of nine elements or of three moments."""
    return np.linalg.eigvalsh(inertias.reshape(-1, 3, 3)) if inertias.shape[1] == 9 else np.sort(inertias)


def _draws(results: Results, path: str) -> Iterator[np.ndarray]:
    return (as_numpy(batch[path]) for batch in results.batches([path], results.controllers[0]))


def _measure(draw: Mapping[str, Any]) -> tuple[str, Callable[[np.ndarray], np.ndarray]]:
    """The range of an attitude's or a direction's elements would say little."""
    form, distribution = draw.get("form"), draw.get("distribution") or {}
    centre = distribution.get("about", draw.get("nominal"))
    if form == "inertia":
        return MOMENTS, principal_moments
    if form == "direction" and centre:
        return ANGLE, lambda rows: _angles(rows, np.array(centre))
    if form == "quaternion" and centre:
        return ANGLE, lambda rows: 2 * np.minimum(_angles(rows, np.array(centre)), _angles(-rows, np.array(centre)))
    if distribution.get("type") == "random_direction":
        return MAGNITUDE, lambda rows: np.linalg.norm(rows, axis=1)
    return ELEMENTS, lambda rows: rows


def _angles(rows: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Between unit vectors. An arccosine would lose the small ones."""
    return 2 * np.arctan2(np.linalg.norm(rows - centre, axis=1), np.linalg.norm(rows + centre, axis=1))
