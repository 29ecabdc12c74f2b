"""jaxacs: a fast, differentiable spacecraft attitude-control simulator.

The names here, and those in `jaxacs.models` and `jaxacs.gym`, are the public interface.
Each is imported when first used.
"""

import importlib
from typing import TYPE_CHECKING, Any

_HOMES = {
    "configure": "runtime",
    "load": "files.scenario.source",
    "save": "files.scenario.rewriting",
    "examples": "files.scenario.examples",
    "simulate": "studies.evaluation",
    "evaluate": "studies.evaluation",
    "Trajectory": "simulation.results",
    "Env": "studies.stepping.env",
    "dataset": "runs.dataset",
    "check": "runs.check",
    "sim": "runs.sim",
    "campaign": "runs.campaign",
    "dry_run": "runs.dry_run",
    "monte_carlo": "studies.campaign",
    "open_results": "runs.campaign_results",
    "sweep": "runs.sweep",
    "budget": "runs.budget",
    "tune": "runs.optimisation",
    "train": "runs.optimisation",
    "identify": "runs.identification",
    "worst_case": "runs.worst_case",
    "rare": "runs.rare",
    "synthesise": "runs.synthesis",
    "generate_code": "runs.flight_code",
    "doctor": "cli.doctor",
    "read_telemetry": "files.readers.recordings",
    "save_weights": "files.readers.weights",
    "linearise": "synthesis.linear.plant",
    "margins": "synthesis.linear.margins",
    "stability": "runs.stability",
    "case_of": "studies.sampling",
    "rotation_from_wxyz": "core.geometry.rotations",
    "wxyz_from_rotation": "core.geometry.rotations",
    "InputError": "core.errors",
    "RunError": "core.errors",
    "ScenarioWarning": "core.errors",
}

if TYPE_CHECKING:  # an editor cannot follow `__getattr__`
    from jaxacs import gym as gym
    from jaxacs import models as models
    from jaxacs.cli.doctor import doctor as doctor
    from jaxacs.core.errors import InputError as InputError
    from jaxacs.core.errors import RunError as RunError
    from jaxacs.core.errors import ScenarioWarning as ScenarioWarning
    from jaxacs.core.geometry.rotations import rotation_from_wxyz as rotation_from_wxyz
    from jaxacs.core.geometry.rotations import wxyz_from_rotation as wxyz_from_rotation
    from jaxacs.files.readers.recordings import read_telemetry as read_telemetry
    from jaxacs.files.readers.weights import save_weights as save_weights
    from jaxacs.files.scenario.examples import examples as examples
    from jaxacs.files.scenario.rewriting import save as save
    from jaxacs.files.scenario.source import load as load
    from jaxacs.runs.budget import budget as budget
    from jaxacs.runs.campaign import campaign as campaign
    from jaxacs.runs.campaign_results import open_results as open_results
    from jaxacs.runs.check import check as check
    from jaxacs.runs.dataset import dataset as dataset
    from jaxacs.runs.dry_run import dry_run as dry_run
    from jaxacs.runs.flight_code import generate_code as generate_code
    from jaxacs.runs.identification import identify as identify
    from jaxacs.runs.optimisation import train as train
    from jaxacs.runs.optimisation import tune as tune
    from jaxacs.runs.rare import rare as rare
    from jaxacs.runs.sim import sim as sim
    from jaxacs.runs.stability import stability as stability
    from jaxacs.runs.sweep import sweep as sweep
    from jaxacs.runs.synthesis import synthesise as synthesise
    from jaxacs.runs.worst_case import worst_case as worst_case
    from jaxacs.runtime import configure as configure
    from jaxacs.simulation.results import Trajectory as Trajectory
    from jaxacs.studies.campaign import monte_carlo as monte_carlo
    from jaxacs.studies.evaluation import evaluate as evaluate
    from jaxacs.studies.evaluation import simulate as simulate
    from jaxacs.studies.sampling import case_of as case_of
    from jaxacs.studies.stepping.env import Env as Env
    from jaxacs.synthesis.linear.margins import margins as margins
    from jaxacs.synthesis.linear.plant import linearise as linearise

    __version__: str
else:
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version(__name__)
        if name in ("gym", "models"):
            return importlib.import_module(f"{__name__}.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
