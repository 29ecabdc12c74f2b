"""A tube MPC design. It takes milliseconds, so designed.toml keeps the specification and summary.json the numbers."""

import functools
from typing import Any

import jax
import numpy as np

from jaxacs.report.quantities import digits, shown
from jaxacs.report.tube_sets import plot_projections
from jaxacs.runs.designs import DesignOutcome
from jaxacs.studies.study import Study
from jaxacs.synthesis.tube.sets import generators
from jaxacs.synthesis.tube.specification import TubeMPC

SPECIFICATION = TubeMPC
_NEGLIGIBLE = 1e-12


def outcome(study: Study, name: str) -> DesignOutcome:
    specification: Any = study.controllers[name]
    tube = jax.device_get(specification.sets(study))
    terms = np.asarray(generators(tube.lqr.closed, tube.disturbance))
    limits, rows = {}, []
    for limit, taken, room in zip(specification.limits(study), tube.taken, tube.room, strict=True):
        bound, unit = float(limit.bound), limit.unit
        limits[limit.name] = {"limit": bound, "tube": taken * bound, "nominal": room * bound}
        shares = f"tube {digits(taken * bound, unit)}, plan {digits(room * bound, unit)}"
        rows.append((limit.name, f"{shares} of {shown(bound, unit)}"))
    summary = {
        "A": tube.model.a,
        "B": tube.model.b,
        "trim": tube.model.trim,
        "K": tube.lqr.gain,
        "P": tube.lqr.cost,
        "spectral_radius": abs(np.linalg.eigvals(tube.lqr.closed)).max(),
        "half_widths": tube.half_widths,
        "limits": limits,
        "generators": terms[(abs(terms) > _NEGLIGIBLE * tube.half_widths).any(1)],
        "terminal_steps": tube.terminal_steps,
        "terminal_set": tube.terminal[: tube.terminal_steps].reshape(-1, 6),
    }
    rows += [("spectral radius", digits(summary["spectral_radius"])), ("terminal set", f"{tube.terminal_steps} steps")]
    if tube.invariant is not None:
        summary["invariant_set"] = tube.invariant[: tube.invariant_steps].reshape(-1, 6)
        rows.append(("invariant set", f"{tube.invariant_steps} steps"))
    steps = max(tube.terminal_steps, tube.invariant_steps)
    too_long = steps > specification.traced_steps
    warnings = [f"its sets take {steps} steps; to tune it, set traced_steps above that"] if too_long else []
    return DesignOutcome(summary, rows, warnings, {"sets": functools.partial(plot_projections, tube)})
