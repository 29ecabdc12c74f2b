"""The orbit and each device as they were understood, in the units of a datasheet, to be compared with one."""

import math
import re
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np

from jaxacs.core.modelling.fields import Number, Pick, declared, defaults
from jaxacs.core.modelling.forms import Choice, as_array
from jaxacs.core.modelling.metric import Display
from jaxacs.core.modelling.model import Model, find, unit_at
from jaxacs.core.numerics import Scalar
from jaxacs.core.timing.dates import written
from jaxacs.flight.controllers.filtered import Filtered
from jaxacs.flight.controllers.wrapper import Wrapper
from jaxacs.report.quantities import Unit, digits, display_unit, shown, time_unit, unit_for
from jaxacs.simulation.scenario import Scenario
from jaxacs.simulation.settings import Simulation
from jaxacs.truth.actuators.wheel import Wheel
from jaxacs.truth.appendages.slosh import Tank
from jaxacs.truth.kepler import Conic
from jaxacs.truth.orbit import EARTH_RADIUS, Orbit
from jaxacs.truth.sensors import Sensor
from jaxacs.truth.sensors.triads import Gyro

MOST_NUMBERS = 9
_THOUSANDS = re.compile(r",(?=\d)")
_DEGREES = 180 / math.pi
_ON_DATASHEETS: dict[Unit, tuple[float, str]] = {
    "rad/s**0.5": (_DEGREES * 60, "deg/√h"),
    "rad/s**1.5": (_DEGREES * 60**3, "deg/h/√h"),
    "T": (1e9, "nT"),
    "T/s**0.5": (1e9, "nT/√s"),
    "kg*m": (1e6, "g·mm"),
}
_DYNAMIC_IMBALANCE = Display(1e9, "g·mm²")
_KILOMETRES, _LONG = Display(1e-3, "km"), 1e4
_RATE_DENSITY = Display(_DEGREES, "deg/s/√Hz")
# Angles and rates below a hundredth of a degree.
_WHEN_SMALL: dict[Unit, tuple[float, str]] = {"rad": (_DEGREES * 3600, "arcsec"), "rad/s": (_DEGREES * 3600, "deg/h")}


def orbit_figures(orbit: Orbit, simulation: Simulation) -> list[str]:
    """Its size, then its orientation."""
    if orbit.oem is not None:
        return _ephemeris_figures(orbit.oem.states_flown(simulation.epoch, simulation.duration))
    source, orbit = orbit.source, orbit.mean
    names = () if source else ("raan", "arg_periapsis", "true_anomaly", "mean_anomaly")
    given = {"inclination": orbit.tilt} | {name: getattr(orbit, name) for name in names}
    angles = {name: math.degrees(angle) % 360 for name, angle in given.items() if angle is not None}
    nodes = [
        f", {name} {written(time)[11:19]}" for name in ("ltan", "ltdn") if (time := getattr(orbit, name)) is not None
    ]
    origin = f", from the {source.upper()}" if source else "".join(nodes)
    tilt = f"; its plane is inclined {360 - angles['inclination']:.4g} deg" if angles["inclination"] > 180 else ""
    return [
        f"{_altitude(orbit.perigee, orbit.apogee)}, {_period(orbit.angular_rate)}, eccentricity {orbit.eccentricity:g}",
        ", ".join(f"{name} {angle:.6g} deg" for name, angle in angles.items()) + origin + tilt,
    ]


def _ephemeris_figures(states: np.ndarray) -> list[str]:
    """The altitudes that are flown, since the conic may be open or may mean nothing, as near the Moon."""
    radii, conic = np.linalg.norm(states[:, :3], axis=1), Conic.through(states[0])
    period = _period(conic.angular_rate) if conic.eccentricity < 1 else "an open orbit"
    return [
        f"{_altitude(radii.min(), radii.max())} in this flight",
        f"at t = 0, {period}, eccentricity {np.round(conic.eccentricity, 6):.4g}, "
        f"inclination {math.degrees(conic.inclination):.6g} deg, from the ephemeris",
    ]


def _altitude(least_radius: Scalar, greatest_radius: Scalar) -> str:
    low, high = (digits((radius - EARTH_RADIUS) / 1e3) for radius in (least_radius, greatest_radius))
    return f"altitude {low if low == high else f'{low} to {high}'} km"


def _period(mean_motion: Scalar) -> str:
    return f"period {2 * math.pi / mean_motion / 60:.1f} min"


def device_figures(scenario: Scenario, path: str) -> str:
    """The numbers of the model at `path`, and any device that it names."""
    device = find(scenario, path).value
    figures = [f"{key} {figure_at(scenario, f'{path}.{key}')}" for key in declared(device) if _is_telling(device, key)]
    if isinstance(device, Sensor) and device.latency:
        figures.append(f"latency {figure_of(device.latency, 's')}")
    if isinstance(device, Wrapper):
        figures.append(f"base {device.base.type} ({device_figures(scenario, f'{path}.base')})")
    if isinstance(device, Filtered):
        figures += [f"notch ({device_figures(scenario, f'{path}.notches.{key}')})" for key in device.notches]
    if isinstance(device, Wheel) and device.max_speed is not None:
        figures.append(f"so it stores {shown(device.inertia * device.max_speed, 'N*m*s')}")
    if isinstance(device, Gyro) and device.angle_random_walk is not None:
        density = as_array(device.angle_random_walk)
        two_sided, one_sided = (figure_of(density * factor, _RATE_DENSITY) for factor in (1, math.sqrt(2)))
        figures.append(f"so its noise density is {two_sided} two-sided, or {one_sided} one-sided")
    if isinstance(device, Tank):
        slosh = device.prepared()
        place = figure_of(as_array(slosh.position), "m")
        figures.append(f"so {digits(slosh.mass)} kg at {place} sloshes at {digits(slosh.frequency / math.tau)} Hz")
    return ", ".join(figures)


def figure_at(scenario: Scenario, path: str) -> str:
    value = scenario.nominal(path)
    if isinstance(value, np.ndarray | jax.Array):
        return figure_of(value, unit_at(scenario, path), path)
    return f"({value.type})" if isinstance(value, Model) else str(value)


def figure_of(values: Any, unit: Unit, path: str = "") -> str:
    """A number or an array with its unit, which may depend on the `path` that holds it."""
    customary = customary_unit(path, unit, np.abs(values).max(initial=0))
    return f"{bracketed(values, customary)} {display_unit(customary)[1]}".rstrip()


def customary_unit(path: str, unit: Unit, size: float) -> Unit:
    """That of a datasheet, for values of up to this `size`."""
    if path.endswith(".dynamic_imbalance"):
        return _DYNAMIC_IMBALANCE
    unit = unit_for(path, unit) if isinstance(unit, str) else unit
    if unit == "s":
        return time_unit(size)
    if unit == "m" and size >= _LONG:
        return _KILOMETRES
    customary = _WHEN_SMALL if 0 < size * _DEGREES < 0.01 and unit in _WHEN_SMALL else _ON_DATASHEETS
    return Display(*customary[unit]) if unit in customary else unit


def bracketed(values: Any, unit: Unit = "", significant: int = 4) -> str:
    """A number, a list or a matrix, without its unit's name. One that is long is cut short."""
    values = np.asarray(values)
    if not values.ndim:
        return digits(values + 0.0, unit, significant)  # adding zero drops the sign of −0
    if values.ndim > 1 and values.size > MOST_NUMBERS:
        return f"[{'×'.join(map(str, values.shape))} matrix]"
    rest = [f"… ({len(values):,} in all)"] if len(values) > MOST_NUMBERS else []
    return as_list([bracketed(one, unit, significant) for one in values[:MOST_NUMBERS]] + rest)


def as_list(entries: Iterable[str]) -> str:
    """With no commas between thousands, which would pass for those between the entries."""
    return f"[{', '.join(_THOUSANDS.sub('', entry) for entry in entries)}]"


def _is_telling(device: Model, key: str) -> bool:
    """Not if it is left at a default of zero, or is a pure number that is left at any default."""
    field, value, default = declared(device)[key], getattr(device, key), defaults(device).get(key)
    if value is None or not isinstance(field, Number | Pick):
        return False
    if isinstance(value, Model | Choice) or default is None or isinstance(default, Model):
        return True
    is_default = np.array_equal(as_array(value), as_array(field.convert(default)))
    return not is_default or (bool(field.unit) and as_array(value).any())
