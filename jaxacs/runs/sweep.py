"""`sweep`: a grid of designs on the same cases, or the least hardware that passes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from jaxacs.core.errors import InputError, warn_of
from jaxacs.engine import Engine
from jaxacs.files.scenario.sweeps import with_sweep
from jaxacs.runs.feedback import Feedback
from jaxacs.runs.output import FilePath, chosen_controllers, refuse_both, within
from jaxacs.runs.sizing import Sized, size
from jaxacs.runs.sweep_grid import Destination, Sweep, sweep_grid
from jaxacs.simulation.plugins.errors import plugin_errors
from jaxacs.studies.campaign import sized
from jaxacs.studies.study import Study
from jaxacs.studies.sweep.flying import Trade
from jaxacs.studies.warning_checks import study_warnings


def sweep(
    scenario: Study,
    grid: Mapping[str, Any] | None = None,
    *,
    least: str | None = None,
    greatest: str | None = None,
    retune: bool = False,
    pareto: tuple[str, str] | None = None,
    cases: int | None = None,
    seed: int | None = None,
    controllers: str | Sequence[str] | None = None,
    out: FilePath | None = None,
    force: bool = False,
    resume: bool = False,
    scheduler: str | None = None,
    engine: Engine | str = "auto",
    progress: bool | Feedback = True,
) -> Sweep | Sized:
    """Fly every design of the scenario's `[sweep]` on the same cases, or size one of its paths.

    It returns a `Sweep`, or with `least` or `greatest`, a `Sized`.

    Args:
        scenario: From `load`, with any changes.
        grid: In destination of `[sweep]`, and written as that is, as in `{"controllers.pd.kp": [1, 2, 4]}`.
        least: Find the least value that passes in this path's range, and prove it on fresh cases.
        greatest: Find the greatest instead, such as a sensor's noise.
        retune: Tune the gains for each design, as `[tune]` says.
        pareto: Two metrics, to trace the front of one against the other.
        cases: How many each design flies, in destination of `monte_carlo.cases`.
        seed: Picks the draws and the noise, in destination of `monte_carlo.seed`.
        controllers: The names of those that fly. By default all do.
        out: A folder that keeps each design as it ends, and then the results.
        force: Replace any results that `out` already holds.
        resume: Finish the grid in `out`.
        scheduler: The address of a Dask cluster to fly the grid on. It needs `out`.
        engine: "auto", "kernel", "cuda" or "xla".
        progress: Show it, if this runs in a terminal or a notebook.
    """
    refuse_both(force, resume)
    if scheduler and out is None:
        raise InputError("a cluster's results are stored as they land; give `out`", "scheduler")
    feedback, engine = Feedback.of(progress), Engine.of(engine, is_client=bool(scheduler))
    with plugin_errors(scenario):
        with within(scenario):
            scenario = sized(scenario if grid is None else with_sweep(scenario, grid), cases, seed)
        warn_of(study_warnings(scenario))
        trade = Trade(chosen_controllers(scenario, controllers), engine, retune, has_every_core=True)
        if least is None and greatest is None:
            result = sweep_grid(scenario, trade, pareto, Destination(out, force, resume, scheduler), feedback)
        else:
            for option, value in {"--resume": resume, "--scheduler": scheduler, "--pareto": pareto}.items():
                if value:
                    raise InputError("is for a whole grid; leave it out, or leave out --least and --greatest", option)
            result = size(scenario, trade, least, greatest, out, force, feedback)
    warn_of(result.warnings)
    return result
