"""jaxacs: a fast, differentiable spacecraft attitude-control simulator.

The names here, and those in `jaxacs.models`, are the public interface. Each is imported when first used.
"""

import importlib
from typing import Any

_HOMES = {
    "configure": "runtime",
    "load": "files.source",
    "simulate": "simulation.results",
    "evaluate": "simulation.results",
    "Trajectory": "simulation.results",
    "monte_carlo": "studies.campaign",
    "open_results": "files.store",
    "tune": "studies.tuning",
    "train": "studies.training",
    "identify": "studies.identification.findings",
    "worst_case": "studies.worst_case",
    "rare": "studies.rare",
    "read_telemetry": "files.telemetry",
    "save_weights": "files.readers.weights",
    "linearise": "synthesis.linear.plant",
    "margins": "synthesis.linear.margins",
    "case_of": "studies.sampling",
    "rotation_from_wxyz": "core.geometry.rotations",
    "wxyz_from_rotation": "core.geometry.rotations",
    "InputError": "core.errors",
    "RunError": "core.errors",
    "ScenarioWarning": "core.errors",
}
__all__ = list(_HOMES)  # pyright: ignore[reportUnsupportedDunderAll]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
