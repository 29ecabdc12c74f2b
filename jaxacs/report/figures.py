"""The orbit and each device as they were understood, in the units of a datasheet, to be compared with one."""

import math

import numpy as np

from jaxacs.core.modelling.fields import Number, declared, defaults
from jaxacs.core.modelling.forms import as_array
from jaxacs.core.modelling.metric import Display
from jaxacs.core.modelling.model import Model
from jaxacs.core.numerics import Scalar
from jaxacs.core.timing.dates import written
from jaxacs.report.quantities import Unit, digits, display_unit, shown, unit_for
from jaxacs.simulation.settings import Simulation
from jaxacs.truth.actuators.wheel import Wheel
from jaxacs.truth.appendages.slosh import Tank
from jaxacs.truth.kepler import Conic
from jaxacs.truth.orbit import EARTH_RADIUS, Orbit
from jaxacs.truth.sensors.triads import Gyro

_DEGREES = 180 / math.pi
_ON_DATASHEETS: dict[Unit, tuple[float, str]] = {
    "rad/s**0.5": (_DEGREES * 60, "deg/√h"),
    "rad/s**1.5": (_DEGREES * 60**3, "deg/h/√h"),
    "T": (1e9, "nT"),
    "T/s**0.5": (1e9, "nT/√s"),
    "kg*m": (1e6, "g·mm"),
    "dynamic_imbalance": (1e9, "g·mm²"),
}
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


def device_figures(device: Model) -> str:
    """The numbers that have a unit, but for those left at a default of zero."""
    figures = []
    for name, field in declared(device).items():
        value = getattr(device, name)
        if (
            isinstance(field, Number)
            and isinstance(field.unit, str)
            and field.unit
            and not isinstance(value, Model | None)
        ):
            values = as_array(value)
            if values.size <= 3 and (values.any() or name not in defaults(device)):
                unit = unit_for(name, field.unit)
                figures.append(f"{name} {_figure(values, name if name == 'dynamic_imbalance' else unit)}")
    if isinstance(device, Wheel) and device.max_speed is not None:
        figures.append(f"so it stores {shown(device.inertia * device.max_speed, 'N*m*s')}")
    if isinstance(device, Gyro) and device.angle_random_walk is not None:
        density = as_array(device.angle_random_walk)
        two_sided, one_sided = (_figure(density * factor, _RATE_DENSITY) for factor in (1, math.sqrt(2)))
        figures.append(f"so its noise density is {two_sided} two-sided, or {one_sided} one-sided")
    if isinstance(device, Tank):
        slosh = device.prepared()
        place = _figure(as_array(slosh.position), "m")
        figures.append(f"so {digits(slosh.mass)} kg at {place} sloshes at {digits(slosh.frequency / math.tau)} Hz")
    return ", ".join(figures)


def _figure(values: np.ndarray, unit: Unit) -> str:
    customary = _WHEN_SMALL if abs(values).max() * _DEGREES < 0.01 and unit in _WHEN_SMALL else _ON_DATASHEETS
    scale, name = customary.get(unit) or display_unit(unit)
    numbers = ", ".join(digits(value * scale) for value in values.ravel())
    return f"[{numbers}] {name}" if values.ndim else f"{numbers} {name}"
