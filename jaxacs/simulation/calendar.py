"""The dates that a scenario may fly on: making its orbit ready for them, and checking that its models hold then."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TypeVar

from jaxacs.core.errors import InputError, located
from jaxacs.core.modelling.fields import defaults
from jaxacs.core.modelling.model import assign, walk
from jaxacs.core.numerics import is_concrete
from jaxacs.core.timing.dates import ADD_EPOCH, DAY, new_year, written
from jaxacs.simulation.description import EPOCH, Description
from jaxacs.simulation.settings import Simulation
from jaxacs.truth.environment import Environment
from jaxacs.truth.orbit import Orbit
from jaxacs.truth.sky.almanac import Almanac
from jaxacs.truth.sky.geomagnetism import LAST_DATE
from jaxacs.truth.sky.tracks import REACH, ElementSet, SegmentedTrack

S = TypeVar("S", bound="Description")
FIRST_YEAR, LAST_YEAR = 1970, 2100
# The longest flight that has an epoch.
MAX_DAYS = 400
# A TLE farther than this from the flight is refused.
MAX_TLE_DAYS = 730
# One farther than this gets a warning.
FRESH_TLE_DAYS = 14
# How far a traced epoch can move from those that a TLE was propagated for.
_LEEWAY = DAY
_WITHOUT_DATE = ("sun_longitude", "dipole_strength", "dipole_tilt", "dipole_right_ascension")
_EXPONENTIAL_AIR = ("density", "density_altitude", "scale_height")


def almanac_of(simulation: Simulation, orbit: Orbit | None, environment: Environment) -> Almanac | None:
    return None if simulation.epoch is None else Almanac.of(orbit, environment, simulation.epoch, simulation.duration)


def dated(scenario: S) -> S:
    orbit = scenario.orbit
    if scenario.simulation.epoch is None and orbit is not None and orbit.source:
        scenario = assign(scenario, EPOCH, orbit.element_set.epoch if orbit.element_set else orbit.oem.start)  # pyright: ignore
    for path, orbit in _orbits(scenario):
        if orbit.element_set and scenario.simulation.epoch is not None and is_concrete(_deciding(scenario)):
            spans = _spans(scenario)
            with located(f"{path}.{orbit.source}"):
                _require_near(orbit.element_set, *spans)
            scenario = assign(scenario, path, orbit.covering(spans[0] - _LEEWAY, spans[1] + _LEEWAY))
    return scenario


def check(scenario: Description) -> None:
    varied = scenario.varied()
    if scenario.simulation.epoch is None:
        if EPOCH in varied:
            raise InputError("it varies, but the nominal flight has none; add one, such as 2026-03-01T12:00:00Z", EPOCH)
        for name in ("f107", "field_degree", "ut1_offset"):
            if _is_set(scenario, name):
                raise InputError(f"it needs a date; {ADD_EPOCH}", f"environment.{name}")
        return
    if scenario.environment.f107 is None and "environment.f107" in varied:
        raise InputError("it varies, but the nominal flight has none; add one, such as 150", "environment.f107")
    first, last = _spans(scenario)
    for path, orbit in _orbits(scenario):
        if orbit.source and (element := next((one for one in varied if one.startswith(f"{path}.")), None)):
            raise InputError(f"the {orbit.source} is the whole orbit, so this cannot vary; disperse {EPOCH}", element)
        with located(f"{path}.{orbit.source}"):
            if orbit.element_set:
                _require_in_orbit(orbit.element_set, first, last)
            elif orbit.oem:
                _require_within(orbit.oem, first, last)


def cautions(scenario: Description) -> Iterator[str]:
    idle = {"ap": "without environment.f107"}
    if scenario.environment.f107 is not None:
        idle = dict.fromkeys(_EXPONENTIAL_AIR, "beside environment.f107, which sets the air")
    if scenario.simulation.epoch is not None:
        idle |= dict.fromkeys(_WITHOUT_DATE, "beside an epoch, which sets the Sun and the field")
        yield from _date_warnings(scenario, *_spans(scenario))
    for name, reason in idle.items():
        if _is_set(scenario, name):
            yield f"environment.{name}: it has no effect {reason}; remove it, and any dispersion of it"


def _date_warnings(scenario: Description, first: float, last: float) -> Iterator[str]:
    if scenario.orbit is not None and last > LAST_DATE:
        yield f"{EPOCH}: IGRF-14 ends with 2029, so the field is extrapolated to {written(last)}; expect it to be off"
    for path, orbit in _orbits(scenario):
        if orbit.element_set and (age := _age(orbit.element_set, first, last)) > FRESH_TLE_DAYS:
            yield (
                f"{path}.{orbit.source}: the flight is up to {age:,.0f} days from the TLE's epoch, "
                f"{written(orbit.element_set.epoch)}, so its orbit is a typical one and no prediction of where the "
                f"vehicle is; for that, give a TLE within {FRESH_TLE_DAYS} days"
            )


def _orbits(scenario: Description) -> list[tuple[str, Orbit]]:
    return [(path, model) for path, model in walk(scenario) if isinstance(model, Orbit)]


def _deciding(scenario: Description) -> tuple:
    """What SGP4's table depends on."""
    spread = getattr(scenario, "dispersions", {}).get(EPOCH)
    return scenario.simulation.epoch, scenario.truth.get(EPOCH), spread, [orbit for _, orbit in _orbits(scenario)]


def _is_set(scenario: Description, name: str) -> bool:
    return (
        f"environment.{name}" in scenario.varied() or getattr(scenario.environment, name) != defaults(Environment)[name]
    )


def _spans(scenario: Description) -> tuple[float, float]:
    """The earliest start and the latest end of any flight."""
    simulation, epochs = scenario.simulation, list(map(float, scenario.epochs()))
    for epoch in epochs:
        if not new_year(FIRST_YEAR) <= epoch < new_year(LAST_YEAR):
            raise InputError(f"found {written(epoch)}; give dates from {FIRST_YEAR} to {LAST_YEAR - 1}", EPOCH)
    if simulation.duration > MAX_DAYS * DAY:
        found = f"found {simulation.duration / DAY:,.0f} days; with an epoch the limit is {MAX_DAYS}"
        raise InputError(f"{found}. Shorten it, and disperse {EPOCH} instead", "simulation.duration")
    return min(epochs), max(epochs) + simulation.duration


def _age(elements: ElementSet, first: float, last: float) -> float:
    return max(abs(first - elements.epoch), abs(last - elements.epoch)) / DAY


def _require_near(elements: ElementSet, first: float, last: float) -> None:
    if (age := _age(elements, first, last)) > MAX_TLE_DAYS:
        raise InputError(
            f"the flight is up to {age:,.0f} days from the TLE's epoch, {written(elements.epoch)}, and the limit is "
            f"{MAX_TLE_DAYS}; give a TLE nearer to {EPOCH}, leave that out to fly at the TLE's own, or give elements"
        )


def _require_in_orbit(elements: ElementSet, first: float, last: float) -> None:
    for date in (last + REACH, first - REACH):
        if (decay := elements.decay(date)) is not None:
            raise InputError(
                f"by SGP4 this orbit has decayed at {written(decay)}, and the flight runs from {written(first)} to "
                f"{written(last)}; fly nearer to the TLE's epoch, {written(elements.epoch)}, or give another TLE"
            )


def _require_within(track: SegmentedTrack, first: float, last: float) -> None:
    if first < track.start - 1e-3 or last > track.end + 1e-3:
        raise InputError(
            f"it runs from {written(track.start)} to {written(track.end)}, but the flight from {written(first)} to "
            f"{written(last)}; change {EPOCH} or the duration, or export a longer span"
        )
    for begin, end in track.gaps:
        if first < end - 1e-3 and last > begin + 1e-3:
            raise InputError(
                f"it has no states from {written(begin)} to {written(end)}, and no coast is sure to join the segments "
                f"on either side; export it with no gap, or change {EPOCH} or the duration, which now run from "
                f"{written(first)} to {written(last)}"
            )
