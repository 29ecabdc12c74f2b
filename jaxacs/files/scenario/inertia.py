"""An inertia as CAD tools print it: by name, with one unit, either sign of the products, and rounded."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxacs.core.errors import InputError, located, shown, unknown
from jaxacs.core.modelling.annotations import as_choice
from jaxacs.core.modelling.forms import INERTIA, as_array
from jaxacs.files.input_warnings import add_warning
from jaxacs.files.scenario.toml import Typed
from jaxacs.files.units import factor, numbers, split_quantity

_UNIT = "kg*m**2"
_ELEMENT = re.compile(r"[ijlp]?_?([xyz])([xyz])", re.I)
_KEYS = ("xx", "yy", "zz", "xy", "xz", "yz", "unit", "products")
_SIGNS = {"positive": -1, "negative": 1}
_SIGN_HELP = (
    'give "positive" if xy is +∫xy dm, as SolidWorks prints it by default, or "negative" if it is the tensor\'s own '
    "entry, −∫xy dm"
)
# Whole numbers such as [1, 1, 3] are exact more often than they are rounded, so rounding has this limit.
_MOST_ROUNDING = 0.005
# The models themselves admit errors of this share.
_NEGLIGIBLE = 1e-6


def is_by_name(raw: Any) -> bool:
    return isinstance(raw, Mapping) and any(map(_ELEMENT.fullmatch, raw))


def read_inertia(raw: Any, unphysical: bool) -> np.ndarray:
    """The tensor, made symmetric and, unless it may be `unphysical`, possible, as far as its rounding allows."""
    if isinstance(raw, Mapping):
        tensor, rounding = _by_name(raw)
    else:
        tensor = as_array(numbers(raw, _UNIT))
        INERTIA.require_shape(tensor.shape)
        rounding = as_array(_rounding(raw, 1))
    if not abs(tensor).max() < 1e100:
        return tensor
    if tensor.ndim == 1:
        tensor, rounding = np.diag(tensor), np.diag(rounding)
    rounding = np.minimum(rounding, _MOST_ROUNDING * abs(tensor).max())
    # A tool prints both halves alike, so a coarser number has only lost its trailing zeros.
    rounding = np.minimum(rounding, rounding.T)
    asymmetry, noise = abs(tensor - tensor.T), _NEGLIGIBLE * abs(tensor).max()
    if (asymmetry > np.maximum(2 * rounding * (1 + 1e-9), noise)).any():
        return tensor
    if asymmetry.max() > noise:
        add_warning(
            f"its halves differ by {asymmetry.max():.3g} kg·m², within the rounding of its digits; their mean is used"
        )
    tensor = (tensor + tensor.T) / 2
    return tensor if unphysical else _within_triangle(tensor, rounding)


def _within_triangle(tensor: np.ndarray, rounding: np.ndarray) -> np.ndarray:
    moments, axes = np.linalg.eigh(tensor)
    excess = moments[2] - moments[1] - moments[0]
    gradient = 2 * np.outer(axes[:, 2], axes[:, 2]) - np.eye(3)
    if moments[0] <= 0 or not 2 * _NEGLIGIBLE * moments.sum() <= excess <= np.sum(abs(gradient) * rounding):
        return tensor
    add_warning(
        f"its largest principal moment exceeds the sum of the other two by {excess:.3g} kg·m², within the rounding of "
        "its digits; the nearest flat plate is used"
    )
    return tensor - gradient * excess / 3


def _by_name(table: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    given = dict(table)
    unit, products = given.pop("unit", ""), given.pop("products", None)
    with located("unit"):
        if not isinstance(unit, str):
            raise InputError(f'found {shown(unit)}; give a unit in quotes, such as "g*mm^2"')
        scale = factor(unit.strip(), _UNIT)
    elements: dict[tuple[int, ...], tuple[float, float]] = {}
    for key, raw in given.items():
        if not (match := _ELEMENT.fullmatch(key)):
            raise unknown("key", key, _KEYS, key)
        with located(key):
            place = tuple("xyz".index(axis.lower()) for axis in match.groups())
            if place in elements or isinstance(raw, list):
                raise InputError("give each element once, as one number")
            value = float(as_array(numbers(raw, _UNIT))) * (1 if _own_unit(raw) else scale)
            elements[place] = value, _rounding(raw, scale)
    for axis in range(3):
        if (axis, axis) not in elements:
            raise InputError("is missing; add it", _KEYS[axis])
    mirrored = {place[::-1]: element for place, element in elements.items()} | elements
    tensor, rounding = np.array([[mirrored.get((i, j), (0.0, 0.0)) for j in range(3)] for i in range(3)]).T
    sign = _sign(products, needed=bool(tensor[~np.eye(3, dtype=bool)].any()))
    return np.where(np.eye(3), tensor, sign * tensor + 0.0).T, rounding.T


def _sign(products: Any, needed: bool) -> int:
    if products is None and not needed:
        return 1
    choice = as_choice(products, _SIGNS)
    if not isinstance(choice, str) or choice not in _SIGNS:
        found = "is missing, and tools differ in it" if products is None else f"found {shown(products)}"
        raise InputError(f"{found}; {_SIGN_HELP}", "products")
    return _SIGNS[choice]


def _rounding(raw: Any, scale: float) -> Any:
    """Half a unit of the last digit of each number, in kg·m². A bare number is in units of `scale`."""
    if isinstance(raw, list):
        return [_rounding(item, scale) for item in raw]
    number, unit = _parts(raw)
    digits, _, exponent = number.partition("e")
    whole, _, decimals = digits.partition(".")
    if float(digits) == 0 and len(decimals) < 2:
        return 0.0
    # A whole number's trailing zeros may only hold places.
    last_place = -len(decimals) if decimals else len(whole) - len(whole.rstrip("0"))
    return 0.5 * 10.0 ** min(last_place + float(exponent), 100) * (factor(unit, _UNIT) if unit else scale)


def _own_unit(raw: Any) -> str:
    return _parts(raw)[1]


def _parts(raw: Any) -> tuple[str, str]:
    return split_quantity(raw.text.replace("_", "") if isinstance(raw, Typed) else str(raw)) or ("0e0", "")
