"""Results as an xarray `Dataset`, each array with its unit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.core.modelling.metric import SPIN_RATE

if TYPE_CHECKING:
    import xarray


class Labelled(NamedTuple):
    """`unit` is None for what is no quantity, and empty for a pure number."""

    dimensions: tuple[str, ...]
    values: Any
    unit: str | None = None


def as_dataset(arrays: Mapping[str, Labelled], coordinates: Mapping[str, Labelled], **notes: str) -> xarray.Dataset:
    try:
        import xarray
    except ImportError:
        raise InputError('needs xarray; install jaxacs with its "xarray" extra', "to_xarray") from None

    def variable(array: Labelled) -> tuple[Any, ...]:
        unit = {} if array.unit is None else {"units": array.unit.replace(SPIN_RATE, "rad/s") or "1"}
        return array.dimensions, np.asarray(array.values), unit

    variables, axes = ({name: variable(array) for name, array in group.items()} for group in (arrays, coordinates))
    return xarray.Dataset(variables, axes, notes)
