"""Numbers for people: angles in degrees, four digits. Files keep SI and every digit."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxacs.core.modelling.fields import GAIN
from jaxacs.core.modelling.metric import SPIN_RATE, Display
from jaxacs.core.timing.dates import DATE, TIME_OF_DAY, written

Unit = Display | str
HERTZ = Display(1 / math.tau, "Hz")
PERCENT = Display(100, "%")

_CUSTOMARY = {"rad": (180 / math.pi, "deg"), "rad/s": (180 / math.pi, "deg/s"), SPIN_RATE: (30 / math.pi, "rpm")}
_CUSTOMARY |= {DATE: (1.0, "UTC"), TIME_OF_DAY: (1 / 3600, "h"), GAIN: (1.0, "×")}


# What rad/s measures, by the key that holds it, where that is no rate of the body.
_RATES: dict[str, Unit] = dict.fromkeys(("frequency", "frequencies", "dither_frequency", "width", "roll_off"), HERTZ)
_RATES |= dict.fromkeys(("max_speed", "initial_speed", "tachometer_noise", "tachometer_resolution"), SPIN_RATE)


def display_unit(unit: Unit) -> tuple[float, str]:
    """The factor from SI to the unit that people are shown, and that unit's name."""
    return unit if isinstance(unit, Display) else _CUSTOMARY.get(unit) or (1.0, typeset(unit))


def unit_for(path: str, unit: str) -> Unit:
    """What the scenario's value at `path` is shown in: a frequency in Hz, and a wheel's speed in rpm."""
    return _RATES.get(path.rpartition(".")[2].partition("[")[0], unit) if unit == "rad/s" else unit


def time_unit(duration: float) -> Display:
    """The unit that suits a flight of this length."""
    longer = (Display(1 / 86400, "d"), 3), (Display(1 / 3600, "h"), 3), (Display(1 / 60, "min"), 10)
    return next((unit for unit, least in longer if duration * unit.scale >= least), Display(1, "s"))


def angle_unit(size: float) -> Unit:
    """The unit that suits angles of up to this size."""
    return Display(3600 * 180 / math.pi, "arcsec") if size < math.radians(0.1) else "rad"


def exactly(value: float, unit: Unit) -> str:
    """With all the digits that a person would have typed."""
    scale, name = display_unit(unit)
    if unit == GAIN and value > 0:  # whichever of the two was typed is short
        return f"{value:.4g} {name} ({20 * math.log10(value):.4g} dB)"
    return f"{value * scale:.10g} {name}".rstrip()


def typeset(unit: str) -> str:
    return unit.replace("**2", "²").replace("**3", "³").replace("**", "^").replace("*", "·")


def labelled(name: str, unit: Unit) -> str:
    return f"{name} ({display_unit(unit)[1]})" if unit else name


def digits(value: Any, unit: Unit = "", significant: int = 4) -> str:
    """An SI value in its display unit, without that unit's name."""
    if value is None or math.isnan(value):
        return "–"
    if unit == DATE:
        return written(value).removesuffix("Z")
    if math.isinf(scaled := float(value) * display_unit(unit)[0]):
        return "∞" if scaled > 0 else "-∞"
    return f"{scaled:,.0f}" if 10 ** (significant - 1) <= abs(scaled) < 1e7 else f"{scaled:,.{significant}g}"


def shown(value: Any, unit: Unit) -> str:
    return f"{digits(value, unit)} {display_unit(unit)[1]}".rstrip()


def listed(value: Any, unit: Unit = "", most: int = 4) -> str:
    """A name, a number or an array, in its display unit, short enough for a table."""
    if value is None or isinstance(value, str):
        return value or "–"
    if unit == DATE:
        return digits(value, unit)
    if np.shape(value) == (3, 3):
        return f"diagonal {listed(np.diagonal(value), unit)}"
    numbers = [f"{number * display_unit(unit)[0]:.4g}" for number in np.ravel(value)]
    return ", ".join(numbers) if len(numbers) <= most else f"{', '.join(numbers[:3])}, … ({len(numbers)} in all)"


def statistic(values: Mapping[str, Any], key: str, unit: Unit) -> str:
    """One of a metric's statistics from summary.json, where null is infinite unless no case had a value."""
    diverged = values.get("diverged", 0)
    if key in ("mean", "std") and values[key] is not None:
        return digits(values[key], unit) + ("*" if left_out_of_mean(values) else "")
    if values[key] is None and key != "std" and (diverged or values["count"] > values["finite"]):
        return "diverged" if diverged else "∞"
    return digits(values[key], unit)


def left_out_of_mean(values: Mapping[str, Any]) -> int:
    """How many of a metric's cases are infinite, or diverged."""
    return values["count"] - values["finite"] + values.get("diverged", 0)
