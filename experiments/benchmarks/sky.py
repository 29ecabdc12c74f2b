"""What a real date costs: `cubesat-nadir` with a TLE and the full IGRF, against the same on its ellipse and dipole."""

import os
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxacs
from experiments.benchmarks._timing import Figure, mc
from jaxacs.engine.kernel import program_for
from jaxacs.files.scenario.source import Source
from jaxacs.studies.campaign import Campaign

_TLE = [
    "1 99002U 26001B   26060.25000000  .00004000  00000-0  19000-3 0  9997",
    "2 99002  97.4000 316.5000 0010000  90.0000 270.1000 15.22000000  1008",
]
_DATED = {"orbit": {"tle": _TLE}, "dispersions.environment.dipole_right_ascension": None}
_FORTNIGHT = {"type": "uniform", "low": "2026-03-01", "high": "2026-03-14"}
SKIES = {
    "no epoch": {},
    "a TLE and IGRF": _DATED,
    "those, with the epoch dispersed": _DATED | {"dispersions.simulation.epoch": _FORTNIGHT},
}
_CASES, _REPEATS = 256, 5


def measure() -> Iterator[Figure]:
    for name, changes in SKIES.items():  # first, since a child's peak memory starts from its parent's
        yield f"peak memory of a week-long campaign, {name}", _peak_megabytes(changes), "MB"
    compiling = np.min([[_compile_seconds(changes) for changes in SKIES.values()] for _ in range(3)], axis=0)
    for name, seconds in zip(SKIES, compiling, strict=True):
        yield f"loading and compiling, {name}", seconds, "s"
    batches = {name: _batch(changes) for name, changes in SKIES.items()}
    # In turns, so that a busy moment of the machine falls on all alike.
    best = np.min([[_seconds(batch) for batch in batches.values()] for _ in range(_REPEATS)], axis=0)
    for name, seconds in zip(batches, best, strict=True):
        yield f"speed, {name}", best[0] / seconds, "× no epoch"


def _batch(changes: dict[str, Any]) -> Callable[[], Any]:
    campaign = Campaign(jaxacs.load("cubesat-nadir", changes), ["pid"])
    campaign.compile()
    draws = campaign.draw(range(_CASES))
    return lambda: campaign.outcome("pid", draws, range(_CASES))


def _compile_seconds(changes: dict[str, Any]) -> float:
    jax.clear_caches()
    program_for.cache_clear()
    return _seconds(lambda: _batch(changes))


def _peak_megabytes(changes: dict[str, Any]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        Source.open("cubesat-nadir").changed(changes | {"simulation.duration": "7 day"}).save(
            path := Path(folder) / "week.toml"
        )
        return mc(path, 16, "--controller=pid", cores=os.sched_getaffinity(0)).peak_megabytes


def _seconds(function: Callable[[], Any]) -> float:
    began = time.process_time()
    function()
    return time.process_time() - began
