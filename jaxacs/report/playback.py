"""flight.html: one offline page that plays flights in 3D."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.modelling.forms import as_array
from jaxacs.core.modelling.model import walk
from jaxacs.engine import Engine
from jaxacs.flight.guidance import Reference
from jaxacs.flight.modes import modes_of
from jaxacs.report.quantities import Unit, display_unit, time_unit
from jaxacs.report.sky_directions import sightings
from jaxacs.report.templating import template
from jaxacs.simulation.flight import Flight
from jaxacs.simulation.results import Trajectory
from jaxacs.simulation.scenario import Scenario

_MOST_FRAMES = 3000


def playback(title: str, scenario: Scenario, flights: Sequence[Trajectory], angle: Unit, engine: Engine) -> str:
    """`angle` is the unit of the error."""
    actual, periods = scenario.actual(), scenario.simulation.periods
    samples = np.append(np.arange(0, periods, -(-periods // _MOST_FRAMES)), periods)
    times = samples * scenario.simulation.control_period
    time, sky = time_unit(times[-1]), sightings(Flight.of(scenario, flights[0].controller), samples, engine)
    data = {
        "times": _rounded(times * time.scale, 9),
        "timeUnit": time.name,
        "angleUnit": display_unit(angle)[1],
        "box": _rounded(_box(as_array(actual.spacecraft.inertia))),
        "boresights": _boresights(actual),
        "sky": {name: _rounded(values) for name, values in sky.items()},
        "flights": [_frames(scenario, flight, samples, display_unit(angle)[0]) for flight in flights],
    }
    return template("flight.html").render(title=title, data=data, spacing=f"{times[1]:g}")


def _frames(scenario: Scenario, flight: Trajectory, samples: np.ndarray, scale: float) -> dict[str, Any]:
    def picked(*columns: str) -> np.ndarray:
        return np.stack([np.asarray(flight[column], float)[samples] for column in columns], axis=-1)

    modes = modes_of(scenario.controllers[flight.controller])
    has_modes = bool(modes) and "controller.mode" in flight.columns
    return {
        "name": flight.controller,
        "attitude": _rounded(picked("qw", "qx", "qy", "qz")),
        "reference": _rounded(picked(*(f"reference_q{axis}" for axis in "wxyz"))),
        "error": [f"{angle * scale:.4g}" for angle in picked("error_angle")[:, 0]],
        "modeNames": list(modes),
        "modes": _rounded(picked("controller.mode")[:, 0]) if has_modes else [],
    }


def _box(inertia: np.ndarray) -> np.ndarray:
    """Half the edges of a uniform box along the body axes that has these moments, with the longest as 1."""
    moments = np.diagonal(inertia)
    edges = np.sqrt(np.maximum(moments.sum() - 2 * moments, 0))
    return np.maximum(edges / edges.max(), 0.1)


def _boresights(scenario: Scenario) -> list[dict[str, Any]]:
    """Those that share a direction are drawn as one."""
    names: dict[tuple[float, ...], dict[str, None]] = {}
    for name, direction in _aimed(scenario):
        names.setdefault(tuple(_rounded(as_array(direction))), {})[name] = None
    return [{"names": list(sharing), "direction": direction} for direction, sharing in names.items()]


def _aimed(scenario: Scenario) -> Iterator[tuple[str, Vec3]]:
    for path, model in walk(scenario):
        guides = isinstance(model, Reference)
        direction = getattr(model, "boresight", getattr(model, "axis", None) if guides else None)
        if isinstance(direction, Vec3):
            yield f"{model.type} reference" if guides else path.rpartition(".")[2], direction


def _rounded(values: np.ndarray, decimals: int = 5) -> list[Any]:
    """For JSON, which has null where a flight has diverged."""
    values = np.asarray(values, float).round(decimals)
    return np.where(np.isfinite(values), values, None).tolist()  # pyright: ignore
