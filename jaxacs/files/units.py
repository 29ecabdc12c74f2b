"""Quantities with units, which end here: everything inside is SI."""

import functools
import math
import re
from typing import Any

from jaxacs.core.errors import InputError

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*\*?\s*(.*?)\s*", re.DOTALL)
# Names joined by products and quotients, with small powers. Nothing else reaches pint, which does arithmetic.
_POWER = r"(?:\s*(?:\*\*|\^)\s*\(?-?\d(?:\.\d+|/\d)?\)?)?"
_UNIT = re.compile(rf"(?:1?\s*/)?(?:[\s*/·⋅.(]*(?:[^\W\d]|[°%⁻])++{_POWER}(?:\){_POWER})*)+")
_SPELLINGS = {
    r"(?:sqrt\(|√\(?)(\w+)\)?": r"(\1**0.5)",
    r"\b([mµμuk]?N)m(s?)\b": lambda match: f"({match[1]}*m{'*s' if match[2] else ''})",
    r"\bAm(\^2|²|\*\*2)": "A*m**2",
    r"\brevs?\b": "revolution",
    r"\bRPM\b": "rpm",
    r"(?<=[^\W\d])[.⋅](?=[^\W\d])": "*",
    r"^/": "1/",
}


def to_si(text: str, unit: str) -> float:
    """A string such as "10 deg", as a number of `unit`."""
    match = _QUANTITY.fullmatch(text.replace("−", "-"))
    expected = f'a number, or a string such as "2 {unit}"' if unit else "a plain number"
    if not match:
        raise InputError(f"found {text!r}; give {expected}")
    if re.match(r",\d", match[2]):
        raise InputError(f"found {text!r}; write the number with a decimal point and no commas")
    try:
        return float(match[1]) * factor(match[2], unit)
    except InputError as error:
        raise InputError(f"found {text!r}, but {error.message}; give {expected}") from None


@functools.cache
def factor(given: str, unit: str) -> float:
    """How many of `unit` one `given` is."""
    if given in ("", unit):
        return 1.0
    spelled = given
    for pattern, replacement in _SPELLINGS.items():
        spelled = re.sub(pattern, replacement, spelled)
    try:
        if len(spelled) > 80 or not _UNIT.fullmatch(spelled):
            raise ValueError(given)
        found = _registry().Quantity(1.0, spelled)
    except Exception:  # pint's parser raises many kinds
        raise InputError(f"{given!r} is not a unit that is known here") from None
    wanted = _registry().Quantity(1.0, unit)
    # To pint an angle is a pure number. Here it may be left out, as in "1/s", but never added.
    has_angle, needs_angle = _angle_power(found), _angle_power(wanted)
    if (
        found.dimensionality != wanted.dimensionality
        or has_angle not in (0, needs_angle)
        or (needs_angle and found.unitless and not has_angle)
    ):
        raise InputError(f"{given!r} cannot be converted to {unit or 'a plain number'}")
    hertz = sum(power for name, power in found.unit_items() if name.endswith("hertz"))
    turns = 2 * math.pi if hertz == 1 and needs_angle == 1 and not has_angle else 1.0
    return float(found.to(wanted.units).magnitude) * turns


def _angle_power(quantity: Any) -> float:
    return dict(quantity.to_root_units().unit_items()).get("radian", 0)


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
